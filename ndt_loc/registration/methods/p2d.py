"""P2D, the classic 3D-NDT: the source's points against the target's distributions."""

from collections.abc import Iterator

import numpy as np

from ndt_loc.alignment.coarse_alignment import SOURCE_CELLS, align_coarsely
from ndt_loc.alignment.cost import Problem
from ndt_loc.alignment.solver import PAPER_D2, make_problem
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.cells import cells_of_points
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration import from_guess
from ndt_loc.registration.from_guess import FINE_CELLS, Stage, as_points, stage_name
from ndt_loc.registration.request import Request
from ndt_loc.registration.result import RegistrationResult

# With no spread of its own, a point's squared distances are twice a cell's.
POINT_D2 = PAPER_D2 / 2
_PAPER_D2 = 0.3  # about what the P2D literature's 55 % of outliers give
# The D2D paper's baseline takes a fifth of the points. A tilting laser's crowd around the scanner,
# and pin it in place (0 % right on the apartment). So they are taken evenly in space.
_PAPER_VOXEL = 0.05  # m, for a laser


def register(request: Request) -> RegistrationResult:
    if request.parameters.paper:
        return from_guess.by_stages(request, paper_stages(request))
    points = as_points(request.maps[0].surfaces.balanced(SOURCE_CELLS))

    def coarse(reach: float, turn: Array) -> Array:
        return align_coarsely(points, request.maps[1], request.guess, reach, turn)

    return from_guess.with_restarts(request, coarse, fine_stage)


def fine_stage(source: NdtMap, target: NdtMap) -> Stage:
    points = as_points(source.surfaces.balanced(FINE_CELLS))
    return stage_name(target), make_problem(points, target.target, POINT_D2)


def paper_stages(request: Request) -> Iterator[Stage]:
    voxel = _PAPER_VOXEL * request.parameters.paper_scale
    points = cells_of_points(request.source.points(from_guess.PAPER_POINTS), voxel).means
    for target in from_guess.paper_levels(request, request.target):
        yield stage_name(target), paper_problem(points, target)


def paper_problem(points: Array, ndt: NdtMap) -> Problem:
    cells, search = from_guess.paper_target(ndt)
    return Problem(points, np.zeros((len(points), 6)), search, cells.covariances, _PAPER_D2)
