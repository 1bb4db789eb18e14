"""Aligning a view when its pose is roughly known, and fusing the result with what was known."""

from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.evidence import Evidence
from ndt_loc.alignment.solver import gauss_newton, make_problem
from ndt_loc.geometry.nearest import nearest
from ndt_loc.geometry.transforms import change_between, moved
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import add, dot, rotate, rotation_of, translation_of, vec_at
from ndt_loc.jit import kernel
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import Surfaces, Target

_COARSE_CELLS, _FINE_CELLS = 250, 1000  # of the view; more add little to one pose
MAPPING_CELLS = 4000  # but in a map that little adds up
_COARSE_ITERATIONS, _FINE_ITERATIONS = 8, 15  # Gauss-Newton steps at each level
_MOST_BACK_TO_BACK = 0.04  # share of cells that may lie on a wall's far side


class Belief(NamedTuple):
    pose: Array
    covariance: Array


def align(
    view: NdtMap, ndt_map: NdtMap, guess: Array, coarse_levels: int = 0, cells: int = _FINE_CELLS
) -> Evidence:
    """D2D from a guess. Each coarse level doubles the cells, and so the error it can mend."""
    T = guess
    for level in range(coarse_levels, 0, -1):
        size = ndt_map.cell_size * 2**level
        source = view.coarsen(max(size, view.cell_size)).surfaces.thinned(_COARSE_CELLS)
        T = _descend(source, ndt_map.coarsen(size).target, T, _COARSE_ITERATIONS)
    source = view.surfaces.thinned(cells)
    return Evidence(view, ndt_map, _descend(source, ndt_map.target, T, _FINE_ITERATIONS))


def _descend(source: Surfaces, target: Target, start: Array, iterations: int) -> Array:
    """The far side of a thin wall attracts as much as the near side. If it did, start again
    without the cells that went there."""
    T = gauss_newton(make_problem(source, target), start, iterations)[0]
    if source.oriented and target.surfaces.oriented:
        kept = _not_back_to_back(source, target, T)
        if len(kept) < (1 - _MOST_BACK_TO_BACK) * len(source.means):
            T = gauss_newton(make_problem(source.take(kept), target), start, iterations)[0]
    return T


@kernel
def _not_back_to_back(source: Surfaces, target: Target, T: Array) -> Array:
    R, t, search, normals = (
        rotation_of(T),
        translation_of(T),
        target.search,
        target.surfaces.normals,
    )
    kept, count = np.empty(len(source.means) + 1, np.int64), 0
    for i in range(len(source.means)):
        j = nearest(search, add(rotate(R, vec_at(source.means, i)), t))
        kept[count] = i
        count += j < 0 or dot(rotate(R, vec_at(source.normals, i)), vec_at(normals, j)) > -0.7
    return kept[:count]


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
