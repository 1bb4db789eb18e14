"""Points grouped into large cubes, to pick out a region without looking at every point."""

import math
from functools import cached_property

import numpy as np

from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import add, dot, norm, scale, sub, vec_at
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.jit import inline, kernel


@kernel
def group_by(labels: Array, groups: int) -> tuple[Array, Array]:
    """A counting sort: group g is order[starts[g]:starts[g + 1]]."""
    order, starts = np.empty(len(labels), np.int64), np.zeros(groups + 1, np.int64)
    for label in labels:
        starts[label] += 1
    for group in range(groups):
        starts[group + 1] += starts[group]
    for i in range(len(labels) - 1, -1, -1):
        starts[labels[i]] -= 1
        order[starts[labels[i]]] = i
    return order, starts


@kernel
def _members_near(
    centres: Array, order: Array, starts: Array, centre: Array, reach: float
) -> Array:
    members, count = np.empty(len(order), np.int64), 0
    for block in range(len(centres)):
        if norm(sub(vec_at(centres, block), (centre[0], centre[1], centre[2]))) <= reach:
            for entry in range(starts[block], starts[block + 1]):
                members[count] = order[entry]
                count += 1
    return members[:count]


class Blocks:
    """Block b holds the points order[starts[b]:starts[b + 1]]."""

    def __init__(self, points: Array, size: float) -> None:
        self.voxels = VoxelTable(size)
        self.order, self.starts = group_by(self.voxels.insert(points), len(self.voxels))

    @cached_property
    def centres(self) -> Array:
        return self.voxels.centres()

    def near(self, centre: Array, radius: float) -> Array:
        """The points of every block that may touch the ball."""
        reach = radius + 0.87 * self.voxels.voxel_size  # half a diagonal
        return _members_near(self.centres, self.order, self.starts, np.array(centre), reach)


def bounding_ball(points: Array) -> tuple[Array, float]:
    if len(points) == 0:
        return np.zeros(3), 0.0
    return _bounding_ball(points)


@kernel
def _bounding_ball(points: Array) -> tuple[Array, float]:
    """About the centroid."""
    centre, radius = np.zeros(3), 0.0
    for i in range(len(points)):
        for axis in range(3):
            centre[axis] += (points[i, axis] - points[0, axis]) / len(points)
    for axis in range(3):
        centre[axis] += points[0, axis]
    for i in range(len(points)):
        radius = max(radius, norm(sub(vec_at(points, i), (centre[0], centre[1], centre[2]))))
    return centre, radius


@inline
def centre_and_radius(points: Array) -> tuple[Vec3, float]:
    """The centroid of some points, and their root mean square distance from it."""
    first, total, squares = vec_at(points, 0), (0.0, 0.0, 0.0), 0.0
    for i in range(len(points)):
        offset = sub(vec_at(points, i), first)
        total, squares = add(total, offset), squares + dot(offset, offset)
    shift = scale(total, 1.0 / len(points))
    return add(first, shift), math.sqrt(max(squares / len(points) - dot(shift, shift), 0.0))
