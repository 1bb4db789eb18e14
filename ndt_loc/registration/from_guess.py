"""What the methods that start from a guess share: Newton stages, restarts and a second look."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ndt_loc.alignment.cost import Problem
from ndt_loc.alignment.evidence import Evidence
from ndt_loc.alignment.solver import newton
from ndt_loc.alignment.with_prior import Belief, fuse
from ndt_loc.geometry.transforms import moved, place
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap, build_map
from ndt_loc.ndt.surfaces import Surfaces, Target, target_of
from ndt_loc.registration.request import Request, Side
from ndt_loc.registration.result import RegistrationResult, result_of
from ndt_loc.registration.search.candidates import apart, rank_score
from ndt_loc.trust.verification import Verdict

Stage = tuple[str, Problem]  # with the name that feedback gives it
Coarse = Callable[[float, Array], Array]  # a rough pose, from a reach and a first turn
Fine = Callable[[NdtMap, NdtMap], Stage]  # the last stage, between a source and a target

FINE_CELLS = 300  # of the source; more add time but no accuracy
PAPER_POINTS = 100_000  # the size of the papers' scans
_PAPER_CELLS = (4.0, 2.0, 1.0, 0.5)  # m, for a laser
_PAPER_REACH = 2.0  # cell sizes within which a partner is looked for
# Multiples of the search radius, and turns in radians.
_STARTS = [
    (1.0, np.zeros(3)),
    (0.5, np.zeros(3)),
    *((1.0, angle * axis) for axis in np.eye(3)[::-1] for angle in (0.35, -0.35)),
]
_GUESS_SIGMAS = 4.0  # the search radius, in standard deviations of the guess
_SCORE_PER_SURPRISE = 0.05  # so a start that ends four of those away must fit twice as well
_SAMPLES = 48  # pairs of poses along free directions


def descend(request: Request, stages: Iterable[Stage], T: Array) -> tuple[Array, int]:
    """The pose after all stages, and the number of Newton steps."""
    total, budget = 0, request.parameters.max_iterations
    at_once = 1 if request.progress else budget
    for name, problem in stages:
        for _ in range(0, budget if len(problem.source_means) else 0, at_once):
            T, cost, steps, converged = newton(problem, T, at_once)
            total += steps
            request.report(name, total, cost, T)
            if converged:
                break
    return T, total


def with_restarts(request: Request, coarse: Coarse, fine: Fine) -> RegistrationResult:
    """Until a pose passes, start again with another reach, or with the source turned."""
    stages, tries, iterations = [fine(*request.maps)], list[Verdict](), 0
    for reach, turn in _STARTS:
        T, steps = descend(request, stages, coarse(reach * request.parameters.search_radius, turn))
        tries.append(request.verify(Evidence(*request.maps, T)))
        iterations += steps
        if not tries[-1].reason or _is_confirmed(tries):
            break
    if not tries[-1].reason:
        return result_of(tries[-1], iterations)
    # A pose in doubt gets a second look, on finer maps.
    guess = _guess(request)
    best = max(
        (verdict.evidence for verdict in tries),
        key=lambda evidence: rank_score(evidence) - _SCORE_PER_SURPRISE * fuse(guess, evidence)[1],
    )
    T, steps = descend(request, [fine(*request.finer_maps)], best.T)
    best = Evidence(*request.finer_maps, T)
    if len(best.uncertainty.unconstrained):
        best = Evidence(*request.finer_maps, _expected_pose(request, guess, best))
    return result_of(request.verify(best), iterations + steps)


def _guess(request: Request) -> Belief:
    means, sigma = request.maps[0].surfaces.means, request.parameters.search_radius / _GUESS_SIGMAS
    lever_squared = np.vdot(means, means) / len(means)
    return Belief(request.guess, sigma**2 * np.diag(np.repeat([1.0, 1.0 / lever_squared], 3)))


def _expected_pose(request: Request, guess: Belief, evidence: Evidence) -> Array:
    """Where surfaces can slide, the solver drifts towards more overlap, which proves nothing.
    The guess holds there, as far as edges and free space allow: this is the posterior's mean."""
    posterior = fuse(guess, evidence)[0]
    variances, axes = np.linalg.eigh(posterior.covariance)
    changes = request.rng().normal(size=(_SAMPLES, 6)) * np.sqrt(variances.clip(0)) @ axes.T
    changes = np.vstack([changes, -changes])
    nats = request.likelihood(evidence).nats(place(posterior.pose, changes)).sum(axis=1)
    weights = np.exp(nats - nats.max())
    return moved(posterior.pose, weights @ changes / weights.sum())


def _is_confirmed(tries: list[Verdict]) -> bool:
    """Whether the last start fits, and ended where another did."""
    *earlier, last = (verdict.evidence for verdict in tries)
    means, limit = last.source.surfaces.means, 0.5 * last.target.cell_size
    return tries[-1].fits and any(apart(means, other.T, last.T) < limit for other in earlier)


def judged(request: Request, T: Array, iterations: int = 0) -> RegistrationResult:
    """The result for a pose, which is judged as it is, and if rejected, again on finer maps."""
    verdict = request.verify(Evidence(*request.maps, T))
    if verdict.reason:
        verdict = request.verify(Evidence(*request.finer_maps, T))
    return result_of(verdict, iterations)


def by_stages(request: Request, stages: Iterable[Stage]) -> RegistrationResult:
    """As the papers do: one descent from the guess, with no restart."""
    return judged(request, *descend(request, stages, request.guess))


def stage_name(ndt: NdtMap) -> str:
    return f"cells of {ndt.cell_size:.3g} m"


def paper_map(side: Side, cell_size: float) -> NdtMap:
    """From as many points as the papers' scans had."""
    if isinstance(side.given, NdtMap):
        return side.given.coarsen(max(cell_size, side.given.cell_size))
    return build_map(side.points(PAPER_POINTS), cell_size)


def paper_levels(request: Request, side: Side) -> Iterator[NdtMap]:
    """The D2D paper's four maps, coarsest first."""
    p = request.parameters
    sizes = [size * (p.cell_size / _PAPER_CELLS[-1] or p.paper_scale) for size in _PAPER_CELLS]
    finest = paper_map(side, sizes[-1])
    return (finest.coarsen(max(size, finest.cell_size)) for size in sizes)


def paper_target(ndt: NdtMap) -> Target:
    return target_of(ndt.measured_surfaces, _PAPER_REACH)


def as_points(cells: Surfaces) -> Surfaces:
    """The cells' centroids alone, as a voxel filter gives them."""
    return cells._replace(covariances=np.zeros((len(cells.means), 6)))
