"""Finding what moves in a robot's view, so that it does not take a passer-by for a landmark.

Walls stay put. What moves is a compact thing on the floor, part of which stands where another view
saw nothing. The rest of it overlaps where it was before, and would drag a match along.
"""

import numpy as np

from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import add, dot, norm, rotate, rotation_of, scale, sub, translation_of
from ndt_loc.jit import kernel
from ndt_loc.ndt.patches import Patches, is_plane, saw_past, vector_at
from ndt_loc.ndt.tiles import SIDE, TILE_ANGLE

_LEVEL_COSINE = 0.9  # 26°, for a floor or a table top
_JOINED = 3.0 * TILE_ANGLE  # of the range, between neighbouring patches of one thing
_MOST_RADIUS = 0.12  # of the sensor's range: 60 cm for a depth camera
_MARGIN = 0.02  # of the range
_LEAST_PATCHES, _LEAST_SHARE = 2, 0.08  # of a thing, that must stand in free space


@kernel
def compact_things(patches: Patches, up: Array, max_range: float) -> Array:
    """For each patch the number of the narrow thing that it is part of, or -1."""
    size, upward = len(patches.points), (up[0], up[1], up[2])
    things, queue = np.full(size, -1), np.empty((size, 3), np.int64)
    done = np.zeros(size, np.bool_)
    for i in range(size):
        done[i] = (
            not is_plane(patches, i)
            or abs(dot(vector_at(patches.normals, i), upward)) > _LEVEL_COSINE
        )
    for (slot, u, v), seed in np.ndenumerate(patches.rows):
        if seed < 0 or done[seed]:
            continue
        queue[0, 0], queue[0, 1], queue[0, 2] = seed, u, v
        done[seed], first, count, total = True, 0, 1, (0.0, 0.0, 0.0)
        while first < count:
            point = vector_at(patches.points, queue[first, 0])
            for near in range(25):  # two tiles each way, to reach across a crease
                x, y = queue[first, 1] + near // 5 - 2, queue[first, 2] + near % 5 - 2
                other = patches.rows[slot, x, y] if 0 <= x < SIDE and 0 <= y < SIDE else -1
                if (
                    other >= 0
                    and not done[other]
                    and norm(sub(vector_at(patches.points, other), point)) < _JOINED * norm(point)
                ):
                    queue[count, 0], queue[count, 1], queue[count, 2] = other, x, y
                    done[other], count = True, count + 1
            total, first = add(total, point), first + 1
        radius = 0.0
        for i in queue[:count, 0]:
            offset = sub(vector_at(patches.points, i), scale(total, 1.0 / count))
            radius = max(radius, norm(sub(offset, scale(upward, dot(offset, upward)))))
        for i in queue[:count, 0]:
            things[i] = seed if radius < _MOST_RADIUS * max_range else -1
    return things


@kernel
def has_moved(patches: Patches, things: Array, other: Patches, T_other_own: Array) -> Array:
    """For each patch, whether its thing stands partly where the other view saw nothing."""
    R, t = rotation_of(T_other_own), translation_of(T_other_own)
    sizes, intruding = np.zeros(len(things)), np.zeros(len(things))
    for i, thing in enumerate(things):
        if thing >= 0:
            point = add(rotate(R, vector_at(patches.points, i)), t)
            sizes[thing] += 1
            intruding[thing] += saw_past(other, point, _MARGIN * norm(point) + 3 * patches.noise[i])
    moved = np.zeros(len(things), np.bool_)
    for i, thing in enumerate(things):
        moved[i] = thing >= 0 and intruding[thing] >= max(
            _LEAST_PATCHES, _LEAST_SHARE * sizes[thing]
        )
    return moved


def without(patches: Patches, rows: Array) -> Patches:
    """With these patches no longer planes. They still hide what is behind them."""
    return patches._replace(tilt=np.where(rows, np.float32(np.inf), patches.tilt))
