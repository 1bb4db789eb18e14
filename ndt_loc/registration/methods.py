"""`register`: every method behind one function."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import checked_pose, lever_jacobian, translation
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration import local, published
from ndt_loc.registration.capture import capture
from ndt_loc.registration.contest import apart, merit
from ndt_loc.registration.evidence import Evidence
from ndt_loc.registration.job import Job, Progress, Side
from ndt_loc.registration.parameters import RegistrationParameters
from ndt_loc.registration.result import RegistrationResult, failure, result_of
from ndt_loc.registration.search import search
from ndt_loc.registration.verification import LEAST_CELLS, NO_MATCH, TOO_FEW, Verdict

_LOCAL = {"d2d": local.d2d_stages, "p2d": local.p2d_stages, "indt": local.indt_stages}
METHODS = ("iron", *_LOCAL, "oriented")
# Multiples of the search radius, and turns in radians.
_STARTS = [
    (1.0, 0.0, 0.0, 0.0),
    (0.5, 0.0, 0.0, 0.0),
    *((1.0, *(angle * axis)) for axis in np.eye(3)[::-1] for angle in (0.35, -0.35)),
]
_BONUS_OF_THE_GUESS = 0.3
_OTHER_UNIT = 40.0  # times as wide as the other cloud
_BEYOND_DOUBT = 0.99  # the confidence that ends a search early


def register(
    source: Array | NdtMap,
    target: Array | NdtMap,
    method: str = "iron",
    initial: Array | None = None,
    preset: str = "rgbd",
    **parameters: Any,
) -> RegistrationResult:
    """Find T_target_source between two (N, 3) clouds or maps, and say whether it can be trusted.

    d2d, p2d and indt start from `initial`, or the identity; iron and oriented need no guess.
    `parameters` are those of docs/parameters.md.
    """
    return run(method, prepare(source, target, method, initial, preset, parameters))


def prepare(
    source: Array | NdtMap,
    target: Array | NdtMap,
    method: str,
    initial: Array | None,
    preset: str,
    parameters: dict[str, Any],
    progress: Progress | None = None,
) -> Job:
    """Checks the arguments, and does no work yet."""
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}: choose one of {', '.join(METHODS)}")
    guess = np.eye(4) if initial is None else checked_pose(initial, "initial")
    settings = RegistrationParameters.create(preset, **parameters)
    return Job(Side(source), Side(target), guess, settings, progress)


def run(method: str, job: Job) -> RegistrationResult:
    pivot = job.source.distant_centre()
    if pivot is None:
        return _run(method, job)
    result = _run(method, job.about(pivot))
    T = result.T_target_source @ translation(-pivot)
    lever = lever_jacobian(tuple(T[:3, :3] @ -pivot))
    free = result.unconstrained @ lever.T
    free /= np.linalg.norm(free, axis=1, keepdims=True)
    covariance = lever @ result.covariance @ lever.T
    return replace(result, T_target_source=T, covariance=covariance, unconstrained=free)


def _run(method: str, job: Job) -> RegistrationResult:
    if min(len(ndt.surfaces.means) for ndt in job.maps) < LEAST_CELLS:
        return failure(job.guess, TOO_FEW + _unit_hint(job))
    if method == "d2d" and not job.parameters.paper:
        return _d2d(job, job.guess)
    if method in _LOCAL:
        return _verified(job, *local.descend(job, _LOCAL[method](job), job.guess))
    if method == "iron" and not job.parameters.paper:
        return _search(job)
    T = published.published_iron(job) if method == "iron" else published.oriented_features(job)
    if T is None:
        return failure(job.guess, NO_MATCH)
    return _verified(job, T, 0) if job.parameters.paper else _d2d(job, T)


def _unit_hint(job: Job) -> str:
    (small, _), (large, name) = sorted([(job.source.area, "source"), (job.target.area, "target")])
    if (
        not 0 < _OTHER_UNIT**2 * small < large
        or min(len(job.source.given), len(job.target.given)) < 100
    ):
        return ""
    ratio = math.sqrt(large / small)
    unit = "millimetres" if ratio > 300 else "centimetres"
    return f": the {name} is {ratio:.0f} times as wide as the other. Is it in {unit}, not metres?"


def _d2d(job: Job, guess: Array) -> RegistrationResult:
    """Until a pose passes, start again with another reach, or with the source turned."""
    stages, tries, iterations = [local.finest_stage(*job.maps)], list[Verdict](), 0
    for reach, *turn in _STARTS:
        start = capture(*job.maps, guess, reach * job.parameters.search_radius, np.array(turn))
        T, steps = local.descend(job, stages, start)
        tries.append(job.verify(Evidence(*job.maps, T)))
        iterations += steps
        if not tries[-1].reason or _is_confirmed(tries):
            break
    # Another start must fit clearly better than the guess itself did.
    best = max(tries, key=lambda one: merit(one.evidence) + _BONUS_OF_THE_GUESS * (one is tries[0]))
    return _result(job, best, iterations)


def _is_confirmed(tries: list[Verdict]) -> bool:
    """Whether the last start fits, and ended where another did."""
    *earlier, last = (verdict.evidence for verdict in tries)
    means, limit = last.source.surfaces.means, 0.5 * last.target.cell_size
    return tries[-1].fits and any(apart(means, other.T, last.T) < limit for other in earlier)


def _verified(job: Job, T: Array, iterations: int) -> RegistrationResult:
    return _result(job, job.verify(Evidence(*job.maps, T)), iterations)


def _result(job: Job, verdict: Verdict, iterations: int) -> RegistrationResult:
    """A pose in doubt gets a second look, on finer maps. A paper's pose is judged as it is."""
    if verdict.reason:
        stages = () if job.parameters.paper else [local.finest_stage(*job.finer_maps)]
        T, more = local.descend(job, stages, verdict.evidence.T)
        verdict, iterations = job.verify(Evidence(*job.finer_maps, T)), iterations + more
    return result_of(verdict, iterations)


def _search(job: Job) -> RegistrationResult:
    verdict = None
    for number, (stage, ranked) in enumerate(search(job), start=1):
        cost, T = (-merit(ranked[0]), ranked[0].T) if ranked else (0.0, job.guess)
        job.report(stage, number, cost, T)
        verdict = job.verify(ranked[0], ranked[1:]) if ranked else None
        if verdict and verdict.confidence >= _BEYOND_DOUBT:
            break
    return result_of(verdict) if verdict else failure(job.guess, NO_MATCH)
