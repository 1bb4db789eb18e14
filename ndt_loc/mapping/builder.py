"""Fusing views at known poses into one map, and removing what has moved away."""

import numpy as np

from ndt_loc.geometry.blocks import bounding_ball
from ndt_loc.geometry.transforms import inverse
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.cells import CellGrid
from ndt_loc.ndt.free_space import FreeSpace
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.sight import Sight

MOST_TRUST = 4  # so many views in a row that see through a cell remove even an old one
_FREE_VOXEL_CELLS = 2
_RAYS = 400  # of a view, for free space; neighbouring rays pass through the same voxels
_NEARBY_SLACK_CELLS = 10


class MapBuilder:
    """Time per view and memory depend on the space covered, not on the number of views."""

    def __init__(self, cell_size: float, free_voxel_size: float | None = None) -> None:
        self.cell_size = cell_size
        self._grid = CellGrid(cell_size)
        self._free = FreeSpace(free_voxel_size or _FREE_VOXEL_CELLS * cell_size)
        self._trust = np.zeros(0, np.int8)  # per voxel: views that saw it, less views that saw past
        self._nearby, self._nearby_ball = np.zeros(0, np.int64), (np.zeros(3), -1.0)

    def add_map(self, ndt: NdtMap, trust: Array | int = MOST_TRUST) -> None:
        voxels = self._add_cells(ndt)
        np.maximum.at(self._trust, voxels, trust)
        if ndt.free_space:
            self._free.add_points(ndt.free_space.centres())

    def add_view(self, view: NdtMap, T_map_sensor: Array) -> None:
        """`view` is in its sensor's frame."""
        if len(view) == 0:
            return
        placed = view.transform(T_map_sensor)
        seen, means = self._add_cells(placed), placed.cells.means
        trust = np.minimum(self._trust[seen] + 1, MOST_TRUST)
        self._trust[seen] = 0  # a voxel that this view saw is not one that it saw past
        self.clear_seen_through(view.sight, means, T_map_sensor)
        self._trust[seen] = trust
        self._free.add_rays(T_map_sensor[:3, 3], means[:: len(view) // _RAYS + 1].copy())

    def clear_seen_through(
        self,
        sight: Sight,
        means: Array,
        T_map_sensor: Array,
        weight: int = 1,
        up_to_trust: int = MOST_TRUST,
    ) -> None:
        """Voxels that a view saw past lose trust, and go with the last of it. `means` are that
        view's cells in the map."""
        voxels = self._voxels_in_reach(means, T_map_sensor[:3, 3])
        voxels = voxels[self._trust[voxels] <= up_to_trust]
        passed = voxels[sight.is_free(self._grid.means(voxels), inverse(T_map_sensor))]
        self._trust[passed] = np.maximum(self._trust[passed] - weight, 0)
        self._grid.clear(passed[self._trust[passed] == 0])

    def trust(self) -> Array:
        """Of each cell of `map`."""
        return self._trust[self._grid.occupied()]

    def map(self) -> NdtMap:
        cells = self._grid.cells()
        return NdtMap(cells, self.cell_size, free_space=self._free.without(cells.means))

    def _add_cells(self, ndt: NdtMap) -> Array:
        before = len(self._grid.voxels)
        voxels = self._grid.add_cells(ndt.cells)
        after = len(self._grid.voxels)
        if after > len(self._trust):
            self._trust = np.concatenate([self._trust, np.zeros(after, np.int8)])
        self._nearby = np.concatenate([self._nearby, np.arange(before, after)])
        return voxels

    def _voxels_in_reach(self, means: Array, viewpoint: Array) -> Array:
        """The occupied voxels around a view. The whole map is searched only after some travel."""
        centre, radius = bounding_ball(means)
        radius = max(radius, float(np.linalg.norm(centre - viewpoint)))
        known_centre, known_radius = self._nearby_ball
        if np.linalg.norm(centre - known_centre) + radius > known_radius:
            radius += _NEARBY_SLACK_CELLS * self.cell_size
            self._nearby, self._nearby_ball = (
                self._grid.voxels.within(centre, radius),
                (centre, radius),
            )
        return self._nearby[self._trust[self._nearby] > 0]
