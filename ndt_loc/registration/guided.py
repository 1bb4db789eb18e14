"""Aligning a view when its pose is roughly known, and fusing the result with what was known."""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import change_between, moved, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.evidence import Evidence
from ndt_loc.registration.solver import gauss_newton, make_problem

_COARSE_CELLS, _FINE_CELLS = 250, 1000  # of the view; more add time but no accuracy
_COARSE_ITERATIONS, _FINE_ITERATIONS = 8, 15
_JUMP_MARGIN = 0.3  # m or rad that odometry may always move between two frames
_MAX_TURN_RATE = 8.0  # rad/s


class Belief(NamedTuple):
    pose: Array
    covariance: Array


def align(view: NdtMap, ndt_map: NdtMap, guess: Array, coarse_levels: int = 0) -> Evidence:
    """D2D from a guess. Each coarse level doubles the cells, and so the error it can mend."""
    T = guess
    for level in range(coarse_levels, 0, -1):
        size = ndt_map.cell_size * 2**level
        source = view.coarsen(max(size, view.cell_size)).surfaces.thinned(_COARSE_CELLS)
        T = gauss_newton(make_problem(source, ndt_map.coarsen(size).target), T, _COARSE_ITERATIONS)[
            0
        ]
    problem = make_problem(view.surfaces.thinned(_FINE_CELLS), ndt_map.target)
    return Evidence(view, ndt_map, gauss_newton(problem, T, _FINE_ITERATIONS)[0])


def fuse(prior: Belief, evidence: Evidence) -> tuple[Belief, float]:
    """The Kalman update, and the squared Mahalanobis distance of the measurement from the prior.

    Along directions that the surfaces leave free, the prior stands as it was.
    """
    information = evidence.uncertainty.information
    innovation = change_between(prior.pose, evidence.T)
    precision = np.linalg.solve(np.eye(6) + information @ prior.covariance, information)
    gain = prior.covariance @ precision
    covariance = prior.covariance - gain @ prior.covariance
    posterior = Belief(moved(prior.pose, gain @ innovation), 0.5 * (covariance + covariance.T))
    return posterior, float(innovation @ precision @ innovation)


def reach_of(belief: Belief, view: NdtMap) -> float:
    """About how far the belief's error may move the view's cells: two standard deviations."""
    means, variances = view.surfaces.means, belief.covariance.diagonal()
    lever_squared = np.vdot(means, means) / max(len(means), 1)
    return 2 * float(np.sqrt(variances[:3].max() + lever_squared * variances[3:].max()))


def odometry_jumped(step: Array, seconds: float, max_speed: float) -> bool:
    """Whether no robot could have made this step in this time."""
    travel, turn = pose_distance(np.eye(4), step)
    seconds = max(seconds, 0.0)
    return (
        travel > _JUMP_MARGIN + max_speed * seconds
        or turn > _JUMP_MARGIN + _MAX_TURN_RATE * seconds
    )
