"""I-NDT: P2D in two passes. Far points, which fix the rotation, go first and coarsely."""

from collections.abc import Iterator

import numpy as np

from ndt_loc.alignment.coarse_alignment import SOURCE_CELLS, align_coarsely, turn_coarsely
from ndt_loc.geometry.transforms import translation
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.cells import cells_of_points
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration import from_guess
from ndt_loc.registration.from_guess import Stage, as_points
from ndt_loc.registration.methods import p2d
from ndt_loc.registration.request import Request
from ndt_loc.registration.result import RegistrationResult

_PAPER_STAGES = (("far", 0.2, 1.5), ("near", 0.035, 0.45))  # filter and cell in m, for a Kinect
_KINECT_SCALE = 0.2  # `paper_scale` of the sensor that those sizes were chosen for
_LEAST_DENSITY = 2  # points in a filter voxel; a single one is taken for noise
_LEAST_STAGE_POINTS = 30  # five for each degree of freedom
_FAR_STEPS = 2  # Gauss-Newton steps of the far pass


def register(request: Request) -> RegistrationResult:
    if request.parameters.paper:
        return from_guess.by_stages(request, paper_stages(request))
    source, target = request.maps
    points = as_points(source.surfaces.balanced(SOURCE_CELLS))
    far = points.take(np.flatnonzero(_is_far(request, points.means)))
    # Far points cannot tell a shift from a turn, so they only turn the source about its sensor.
    sensor = np.zeros(3) if source.viewpoint is None else source.viewpoint
    far, start = far._replace(means=far.means - sensor), request.guess @ translation(sensor)
    large_cells, reach = target.coarsen(2 * target.cell_size), request.parameters.search_radius
    turned = turn_coarsely(far, large_cells, start, reach, _FAR_STEPS) @ translation(-sensor)
    request.report("far", 0, 0.0, turned)

    def coarse(reach: float, turn: Array) -> Array:
        is_first = reach == request.parameters.search_radius and not turn.any()
        return align_coarsely(points, target, turned if is_first else request.guess, reach, turn)

    return from_guess.with_restarts(request, coarse, p2d.fine_stage)


def _is_far(request: Request, points: Array) -> Array:
    viewpoint = request.maps[0].viewpoint
    rays = points if viewpoint is None else points - viewpoint
    squares = np.einsum("ij,ij->i", rays, rays)
    return squares >= (request.parameters.far_range**2 or np.sort(squares)[len(squares) // 2])


def paper_stages(request: Request) -> Iterator[Stage]:
    points = request.source.points(from_guess.PAPER_POINTS)
    far, scale = _is_far(request, points), request.parameters.paper_scale / _KINECT_SCALE
    least = 1 if isinstance(request.source.given, NdtMap) else _LEAST_DENSITY
    for (name, voxel, cell), chosen in zip(_PAPER_STAGES, (far, ~far), strict=True):
        filtered = density_filter(points[chosen], scale * voxel, least)
        if len(filtered) < _LEAST_STAGE_POINTS:  # a view with nothing far, or nothing near
            filtered = density_filter(points, scale * voxel, 1)
        yield name, p2d.paper_problem(filtered, from_guess.paper_map(request.target, scale * cell))


def density_filter(points: Array, voxel_size: float, least_points: int) -> Array:
    """The centroid of every voxel that holds enough points."""
    cells = cells_of_points(points, voxel_size)
    return cells.means[cells.counts >= least_points]
