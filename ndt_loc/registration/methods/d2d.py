"""D2D (Stoyanov et al.): the source's distributions against the target's."""

from collections.abc import Iterator

from ndt_loc.alignment.coarse_alignment import SOURCE_CELLS, align_coarsely
from ndt_loc.alignment.solver import make_problem
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration import from_guess
from ndt_loc.registration.from_guess import FINE_CELLS, Stage, paper_levels, stage_name
from ndt_loc.registration.request import Request
from ndt_loc.registration.result import RegistrationResult


def register(request: Request) -> RegistrationResult:
    if request.parameters.paper:
        return from_guess.by_stages(request, paper_stages(request))
    cells = request.maps[0].surfaces.balanced(SOURCE_CELLS)

    def coarse(reach: float, turn: Array) -> Array:
        return align_coarsely(cells, request.maps[1], request.guess, reach, turn)

    return from_guess.with_restarts(request, coarse, fine_stage)


def fine_stage(source: NdtMap, target: NdtMap) -> Stage:
    return stage_name(target), make_problem(source.surfaces.balanced(FINE_CELLS), target.target)


def paper_stages(request: Request) -> Iterator[Stage]:
    levels = zip(
        paper_levels(request, request.source), paper_levels(request, request.target), strict=True
    )
    for source, target in levels:
        problem = make_problem(source.measured_surfaces, from_guess.paper_target(target))
        yield stage_name(target), problem
