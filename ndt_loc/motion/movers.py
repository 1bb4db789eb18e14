"""The one test for people: something narrow that stands where another view saw nothing.

Walls stay put. If one seems to stand in free space, it is the pose that is wrong, and the wall is
needed to show that.
"""

import numpy as np

from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import dot, scale, sub, vec_at
from ndt_loc.jit import inline, kernel

LEVEL_COSINE = 0.9  # 26°, for a floor or a table top
_REACH = 0.35  # m: often only an edge or the legs are seen to be new, and the rest is this near
_MOST_WIDTH = 1.2  # m
_LEAST_INTRUDERS = 3  # or it is noise


@inline
def _across(a: Vec3, b: Vec3, up: Vec3) -> float:
    """The squared distance, less its part along `up`."""
    offset = sub(a, b)
    level = sub(offset, scale(up, dot(offset, up)))
    return dot(level, level)


@kernel
def movers(points: Array, intruding: Array, upright: Array, up: Vec3) -> Array:
    """Marks the points of things that have moved. `intruding` marks those in free space, and
    `upright` those that are no floor. `up` is zero if it is not known."""
    seeds = np.flatnonzero(intruding & upright)
    moved = np.zeros(len(points), np.bool_)
    first = 0
    while first < len(seeds):
        # Grow a group from the first seed that has none, by swapping its members to the front.
        visited, end, width = first, first + 1, 0.0
        while visited < end:
            point = vec_at(points, seeds[visited])
            for k in range(first, len(seeds)):
                squared = _across(point, vec_at(points, seeds[k]), up)
                if k < end:
                    width = max(width, squared)
                elif squared < _REACH**2:
                    seeds[k], seeds[end] = seeds[end], seeds[k]
                    end += 1
            visited += 1
        if end - first >= _LEAST_INTRUDERS and width < _MOST_WIDTH**2:
            for seed in seeds[first:end]:
                for i in range(len(points)):
                    near = _across(vec_at(points, seed), vec_at(points, i), up) < _REACH**2
                    moved[i] |= near and upright[i]
        first = end
    return moved
