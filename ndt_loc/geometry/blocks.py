"""Points grouped into large cubes, to pick out a region without looking at every point."""

import itertools

import numpy as np

from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import norm, sub, vec_at
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.jit import kernel

_AROUND = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=3)))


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
        self._table = VoxelTable(size)
        labels = self._table.insert(points)
        self.centres = self._table.centres()
        self.order = np.argsort(labels, kind="stable")
        self.starts = np.zeros(len(self.centres) + 1, np.int64)
        np.cumsum(np.bincount(labels), out=self.starts[1:])

    def near(self, centre: Array, radius: float) -> Array:
        """The points of every block that may touch the ball."""
        reach = radius + 0.87 * self._table.voxel_size  # half a diagonal
        return _members_near(self.centres, self.order, self.starts, np.array(centre), reach)

    def around(self) -> Array:
        """(B, 27): each block's neighbours, itself in the middle, and -1 where there is none."""
        centres = self.centres[:, None] + self._table.voxel_size * _AROUND
        return self._table.find(centres.reshape(-1, 3)).reshape(-1, 27)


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
