"""The height of the floor at each place of a map, which may slope, or have steps and ramps."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.ndt.map import NdtMap

_LEVEL_COSINE = 0.94
_COLUMN = 2.0  # in cell sizes, as are the following
_MOST_RISE = 0.7  # from one column of a floor to the next
_MOST_STEP = 3.5  # up or down to another floor
_LEAST_FLOOR = 125  # columns of a floor beyond a step; a bed or a pallet has fewer
_FLOOR_SHARE = 0.25  # of the largest level surface, which may be a table or the ceiling


class Ground:
    """The floor is the lowest level surface of each column, as far as that joins up."""

    def __init__(self, ndt: NdtMap) -> None:
        size, surfaces = ndt.cell_size, ndt.surfaces
        upward = surfaces.normals[:, 2] if surfaces.oriented else np.abs(surfaces.normals[:, 2])
        level = surfaces.means[surfaces.flat & (upward > _LEVEL_COSINE)]
        if len(level) == 0:
            raise InputError(
                "the map shows no floor: a floor plan needs a map whose z axis points up"
            )
        level = level[np.argsort(level[:, 2], kind="stable")]
        columns = VoxelTable(_COLUMN * size)
        lowest = level[np.unique(columns.insert(level * (1, 1, 0)), return_index=True)[1]]
        around = columns.around()[:, 1::3]
        own, other = np.repeat(np.arange(len(around)), 9), around.ravel()
        own, other = own[other >= 0], other[other >= 0]
        rise = lowest[other, 2] - lowest[own, 2]
        joined = np.abs(rise) < _MOST_RISE * size
        links = coo_matrix(
            (np.ones(joined.sum()), (own[joined], other[joined])), (len(lowest),) * 2
        )
        floor = _floor_columns(lowest, connected_components(links, directed=False)[1], size)
        self._spots = lowest[floor]
        self._tree = cKDTree(self._spots[:, :2])
        self.height = float(np.median(self._spots[:, 2]))
        on_floor = floor[own] & floor[other] & (rise > 0)
        # Where one floor drops to another, and by how much.
        self.edges, self.drops = 0.5 * (lowest[own] + lowest[other])[on_floor], rise[on_floor]
        self._columns = _COLUMN * size

    def heights_above(self, points: Array) -> Array:
        table = VoxelTable(self._columns)
        labels = table.insert(points * (1, 1, 0))
        floors = self._spots[self._tree.query(table.centres()[:, :2])[1], 2]
        return points[:, 2] - floors[labels]


def _floor_columns(lowest: Array, parts: Array, size: float) -> Array:
    """Of the connected parts: the lowest large one, and those that go on from it across a gap in
    what was seen, or across a step."""
    areas = np.bincount(parts)
    heights = np.bincount(parts, lowest[:, 2]) / areas
    large = np.flatnonzero(areas >= _FLOOR_SHARE * areas.max())
    chosen = np.arange(len(areas)) == large[heights[large].argmin()]
    while not chosen.all():
        known, rest = lowest[chosen[parts]], ~chosen[parts]
        nearest = cKDTree(known[:, :2]).query(lowest[rest, :2])[1]
        steps = (
            np.abs(np.bincount(parts[rest], lowest[rest, 2] - known[nearest, 2], len(areas)))
            / areas
        )
        more = ~chosen & (
            steps < np.where(areas >= _LEAST_FLOOR, _MOST_STEP, 0.5 * _MOST_RISE) * size
        )
        chosen |= more
        if not (areas[more] >= _LEAST_FLOOR).any():
            break
    return chosen[parts]
