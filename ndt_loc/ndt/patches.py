"""One view as small pieces of plane, one in each tile of directions, each with its uncertainty.

Voxels cut a noisy wall into sheets, and keep whichever readings fell their way. Tiles run along the
rays, as the noise does, and a plane is fitted in inverse depth, where the noise is even. So a patch
is unbiased at any range.
"""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.types import Array, Vec3, whole
from ndt_loc.geometry.vec3 import (
    add,
    dot,
    norm,
    rotate,
    rotation_of,
    scale,
    set_vec,
    sub,
    translation_of,
    vec_at,
)
from ndt_loc.jit import inline, kernel, subroutine
from ndt_loc.ndt.sensor import SensorModel, depth_noise
from ndt_loc.ndt.tiles import SIDE, off_face, on_face, tile_index

_RADII = (3, 1, 0)  # in tiles, of the windows that a normal may come from; the widest is best
_LEAST_POINTS = 6  # twice what fixes a plane
_MOST_MISFIT = 1.7  # variance about a plane, over that of the noise
_NOISE_SCALES = 0.5, 4.0  # how far a frame's own variance may overrule the model's
_SLOPE_SHARE = 0.35  # of one reading's noise that stays in a slope: neighbours share their errors
_MEAN_SHARE = 0.6  # ... and in a tile's mean
_AIM_NOISE = 0.001  # rad
_LEAST_TILT, MOST_TILT = 0.02, 0.35  # rad
_BEYOND = 1.3  # of the range that is mapped: a wall just past it still holds the heading
_CLEARANCE_SIGMAS = 3.0  # of a patch's noise, for a point to be in front of it
_FREE_MARGIN = 0.02  # of the range
Sums = tuple[float, float, float, float, float, float, float, float, float, float]


class Patches(NamedTuple):
    """A row for each tile that holds readings, in the sensor's frame. Floats are 32 bits."""

    points: Array  # (N, 3) the tile's mean
    normals: Array  # (N, 3) towards the sensor; zero where the tile is no plane
    noise: Array  # (N,) standard deviation along the normal, or else along the ray
    tilt: Array  # (N,) standard deviation of the normal's direction
    planes: Array  # (N,) the sensor's distance from the plane that gave the normal
    nearest: Array  # (N,) depth of the tile's nearest reading
    slots: Array  # (6,) each face's place in `rows`, or -1
    rows: Array  # (faces, SIDE, SIDE) each tile's row, or -1


@inline
def row_towards(patches: Patches, point: Vec3) -> tuple[int, float]:
    """The patch in a point's direction, or -1, and the point's depth."""
    face, a, b, inverse_depth = on_face(point)
    slot = patches.slots[face]
    row = -1 if slot < 0 else int(patches.rows[slot, tile_index(a), tile_index(b)])
    return row, 1.0 / inverse_depth


@inline
def vector_at(rows: Array, i: int) -> Vec3:
    return np.float64(rows[i, 0]), np.float64(rows[i, 1]), np.float64(rows[i, 2])


@inline
def is_plane(patches: Patches, row: int) -> bool:
    return patches.tilt[row] < MOST_TILT


@inline
def saw_past(patches: Patches, point: Vec3, margin: float) -> bool:
    """Whether the view's rays went through a point, and on by more than their noise."""
    row, depth = row_towards(patches, point)
    if row < 0:
        return False
    ahead = patches.nearest[row] - depth
    if is_plane(patches, row):
        ahead = dot(vector_at(patches.normals, row), sub(point, vector_at(patches.points, row)))
    return ahead > margin + _CLEARANCE_SIGMAS * patches.noise[row]


@subroutine
def _sum_tiles(points: Array) -> tuple[Array, Array, Array]:
    """Summed-area tables of 1, a, b, q and their products, where q is inverse depth at (a, b)."""
    slots, used = np.full(6, -1, np.int8), 0
    sums, most = np.empty((6, SIDE + 1, SIDE + 1, 10)), np.empty((6, SIDE, SIDE))
    for i in range(len(points)):
        face, a, b, q = on_face(vec_at(points, i))
        if slots[face] < 0:
            slots[face], sums[used], most[used] = used, 0.0, 0.0
            used += 1
        slot, u, v = slots[face], tile_index(a), tile_index(b)
        most[slot, u, v] = max(most[slot, u, v], q)
        for k, term in enumerate((1.0, a, b, q, a * a, a * b, b * b, a * q, b * q, q * q)):
            sums[slot, u + 1, v + 1, k] += term
    for slot in range(used):
        table = sums[slot]
        for u in range(1, SIDE + 1):
            for v in range(1, SIDE + 1):
                for k in range(10):
                    table[u, v, k] += (
                        table[u - 1, v, k] + table[u, v - 1, k] - table[u - 1, v - 1, k]
                    )
    return slots, sums[:used], most[:used]


@inline
def _window(table: Array, u: int, v: int, radius: int) -> Sums:
    """The count, the means of a, b and q, and their covariances aa, ab, bb, aq, bq, qq."""
    left, right = max(u - radius, 0), min(u + radius + 1, SIDE)
    top, bottom = max(v - radius, 0), min(v + radius + 1, SIDE)

    def total(k: int) -> float:
        inside = table[right, bottom, k] - table[left, bottom, k]
        return inside - table[right, top, k] + table[left, top, k]

    count = total(0)
    share = 1.0 / max(count, 1.0)
    a, b, q = total(1) * share, total(2) * share, total(3) * share
    across = total(4) * share - a * a, total(5) * share - a * b, total(6) * share - b * b
    along = total(7) * share - a * q, total(8) * share - b * q, total(9) * share - q * q
    return (count, a, b, q) + across + along


@inline
def _variance_of_inverse_depth(sensor: SensorModel, q: float) -> float:
    return sensor.range_noise**2 + (sensor.least_noise * q * q) ** 2


@inline
def _misfit(sums: Sums, plane: Vec3, sensor: SensorModel) -> float:
    """The mean square of q - plane · (a, b, 1), over what the noise would give."""
    _, a, b, q, aa, ab, bb, aq, bq, qq = sums
    x, y, z = plane
    spread = qq - 2 * (x * aq + y * bq) + x * x * aa + 2 * x * y * ab + y * y * bb
    return (spread + (q - x * a - y * b - z) ** 2) / _variance_of_inverse_depth(sensor, q)


@subroutine
def _fit_windows(table: Array, filled: Array, sensor: SensorModel) -> Array:
    """For each radius and tile: the least-squares plane, its misfit and its slope's noise."""
    fits = np.empty((len(_RADII), SIDE, SIDE, 5))
    fits[:, :, :, 3] = np.inf
    for u in range(SIDE):
        for v in range(SIDE):
            for level in range(len(_RADII) if filled[u, v] > 0 else 0):
                sums = _window(table, u, v, _RADII[level])
                count, a, b, q, aa, ab, bb, aq, bq, _ = sums
                narrowest = 0.5 * (aa + bb) - math.sqrt(0.25 * (aa - bb) ** 2 + ab * ab)
                if count < _LEAST_POINTS or narrowest < 0.02 * (aa + bb) + 1e-9:
                    continue
                determinant = aa * bb - ab * ab
                x, y = (aq * bb - bq * ab) / determinant, (bq * aa - aq * ab) / determinant
                plane, fit = (x, y, q - x * a - y * b), fits[level, u, v]
                fit[0], fit[1], fit[2] = plane
                fit[3] = _misfit(sums, plane, sensor) * count / (count - 3)
                fit[4] = _SLOPE_SHARE * math.sqrt(_variance_of_inverse_depth(sensor, q) / narrowest)
    return fits


@subroutine
def _noise_scale(misfits: Array) -> float:
    """The frame's variance over the model's, from its smoothest windows."""
    counts, total = np.zeros(64, np.int64), 0
    for misfit in misfits.flat:
        if misfit < np.inf:
            counts[min(int(misfit * 16), 63)] += 1
            total += 1
    below, step = 0, 0
    while step < 63 and (below := below + counts[step]) < 0.2 * total:
        step += 1
    return min(max(1.5 * (step + 0.5) / 16, _NOISE_SCALES[0]), _NOISE_SCALES[1])


@inline
def _best_window(
    fits: Array, own: Sums, u: int, v: int, sensor: SensorModel, limit: float
) -> tuple[Vec3, float]:
    """The plane and slope noise of the widest flat window around a tile. Windows to one side
    serve the tiles beside an edge."""
    plane, slope_noise, least = (0.0, 0.0, 0.0), np.inf, np.inf
    for level in range(len(_RADII)):
        radius = _RADII[level]
        for near in range(9 if radius else 1):
            x, y = u + (near // 3 - 1) * radius, v + (near % 3 - 1) * radius
            if 0 <= x < SIDE and 0 <= y < SIDE and fits[level, x, y, 3] < limit:
                other = fits[level, x, y, 0], fits[level, x, y, 1], fits[level, x, y, 2]
                misfit = _misfit(own, other, sensor)
                total = fits[level, x, y, 3] + 0.5 * misfit
                if misfit < 2 * limit and total < least:
                    plane, slope_noise, least = other, fits[level, x, y, 4], total
        if least < np.inf:
            break
    return plane, slope_noise


@subroutine
def empty_patches(size: int, slots: Array) -> Patches:
    rows = np.full((max(slots.max() + 1, 0), SIDE, SIDE), -1, np.int16)
    points, normals = np.zeros((size, 3), np.float32), np.zeros((size, 3), np.float32)
    noise, tilt = np.zeros(size, np.float32), np.full(size, np.inf, np.float32)
    return Patches(points, normals, noise, tilt, noise.copy(), noise.copy(), slots, rows)


@kernel
def patches_of(points: Array, sensor: SensorModel) -> Patches:
    """Tiles far beyond the sensor's range give no planes, but show what is empty before them."""
    slots, sums, most = _sum_tiles(points)
    patches, row = empty_patches(whole(np.count_nonzero(most)), slots), 0
    for face in range(6):
        slot = slots[face]
        if slot < 0:
            continue
        table = sums[slot]
        fits = _fit_windows(table, most[slot], sensor)
        noise_scale = _noise_scale(fits[1, :, :, 3])
        for tile in range(SIDE * SIDE):
            u, v = tile // SIDE, tile % SIDE
            if most[slot, u, v] == 0.0:
                continue
            own = _window(table, u, v, 0)
            depth = 1.0 / own[3]
            point = off_face(face, (own[1] * depth, own[2] * depth, depth))
            set_vec(patches.points, row, point)
            patches.rows[slot, u, v], patches.nearest[row] = row, 1.0 / most[slot, u, v]
            patches.noise[row] = depth_noise(sensor, min(patches.nearest[row], sensor.max_range))
            plane, slope_noise = _best_window(fits, own, u, v, sensor, _MOST_MISFIT * noise_scale)
            distance, worse = 1.0 / max(norm(plane), 1e-9), math.sqrt(max(noise_scale, 1.0))
            tilt = math.sqrt(_LEAST_TILT**2 + (worse * slope_noise * distance) ** 2)
            if tilt < MOST_TILT and depth < _BEYOND * sensor.max_range:
                set_vec(patches.normals, row, off_face(face, scale(plane, -distance)))
                across = _MEAN_SHARE * worse * depth_noise(sensor, depth) * distance / depth
                least = 0.5 * sensor.least_noise
                patches.noise[row] = norm((across, least, _AIM_NOISE * norm(point)))
                patches.tilt[row], patches.planes[row] = tilt, distance
            row += 1
    return patches


def planes_of(patches: Patches) -> tuple[Array, Array]:
    """The points and normals of the tiles that are planes, in float64."""
    flat = patches.tilt < MOST_TILT
    return patches.points[flat].astype(np.float64), patches.normals[flat].astype(np.float64)


def without(patches: Patches, rows: Array) -> Patches:
    """With these patches no longer planes. They still hide what is behind them."""
    return patches._replace(tilt=np.where(rows, np.float32(np.inf), patches.tilt))


@kernel
def in_free_space(patches: Patches, other: Patches, T_other_own: Array) -> Array:
    """Marks the planes that stand where the other view saw nothing."""
    R, t = rotation_of(T_other_own), translation_of(T_other_own)
    found = np.zeros(len(patches.points), np.bool_)
    for i in range(len(found)):
        if is_plane(patches, i):
            point = add(rotate(R, vector_at(patches.points, i)), t)
            margin = _FREE_MARGIN * norm(point) + _CLEARANCE_SIGMAS * patches.noise[i]
            found[i] = saw_past(other, point, margin)
    return found
