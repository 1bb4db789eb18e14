"""The voxels that a mapper's rays passed through."""

import numpy as np

from ndt_loc.geometry.transforms import transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import add, norm, scale, set_vec, sub, vec_at
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.jit import kernel
from ndt_loc.ndt.patches import Patches

_STOP_SHORT = 1.5  # voxels before a surface at which its ray ends


@kernel
def ray_samples(origin: Array, ends: Array, step: float) -> Array:
    """Points one step apart on the rays from the origin, ending short of each surface."""
    start = origin[0], origin[1], origin[2]
    counts = np.empty(len(ends), np.int64)
    for i in range(len(ends)):
        counts[i] = max(0, int(norm(sub(vec_at(ends, i), start)) / step - _STOP_SHORT))
    samples, row = np.empty((counts.sum(), 3)), 0
    for i in range(len(ends)):
        ray = sub(vec_at(ends, i), start)
        for k in range(counts[i]):
            set_vec(samples, row, add(start, scale(ray, (k + 1) * step / norm(ray))))
            row += 1
    return samples


def free_ends(patches: Patches, max_range: float) -> Array:
    """How far a view's rays went, in its own frame: in each tile, to the nearest reading."""
    ends = patches.points.astype(np.float64)
    return ends * (np.minimum(patches.nearest, max_range) / np.abs(ends).max(axis=1))[:, None]


class FreeSpace:
    def __init__(self, voxel_size: float, points: Array | None = None) -> None:
        self.voxel_size = voxel_size
        self._voxels = VoxelTable(voxel_size)
        if points is not None:
            self._voxels.insert(points)

    @staticmethod
    def union(spaces: list["FreeSpace"]) -> "FreeSpace | None":
        if not spaces:
            return None
        return FreeSpace(spaces[0].voxel_size, np.concatenate([part.centres() for part in spaces]))

    def centres(self) -> Array:
        return self._voxels.centres()

    def add_points(self, points: Array) -> None:
        self._voxels.insert(points)

    def add_rays(self, origin: Array, ends: Array) -> None:
        self._voxels.insert(ray_samples(np.ascontiguousarray(origin), ends, self.voxel_size))

    def without(self, surface_points: Array) -> "FreeSpace":
        """A copy less the voxels that hold a surface."""
        keep = np.ones(len(self._voxels) + 1, bool)  # the spare entry takes the -1 of a miss
        keep[self._voxels.find(surface_points)] = False
        return FreeSpace(self.voxel_size, self.centres()[keep[:-1]])

    def transformed(self, T: Array) -> "FreeSpace":
        return FreeSpace(self.voxel_size, transform_points(T, self.centres()))

    def is_free(self, points: Array, T_map_points: Array) -> Array:
        return self._voxels.find(transform_points(T_map_points, points)) >= 0

    def are_free(self, points: Array, poses: Array) -> Array:
        """(pose, point): whether each T_map_points puts each point in a free voxel."""
        placed = points @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]
        return (self._voxels.find(placed.reshape(-1, 3)) >= 0).reshape(len(poses), len(points))
