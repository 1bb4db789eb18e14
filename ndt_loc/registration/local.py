"""The methods that start from a guess: D2D, P2D and I-NDT. Each is a list of Newton stages."""

from collections.abc import Iterable, Iterator

import numpy as np

from ndt_loc.geometry.transforms import translation
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap, build_map
from ndt_loc.ndt.surfaces import target_of
from ndt_loc.registration.cost import Problem
from ndt_loc.registration.job import Job, Side
from ndt_loc.registration.solver import make_problem, newton

Stages = Iterator[tuple[str, Problem]]
_PAPER_CELLS = (4.0, 2.0, 1.0, 0.5)
_PAPER_POINTS = 100_000
_PAPER_POINT_D2 = 0.3  # about what the P2D literature's 55 % of outliers give
_INDT_STAGES = (("far", 0.2, 1.5), ("near", 0.035, 0.45))  # filter and cell, for a Kinect
_KINECT_SCALE = 0.2  # `paper_scale` of the sensor that those sizes were chosen for
_LEAST_DENSITY = 2  # points in a filter voxel; a single one is taken for noise
_LEAST_STAGE_POINTS = 30
_FINE_CELLS, _MOST_POINTS = 300, 1500  # of the source; more add time but no accuracy
_REACH = 2.0  # cell sizes within which a partner is looked for
_POINT_D2 = 0.1
_COARSEST_SHARE = 0.3  # of the search radius: about the size of the first level's cells


def descend(job: Job, stages: Iterable[tuple[str, Problem]], T: Array) -> tuple[Array, int]:
    """The pose after all stages, and the number of Newton steps."""
    total, budget = 0, job.parameters.max_iterations
    for name, problem in stages:
        if len(problem.source_means) == 0:
            continue
        # Turning about the source's middle, not a distant origin, keeps the Hessian well scaled.
        pivot = problem.source_means[:: len(problem.source_means) // 16 + 1].mean(axis=0)
        problem = problem._replace(source_means=problem.source_means - pivot)
        centred, back = T @ translation(pivot), translation(-pivot)
        at_once = 1 if job.progress else budget
        for _ in range(0, budget, at_once):
            centred, cost, steps, converged = newton(problem, centred, at_once)
            T, total = centred @ back, total + steps
            job.report(name, total, cost, T)
            if converged:
                break
    return T, total


def _at_least(ndt: NdtMap, cell_size: float) -> NdtMap:
    return ndt.coarsen(max(cell_size, ndt.cell_size))


def _name(ndt: NdtMap) -> str:
    return f"cells of {ndt.cell_size:.3g} m"


def _paper_levels(job: Job, side: Side) -> list[NdtMap]:
    p, given = job.parameters, side.given
    sizes = [size * (p.cell_size / _PAPER_CELLS[-1] or p.paper_scale) for size in _PAPER_CELLS]
    finest = (
        given if isinstance(given, NdtMap) else build_map(side.points(_PAPER_POINTS), sizes[-1])
    )
    return [_at_least(finest, size) for size in sizes]


def finest_stage(source: NdtMap, target: NdtMap) -> tuple[str, Problem]:
    return _name(target), make_problem(source.surfaces.balanced(_FINE_CELLS), target.target)


def d2d_stages(job: Job) -> Stages:
    """As published. By default, `capture` takes the place of the coarse levels."""
    for source, target in zip(
        _paper_levels(job, job.source), _paper_levels(job, job.target), strict=True
    ):
        yield (
            _name(target),
            make_problem(source.measured_surfaces, target_of(target.measured_surfaces, _REACH)),
        )


def p2d_stages(job: Job) -> Stages:
    p, points, levels = job.parameters, job.source.points(10 * _MOST_POINTS), [job.maps[1]]
    while levels[0].cell_size < _COARSEST_SHARE * p.search_radius:
        levels.insert(0, levels[0].coarsen(2 * levels[0].cell_size))
    for target in _paper_levels(job, job.target) if p.paper else levels:
        yield (
            _name(target),
            _point_problem(density_filter(points, target.cell_size / 3, 1), target, p.paper),
        )


def indt_stages(job: Job) -> Stages:
    """Far points, which fix the rotation, on coarse cells; then near points on fine ones."""
    p, points = job.parameters, job.source.points(_PAPER_POINTS // 2)
    viewpoint = job.maps[0].viewpoint
    ranges = np.linalg.norm(points if viewpoint is None else points - viewpoint, axis=1)
    far = ranges > (p.far_range or np.median(ranges))
    least = 1 if isinstance(job.source.given, NdtMap) else _LEAST_DENSITY
    scale = p.paper_scale / _KINECT_SCALE if p.paper else _COARSEST_SHARE * p.search_radius
    for (name, voxel, cell), chosen in zip(_INDT_STAGES, (far, ~far), strict=True):
        voxel, cell = (scale * voxel, scale * cell)
        filtered = density_filter(points[chosen], voxel, least)
        if len(filtered) < _LEAST_STAGE_POINTS:  # a view with nothing far, or nothing near
            filtered = density_filter(points, voxel, 1)
        yield name, _point_problem(filtered, _at_least(job.maps[1], cell), p.paper)
    if not p.paper:
        yield finest_stage(*job.maps)


def density_filter(points: Array, voxel_size: float, least_points: int) -> Array:
    """The centroid of every voxel that holds enough points."""
    cells = build_map(points, voxel_size).cells
    return cells.means[cells.counts >= least_points]


def _point_problem(points: Array, ndt: NdtMap, paper: bool) -> Problem:
    points = points if paper else points[:: len(points) // _MOST_POINTS + 1]
    surfaces, search = target_of(ndt.measured_surfaces if paper else ndt.surfaces, _REACH)
    return Problem(
        points,
        np.zeros((len(points), 6)),
        search,
        surfaces.covariances,
        _PAPER_POINT_D2 if paper else _POINT_D2,
    )
