"""Choosing among many rough poses: all are screened on a few cells, and the best are refined."""

import math

import numpy as np

from ndt_loc.geometry.transforms import set_pose
from ndt_loc.geometry.types import Array, whole
from ndt_loc.geometry.vec3 import rotate, rotation_of, scale, translation_of, transposed
from ndt_loc.jit import kernel
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import Surfaces, Target
from ndt_loc.registration.agreement import agreement, support
from ndt_loc.registration.cost import Problem
from ndt_loc.registration.evidence import Evidence
from ndt_loc.registration.solver import gauss_newton, make_problem

_SCREENING_CELLS, _SCREENING_ITERATIONS = 80, 3
_REFINING_CELLS, _REFINING_ITERATIONS = 400, 10
_SCREENING_PENALTY, _PENALTY = 4.0, 10.0  # loss of log-support if every cell were in conflict
_WORTH_REFINING = 1.2  # log-support behind the leader
_SAME_CELLS = 1.5  # poses are one if they place the source's cells within so many cell sizes


def merit(evidence: Evidence) -> float:
    """Logarithmic, so that a difference is a ratio."""
    return math.log(evidence.support + 1e-9) - _PENALTY * evidence.conflict


@kernel
def _screen(
    problem: Problem, sample: Surfaces, target: Target, poses: Array
) -> tuple[Array, Array]:
    """Improves each pose in place, and returns its support and its agreeing cells."""
    supports, agreeing = np.empty(len(poses)), np.empty(len(poses))
    for i in range(len(poses)):
        T = gauss_newton(problem, poses[i], whole(_SCREENING_ITERATIONS))[0]
        fit = agreement(sample, target, T)
        supports[i], agreeing[i] = support(fit.constraints), fit.weights.sum()
        set_pose(poses[i], rotation_of(T), translation_of(T))
    return supports, agreeing


@kernel
def _inverses(poses: Array) -> Array:
    result = np.empty_like(poses)
    for i in range(len(poses)):
        R = transposed(rotation_of(poses[i]))
        set_pose(result[i], R, scale(rotate(R, translation_of(poses[i])), -1.0))
    return result


class Contest:
    """`ranked` holds distinct refined poses, best first. Where the target should hold all of the
    source, `coverage` is the merit that a pose gains by explaining all of it."""

    def __init__(self, source: NdtMap, target: NdtMap, coverage: float = 0.0) -> None:
        self.ranked: list[Evidence] = []
        self._coverage = coverage
        self.source, self.target = source, target
        self._sample = source.surfaces.balanced(_SCREENING_CELLS)
        self._refining = make_problem(source.surfaces.balanced(_REFINING_CELLS), target.target)
        self._tried: list[Array] = []
        self._best_screened = -math.inf

    def screen(self, poses: Array, witnesses: Array) -> tuple[Array, Array]:
        """Improved poses with a rough merit. `witnesses` are target cells that the source may have
        seen past, about as sparse as its own sample."""
        problem = make_problem(self._sample, self.target.target)
        supports, agreeing = _screen(problem, self._sample, self.target.target, poses)
        conflicts = np.zeros(len(poses))
        if self.target.emptiness:
            conflicts += self.target.emptiness.count_free(self._sample.means, poses)
        if self.source.emptiness:
            conflicts += self.source.emptiness.count_free(witnesses, _inverses(poses))
        share = conflicts / (conflicts + agreeing + 1.0)
        reward = self._coverage * agreeing / max(len(self._sample.means), 1)
        return poses, np.log(supports + 1e-9) - _SCREENING_PENALTY * share + reward

    def refine(self, poses: Array, merits: Array, limit: int) -> None:
        """Up to `limit` of the screened poses that are new, and not far behind."""
        self._best_screened = max(self._best_screened, merits.max(initial=-math.inf))
        for i in np.argsort(-merits):
            if limit == 0 or merits[i] < self._best_screened - _WORTH_REFINING:
                break
            if not any(self.same(poses[i], T) for T in self._tried):
                T = gauss_newton(self._refining, poses[i], _REFINING_ITERATIONS)[0]
                self._tried += [poses[i], T]
                limit -= 1
                self.admit(Evidence(self.source, self.target, T))

    def admit(self, entry: Evidence) -> None:
        twins = [other for other in self.ranked if self.same(other.T, entry.T)]
        others = [other for other in self.ranked if all(other is not twin for twin in twins)]
        best = max([entry, *twins], key=self.merit)
        self.ranked = sorted([*others, best], key=self.merit, reverse=True)

    def merit(self, entry: Evidence) -> float:
        return merit(entry) + self._coverage * entry.explained

    def same(self, T_a: Array, T_b: Array) -> bool:
        return apart(self._sample.means, T_a, T_b) < _SAME_CELLS * self.target.cell_size


@kernel
def apart(points: Array, T_a: Array, T_b: Array) -> float:
    """The root mean square distance between the places where two poses put the points."""
    total = 0.0
    for i in range(len(points)):
        for row in range(3):
            gap = T_a[row, 3] - T_b[row, 3]
            for column in range(3):
                gap += (T_a[row, column] - T_b[row, column]) * points[i, column]
            total += gap * gap
    return math.sqrt(total / max(len(points), 1))
