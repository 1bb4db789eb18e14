"""`register`: every method behind one function."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import checked_pose, lever_jacobian, translation
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.methods import d2d, indt, iron, oriented, p2d
from ndt_loc.registration.parameters import RegistrationParameters
from ndt_loc.registration.request import Progress, Request, Side
from ndt_loc.registration.result import RegistrationResult, failure
from ndt_loc.trust.verification import LEAST_CELLS, TOO_FEW

METHODS = {
    "iron": iron.register,
    "d2d": d2d.register,
    "p2d": p2d.register,
    "indt": indt.register,
    "oriented": oriented.register,
}
_OTHER_UNIT = 40.0  # times as wide as the other cloud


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
) -> Request:
    """Checks the arguments, and does no work yet."""
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}: choose one of {', '.join(METHODS)}")
    guess = np.eye(4) if initial is None else checked_pose(initial, "initial")
    settings = RegistrationParameters.create(preset, **parameters)
    return Request(Side(source), Side(target), guess, settings, progress)


def run(method: str, request: Request) -> RegistrationResult:
    pivot = request.source.distant_centre()
    if pivot is None:
        return _run(method, request)
    result = _run(method, request.about(pivot))
    T = result.T_target_source @ translation(-pivot)
    lever = lever_jacobian(tuple(T[:3, :3] @ -pivot))
    free = result.unconstrained @ lever.T
    free /= np.linalg.norm(free, axis=1, keepdims=True)
    covariance = lever @ result.covariance @ lever.T
    return replace(result, T_target_source=T, covariance=covariance, unconstrained=free)


def _run(method: str, request: Request) -> RegistrationResult:
    if min(len(ndt.surfaces.means) for ndt in request.maps) < LEAST_CELLS:
        return failure(request.guess, TOO_FEW + _unit_hint(request))
    return METHODS[method](request)


def _unit_hint(request: Request) -> str:
    (small, _), (large, name) = sorted(
        [(request.source.area, "source"), (request.target.area, "target")]
    )
    if (
        not 0 < _OTHER_UNIT**2 * small < large
        or min(len(request.source.given), len(request.target.given)) < 100
    ):
        return ""
    ratio = math.sqrt(large / small)
    unit = "millimetres" if ratio > 300 else "centimetres"
    return f": the {name} is {ratio:.0f} times as wide as the other. Is it in {unit}, not metres?"
