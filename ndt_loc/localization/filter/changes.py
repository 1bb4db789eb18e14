"""What changes between views of cells: people, or everything, if the robot is carried."""

import numpy as np

from ndt_loc.alignment.evidence import Evidence
from ndt_loc.geometry.nearest import nearest_index, nearest_to_each
from ndt_loc.geometry.transforms import inverse, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.motion.movers import movers
from ndt_loc.ndt.map import NdtMap

_CLEARLY_FREE = 1.5  # a clearance
_RADIUS = 3.0  # cell sizes, as are the following: a person's
_LEGS = 1.5, 6.0  # heights above the floor
_ELBOW_ROOM = 4.0  # around a spot of floor, that held nothing
_CHANGED_SHARE, _KEPT_SHARE = 0.15, 0.25  # of a new scene: cells that conflict, and that agree
_MOST_FOOTPRINTS = 8  # squares of `_RADIUS` that a person covers before and after a step


def without_movers(view: NdtMap, earlier: list[tuple[NdtMap, Array]], upright: bool) -> NdtMap:
    """`earlier` are views, each with T_earlier_view. `upright` says that z points up in all."""
    means, intruding = view.cells.means, np.zeros(len(view), bool)
    for other, T in earlier:
        if other.viewpoint is not None:
            intruding |= other.visibility.clearance(means, T) > _CLEARLY_FREE
        if upright:
            intruding |= _on_empty_floor(transform_points(T, means), other)
    return _without(view, intruding, upright)


def without_narrow_things(view: NdtMap, upright: bool) -> NdtMap:
    """All that could be a person. In a hall, no view may have seen what is behind one."""
    return _without(view, np.ones(len(view), bool), upright) if upright else view


def _without(view: NdtMap, suspects: Array, upright: bool) -> NdtMap:
    if not suspects.any():
        return view
    standing = ~_is_floor(view) if upright else np.ones(len(view), bool)
    moved = movers(view.cells.means, suspects, standing, (0.0, 0.0, float(upright)))
    if not moved.any():
        return view
    return NdtMap(view.cells.take(np.flatnonzero(~moved)), view.cell_size, view.viewpoint)


def scene_changed(before: NdtMap, view: NdtMap, motion: Array, upright: bool) -> bool:
    """Moved furniture comes into view bit by bit, and a passer-by changes one spot."""
    fit = Evidence(view, before, motion)
    if len(before.surfaces.means) == 0 or fit.conflict <= _CHANGED_SHARE:
        return False
    if fit.explained < _KEPT_SHARE or before.viewpoint is None or view.viewpoint is None:
        return True
    now, then = view.surfaces.means, transform_points(inverse(motion), before.surfaces.means)
    changed = np.vstack(
        [
            now[before.visibility.is_free(now, motion)],
            then[view.visibility.is_free(then, np.eye(4))],
        ]
    )
    squares = np.floor(
        changed[:, : 2 if upright else 3] / (_RADIUS * max(view.cell_size, before.cell_size))
    )
    return len(np.unique(squares, axis=0)) > _MOST_FOOTPRINTS


def _on_empty_floor(points: Array, view: NdtMap) -> Array:
    """In a hall nothing is in range behind a person, but the floor beneath them was seen."""
    cells, size, flattened = view.surfaces, view.cell_size, (1.0, 1.0, 0.0)
    level = cells.flat & (cells.normals[:, 2] > 0.9) & (cells.means[:, 2] < _LEGS[0] * size)
    if not level.any():
        return np.zeros(len(points), bool)
    floor = np.median(cells.means[level, 2])
    above, heights = view.cells.means[view.cells.means[:, 2] > floor + size], points[:, 2] - floor
    found = (heights > _LEGS[0] * size) & (heights < _LEGS[1] * size)
    found[found] = _is_near(points[found] * flattened, cells.means[level] * flattened, size)
    found[found] = ~_is_near(points[found] * flattened, above * flattened, _ELBOW_ROOM * size)
    return found


def _is_floor(view: NdtMap) -> Array:
    """Marks the cells that are low, and have little extent along z."""
    scatters, is_low = view.cells.scatters, view.cells.means[:, 2] < _LEGS[0] * 2 * view.cell_size
    return is_low & (scatters[:, 5] < 0.1 * (scatters[:, 0] + scatters[:, 3]))


def _is_near(points: Array, others: Array, radius: float) -> Array:
    return nearest_to_each(nearest_index(others, radius), points) >= 0
