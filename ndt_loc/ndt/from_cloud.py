"""A map from a cloud that says nothing about itself: choosing its cell size, finding its sensor."""

import math

import numpy as np

from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import norm, sub, vec_at
from ndt_loc.geometry.voxels import voxel_labels
from ndt_loc.jit import kernel, subroutine
from ndt_loc.ndt.cells import CELL_SIZE_RANGE
from ndt_loc.ndt.map import NdtMap, build_map
from ndt_loc.ndt.viewpoint import infer_viewpoint

AREA_SAMPLE = 1000  # points
_PROBE_VOXELS = 150  # few enough that the probe's points find nearly all of them
_MOST_HIDDEN = 0.3  # share of its own cells that a view seems to hide, at cell resolution


@subroutine
def _typical_span(points: Array) -> float:
    """The geometric mean distance between points, which a few wild ones cannot sway."""
    total, count = 0.0, 0
    for i in range(0, len(points), len(points) // 64 + 1):
        span = norm(
            sub(vec_at(points, i), vec_at(points, (i * 7919 + len(points) // 2) % len(points)))
        )
        if span > 0.0:
            total, count = total + math.log(span), count + 1
    return math.exp(total / max(count, 1))


@kernel
def surface_area(sample: Array) -> float:
    """Roughly, from the number of voxels that a sample of AREA_SAMPLE valid points fills."""
    size, area = _typical_span(sample) / 6, 0.0
    for _ in range(2):
        size = min(max(size, CELL_SIZE_RANGE[0]), CELL_SIZE_RANGE[1])
        area = len(voxel_labels(sample, size)[1]) * size * size
        size = math.sqrt(area / min(_PROBE_VOXELS, len(sample) / 6 + 1))
    return area


def map_of_cloud(points: Array, cell_size: float) -> NdtMap:
    """Of valid points, with as much knowledge of free space and sides as they give away."""
    ndt, origin = build_map(points, cell_size), np.zeros(3)
    if (viewpoint := infer_viewpoint(ndt.cells, cell_size)) is not None:
        return NdtMap(ndt.cells.seen_from(viewpoint), cell_size, viewpoint)
    # A thinned view, perhaps. That is too little to tell a surface's front from its back.
    view = NdtMap(ndt.cells, cell_size, origin)
    return view if is_one_view(view) else ndt


def is_one_view(view: NdtMap) -> bool:
    """Whether its cells can all have been seen from its viewpoint."""
    return len(view) > 0 and view.visibility.hidden_share(view.cells.means) < _MOST_HIDDEN
