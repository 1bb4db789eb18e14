"""How far a single view saw in each direction, as a cube map of ranges."""

import numpy as np

from ndt_loc.geometry.types import Array, Vec3, f32
from ndt_loc.geometry.vec3 import add, norm, rotate, rotation_of, sub, translation_of, vec_at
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
def _range_towards(ranges: Array, ray: Vec3) -> float:
    x, y, z = abs(ray[0]), abs(ray[1]), abs(ray[2])
    face, u, v, _ = _on_face(ray, 0 if x >= y and x >= z else 1 if y >= z else 2)
    return ranges[face, min(int(u), _SIDE - 1), min(int(v), _SIDE - 1)]


@kernel
def _ranges_towards(ranges: Array, viewpoint: Vec3, points: Array) -> Array:
    found = np.empty(len(points))
    for i in range(len(points)):
        ray = sub(vec_at(points, i), viewpoint)
        found[i] = min(_range_towards(ranges, ray), norm(ray))
    return found


@kernel
def _clearance(ranges: Array, viewpoint: Vec3, margin: float, points: Array, T: Array) -> Array:
    R, shift = rotation_of(T), sub(translation_of(T), viewpoint)
    clearance = np.zeros(len(points))
    for i in range(len(points)):
        ray = add(rotate(R, vec_at(points, i)), shift)
        seen = _range_towards(ranges, ray)
        if seen < np.inf:
            clearance[i] = (seen - norm(ray)) / (margin + _MARGIN_SHARE * seen)
    return clearance


@kernel
def _count_free(
    ranges: Array, viewpoint: Vec3, margin: float, points: Array, poses: Array
) -> Array:
    counts = np.zeros(len(poses))
    for i in range(len(poses)):
        for clearance in _clearance(ranges, viewpoint, margin, points, poses[i]):
            counts[i] += clearance > 1.0
    return counts


class Sight:
    def __init__(
        self, means: Array, viewpoint: Array, cell_size: float, footprint: float = _FOOTPRINT
    ) -> None:
        self._viewpoint: Vec3 = float(viewpoint[0]), float(viewpoint[1]), float(viewpoint[2])
        self._margin = _MARGIN_CELLS * cell_size
        self._ranges = _draw(means, self._viewpoint, footprint * cell_size)

    def clearance(self, points: Array, T_view_points: Array) -> Array:
        """Above 1 where the view saw past a point, below -1 where it is hidden, else in between."""
        return _clearance(self._ranges, self._viewpoint, self._margin, points, T_view_points)

    def is_free(self, points: Array, T_view_points: Array) -> Array:
        return self.clearance(points, T_view_points) > 1.0

    def count_free(self, points: Array, poses: Array) -> Array:
        """For each T_view_points, how many of the points it puts in the open."""
        return _count_free(self._ranges, self._viewpoint, self._margin, points, poses)

    def ranges_towards(self, points: Array) -> Array:
        """How far the view saw along the way to each point, which is at most to that point."""
        return _ranges_towards(self._ranges, self._viewpoint, points)

    def hidden_share(self, points: Array) -> float:
        return float(np.count_nonzero(self.clearance(points, np.eye(4)) < -2.0)) / len(points)
