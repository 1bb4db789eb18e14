"""The few cells far from all others that reflections and GPS jumps leave in a cloud."""

import logging

import numpy as np

from ndt_loc.geometry.components import component_labels
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.ndt.free_space import FreeSpace
from ndt_loc.ndt.map import NdtMap

log = logging.getLogger(__name__)
_GAP = 100  # in cell sizes: what is nearer to the rest is part of it
_MOST_STRAY_SHARE = 0.03  # of all cells


def without_strays(ndt: NdtMap, purpose: str) -> NdtMap:
    """For drawing, which they would stretch until the rest is a dot."""
    means, gap = ndt.cells.means, _GAP * ndt.cell_size
    if len(means) == 0 or np.ptp(means, axis=0).max() < 2 * gap:
        return ndt
    parts = _connected_parts(means, gap)
    sizes = np.bincount(parts)
    order = np.argsort(sizes, kind="stable")
    small = order[np.cumsum(sizes[order]) <= _MOST_STRAY_SHARE * len(means)]
    if len(small) == 0:
        return ndt
    body = means[~np.isin(parts, small)]
    low, high = body.min(axis=0), body.max(axis=0)
    margin = max(gap, float((high - low).max()))

    def distances(points: Array) -> Array:
        return np.linalg.norm(points - np.clip(points, low, high), axis=1)

    kept = np.flatnonzero(distances(means) <= margin)
    if len(kept) == len(means):
        return ndt
    log.warning(
        "%d stray cells, up to %.0f m from the rest of the map, are left out of the %s",
        *(len(means) - len(kept), distances(means).max(), purpose),
    )
    free = ndt.free_space
    if free:
        centres = free.centres()
        free = FreeSpace(free.voxel_size, centres[distances(centres) <= margin])
    cells, survey = ndt.cells.take(kept), ndt.survey.of_cells(kept)
    return NdtMap(cells, ndt.cell_size, ndt.viewpoint, free, survey)


def _connected_parts(points: Array, gap: float) -> Array:
    blocks = VoxelTable(gap)
    labels, around = blocks.insert(points), blocks.around()
    own, side = np.nonzero(around >= 0)
    return component_labels(own, around[own, side], len(around))[labels]
