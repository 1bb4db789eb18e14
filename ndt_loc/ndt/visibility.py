"""How far a single view saw in each direction, as a cube map of ranges."""

import numpy as np

from ndt_loc.geometry.types import Array, Vec3, f32, i32
from ndt_loc.geometry.vec3 import (
    add,
    column_at,
    norm,
    rotate,
    rotation_of,
    single,
    single_rotation,
    sub,
    translation_of,
    vec_at,
)
from ndt_loc.jit import inline, kernel

_SIDE = 96  # pixels along a cube face: about a degree each
_FOOTPRINT = 0.6  # half-width of a cell as drawn, in cell sizes
_MARGIN_CELLS = 1.0  # a point must be this far in front of a surface to count as in the open,
_MARGIN_SHARE = 0.04  # ... plus this share of the range, for the sensor's distortion


@inline
def _on_face(ray: Vec3, axis: int) -> tuple[int, float, float, float]:
    """The face along ±axis, the ray's pixel coordinates on it, and pixels per metre there."""
    along, u, v = ray[axis], ray[(axis + 1) % 3], ray[(axis + 2) % 3]
    zoom = 0.5 * _SIDE / max(abs(along), 1e-9)
    return 2 * axis + (along < 0), 0.5 * _SIDE + u * zoom, 0.5 * _SIDE + v * zoom, zoom


@inline
def _pixel_span(centre: float, half_width: float) -> tuple[int, int]:
    first = int(max(centre - half_width, 0.0))
    return first, max(first, int(min(centre + half_width + 1.0, _SIDE)))  # a slice must not wrap


@kernel
def _draw(means: Array, viewpoint: Vec3, half_width: float) -> Array:
    """Each pixel keeps the nearest range, which errs towards seeing less free space."""
    ranges = np.full((6, _SIDE, _SIDE), np.inf, np.float32)
    for i in range(len(means)):
        ray = sub(vec_at(means, i), viewpoint)
        distance = norm(ray)
        for axis in range(3):
            if abs(ray[axis]) > 0.45 * distance:  # near enough to reach into this face
                face, u, v, zoom = _on_face(ray, axis)
                top, bottom = _pixel_span(u, half_width * zoom)
                left, right = _pixel_span(v, half_width * zoom)
                for row in range(top, bottom):
                    pixels = ranges[face, row, left:right]
                    for k in range(len(pixels)):
                        pixels[k] = f32(distance) if f32(distance) < pixels[k] else pixels[k]
    return ranges


@inline
def _pixel_towards(x: float, y: float, z: float) -> int:
    """Its place in the flattened cube map. There are no branches, so that callers vectorize."""
    on_x, on_y = (abs(x) >= abs(y)) & (abs(x) >= abs(z)), abs(y) >= abs(z)
    along, u, v = (x, y, z) if on_x else (y, z, x) if on_y else (z, x, y)
    face = (f32(0) if on_x else f32(2) if on_y else f32(4)) + (f32(1) if along < 0 else f32(0))
    half, last = f32(0.5 * _SIDE), f32(_SIDE - 1)
    zoom = half / max(abs(along), f32(1e-9))
    row, column = min(max(f32(0), half + u * zoom), last), min(max(f32(0), half + v * zoom), last)
    return i32((face * f32(_SIDE) + np.floor(row)) * f32(_SIDE) + np.floor(column))


@kernel
def _look(ranges: Array, viewpoint: Vec3, points: Array, poses: Array) -> tuple[Array, Array]:
    """(pose, point): how far the view saw towards each moved point, and how far off that is."""
    size, flat = len(points), ranges.ravel()
    seen, distances = np.empty((len(poses), size), f32), np.empty((len(poses), size), f32)
    columns, pixels = np.empty((3, size), f32), np.empty(size, np.uint32)
    for i in range(size):
        columns[0, i], columns[1, i], columns[2, i] = sub(vec_at(points, i), vec_at(points, 0))
    for k in range(len(poses) if size else 0):
        T = poses[k]
        shift = sub(add(rotate(rotation_of(T), vec_at(points, 0)), translation_of(T)), viewpoint)
        R, t = single_rotation(rotation_of(T)), single(shift)
        for i in range(size):
            x, y, z = add(rotate(R, column_at(columns, 0, i)), t)
            pixels[i], distances[k, i] = _pixel_towards(x, y, z), np.sqrt(x * x + y * y + z * z)
        for i in range(size):
            seen[k, i] = flat[pixels[i]]
    return seen, distances


@kernel
def _clearances(
    ranges: Array, viewpoint: Vec3, margin: float, points: Array, poses: Array
) -> Array:
    seen, distances = _look(ranges, viewpoint, points, poses)
    for k in range(len(poses)):
        for i in range(len(points)):
            gap = (seen[k, i] - distances[k, i]) / (f32(margin) + f32(_MARGIN_SHARE) * seen[k, i])
            seen[k, i] = gap if seen[k, i] < np.inf else f32(0)
    return seen


class Visibility:
    def __init__(
        self, means: Array, viewpoint: Array, cell_size: float, footprint: float = _FOOTPRINT
    ) -> None:
        self._viewpoint: Vec3 = float(viewpoint[0]), float(viewpoint[1]), float(viewpoint[2])
        self._margin = _MARGIN_CELLS * cell_size
        self._ranges = _draw(means, self._viewpoint, footprint * cell_size)

    def clearance(self, points: Array, T_view_points: Array) -> Array:
        """Above 1 where the view saw past a point, below -1 where it is hidden, else in between."""
        return self._clearances(points, T_view_points[None])[0]

    def is_free(self, points: Array, T_view_points: Array) -> Array:
        return self.clearance(points, T_view_points) > 1.0

    def are_free(self, points: Array, poses: Array) -> Array:
        """(pose, point): whether each T_view_points puts each point in the open."""
        return self._clearances(points, poses) > 1.0

    def _clearances(self, points: Array, poses: Array) -> Array:
        poses = np.ascontiguousarray(poses)
        return _clearances(self._ranges, self._viewpoint, self._margin, points, poses)

    def ranges_towards(self, points: Array) -> Array:
        """How far the view saw along the way to each point, which is at most to that point."""
        seen, distances = _look(self._ranges, self._viewpoint, points, np.eye(4)[None].copy())
        return np.minimum(seen[0], distances[0]).astype(np.float64)

    def hidden_share(self, points: Array) -> float:
        return float(np.count_nonzero(self.clearance(points, np.eye(4)) < -2.0)) / len(points)
