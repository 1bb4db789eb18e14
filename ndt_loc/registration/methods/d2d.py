"""D2D (Stoyanov et al.): the source's distributions against the target's."""

from collections.abc import Iterator

from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration import from_guess
from ndt_loc.registration.coarse_alignment import SOURCE_CELLS, align_coarsely
from ndt_loc.registration.from_guess import FINE_CELLS, Stage, paper_levels, stage_name
from ndt_loc.registration.job import Job
from ndt_loc.registration.result import RegistrationResult
from ndt_loc.registration.solver import make_problem


def register(job: Job) -> RegistrationResult:
    if job.parameters.paper:
        return from_guess.judged(job, *from_guess.descend(job, paper_stages(job), job.guess))
    cells = job.maps[0].surfaces.balanced(SOURCE_CELLS)

    def coarse(reach: float, turn: Array) -> Array:
        return align_coarsely(cells, job.maps[1], job.guess, reach, turn)

    return from_guess.with_restarts(job, coarse, fine_stage)


def fine_stage(source: NdtMap, target: NdtMap) -> Stage:
    return stage_name(target), make_problem(source.surfaces.balanced(FINE_CELLS), target.target)


def paper_stages(job: Job) -> Iterator[Stage]:
    levels = zip(paper_levels(job, job.source), paper_levels(job, job.target), strict=True)
    for source, target in levels:
        problem = make_problem(source.measured_surfaces, from_guess.paper_target(target))
        yield stage_name(target), problem
