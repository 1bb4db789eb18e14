"""The height of the floor at each place of a map, which may slope, or have steps and ramps."""

import numpy as np
import scipy

from ndt_loc.errors import InputError
from ndt_loc.geometry.components import component_labels
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.ndt.map import NdtMap

_LEVEL_COSINE = 0.94  # 20°, the steepest ramp
_COLUMN = 2.0  # in cell sizes, as are the following
_MOST_RISE = 0.7  # from one column of a floor to the next
# A building's lengths do not depend on its map's cells.
_MOST_STEP = 0.35  # m up or down to another floor
_LEAST_FLOOR = 5.0  # m² of a floor beyond a step; a bed or a pallet has less
_STOREY, _LEAST_STOREY_CELLS = 2.0, 8.0  # the least height from one floor to the next, in m
_FLOOR_SHARE = 0.25  # of the largest level surface, which may be a table or the ceiling
_MOST_STOREYS, _LEAST_STOREY = 50, 0.02  # and a storey's least share of the first one's area
_SLOPE_SPOTS = 16  # columns of floor, about a robot's footprint and as much again
_LEAST_SLOPE = 0.02  # less than this is the map's noise


class Ground:
    """The floor is the lowest level surface of each column, as far as that joins up."""

    def __init__(self, ndt: NdtMap, level: Array | None = None) -> None:
        """`level` are the cells to choose from, if not all that face up."""
        size, level = ndt.cell_size, _level_cells(ndt) if level is None else level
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
        floor = _floor_columns(
            lowest, component_labels(own[joined], other[joined], len(lowest)), size
        )
        self._spots = lowest[floor]
        self._tree = scipy.spatial.cKDTree(self._spots[:, :2])
        self.height = float(np.median(self._spots[:, 2]))
        on_floor = floor[own] & floor[other] & (rise > 0)
        # Where one floor drops to another, and by how much.
        self.edges, self.drops = 0.5 * (lowest[own] + lowest[other])[on_floor], rise[on_floor]
        self._columns = _COLUMN * size
        self.area = len(self._spots) * self._columns**2

    def heights_above(self, points: Array) -> Array:
        table = VoxelTable(self._columns)
        labels = table.insert(points * (1, 1, 0))
        floors = self._spots[self._tree.query(table.centres()[:, :2])[1], 2]
        return points[:, 2] - floors[labels]

    def normal_at(self, position: Array) -> Array:
        """Of the floor beneath a position, which a base that stands there is square to."""
        spots = self._spots[self._tree.query(position[:2], min(_SLOPE_SPOTS, len(self._spots)))[1]]
        offsets = spots.reshape(-1, 3) - spots.reshape(-1, 3).mean(axis=0)
        spread = offsets[:, :2].T @ offsets[:, :2] + 0.1 * self._columns**2 * np.eye(2)
        slope = np.linalg.solve(spread, offsets[:, :2].T @ offsets[:, 2])
        normal = np.append(-slope * (np.hypot(*slope) > _LEAST_SLOPE), 1.0)
        return normal / np.linalg.norm(normal)

    def is_beneath(self, points: Array) -> Array:
        """Whether each point is of this storey: beside its floor, and lower than a ceiling."""
        distances, nearest = self._tree.query(points[:, :2])
        heights, size = points[:, 2] - self._spots[nearest, 2], self._columns / _COLUMN
        storey = max(_STOREY, _LEAST_STOREY_CELLS * size)
        return (distances < storey) & (np.abs(heights) < storey)


def storeys_of(ndt: NdtMap) -> list[Ground]:
    """The floors of a map, which may have none. Beds, desks and shelves are not floors."""
    level, floors = _level_cells(ndt), list[Ground]()
    while len(level) and len(floors) < _MOST_STOREYS:
        ground = Ground(ndt, level)
        if floors and ground.area < max(_LEAST_FLOOR, _LEAST_STOREY * floors[0].area):
            break
        floors.append(ground)
        level = level[~ground.is_beneath(level)]
    return floors


def _level_cells(ndt: NdtMap) -> Array:
    surfaces = ndt.surfaces
    upward = surfaces.normals[:, 2] if surfaces.oriented else np.abs(surfaces.normals[:, 2])
    return surfaces.means[surfaces.flat & (upward > _LEVEL_COSINE)]


def _floor_columns(lowest: Array, parts: Array, size: float) -> Array:
    """Of the connected parts: the lowest large one, and those that go on from it across a gap in
    what was seen, or across a step."""
    areas = np.bincount(parts)
    heights = np.bincount(parts, lowest[:, 2]) / areas
    large = np.flatnonzero(areas >= _FLOOR_SHARE * areas.max())
    chosen = np.arange(len(areas)) == large[heights[large].argmin()]
    is_large = areas * (_COLUMN * size) ** 2 >= _LEAST_FLOOR - 1e-9
    while not chosen.all():
        known, rest = lowest[chosen[parts]], ~chosen[parts]
        nearest = scipy.spatial.cKDTree(known[:, :2]).query(lowest[rest, :2])[1]
        steps = (
            np.abs(np.bincount(parts[rest], lowest[rest, 2] - known[nearest, 2], len(areas)))
            / areas
        )
        more = ~chosen & (
            steps < np.where(is_large, max(_MOST_STEP, size), 0.5 * _MOST_RISE * size)
        )
        chosen |= more
        if not is_large[more].any():
            break
    return chosen[parts]
