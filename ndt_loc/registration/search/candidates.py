"""Choosing among many rough poses: all are screened on a few cells, and the best are refined."""

import math

import numpy as np

from ndt_loc.alignment.evidence import Evidence
from ndt_loc.alignment.solver import gauss_newton, make_problem
from ndt_loc.geometry.transforms import inverses
from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel
from ndt_loc.ndt.lookup import Lookup
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import Surfaces
from ndt_loc.registration.search.cliques import Cliques
from ndt_loc.registration.search.screening import screen

# A round of screening: cells, the gap within which they attract at each step in cell sizes, and
# the loss of log-support if every cell were in conflict.
_FIRST_ROUND = 128, np.array([2.0, 1.2]), 4.0
_FINAL_ROUND = 1024, np.array([1.2, 0.8, 0.6]), 8.0
_PENALTY = 10.0  # the same loss, for a refined pose
_REFINING_CELLS, _REFINING_ITERATIONS = 400, 10  # of the source; Gauss-Newton steps
_WORTH_REFINING = 1.2  # log-support behind the leader
_RIVAL_CLIQUE = 0.5  # of the largest one's size
_SAME_CELLS = 1.5  # poses are one if they place the source's cells within so many cell sizes


def rank_score(evidence: Evidence) -> float:
    """Orders the poses of one pair of maps. Logarithmic, so that a difference is a ratio."""
    return math.log(evidence.support + 1e-9) - _PENALTY * evidence.conflict


class Candidates:
    """`ranked` holds distinct refined poses, best first. Where the target should hold all of the
    source, `coverage` is the score that a pose gains by explaining all of it."""

    def __init__(self, source: NdtMap, target: NdtMap, coverage: float = 0.0) -> None:
        self.ranked: list[Evidence] = []
        self._source, self._target, self._coverage = source, target, coverage
        self._refining = make_problem(source.surfaces.balanced(_REFINING_CELLS), target.target)
        self._tried: list[Array] = []
        self._best_screened = -math.inf

    def screen(
        self, poses: Array, lookup: Lookup, nearby: Surfaces, finalists: int
    ) -> tuple[Array, Array]:
        """The best few poses, improved, with rough scores. `lookup` is the target's, and `nearby`
        are those of its cells that the source may have seen past."""
        scores = self._round(poses, lookup, nearby, *_FIRST_ROUND)
        poses = poses[np.argsort(-scores)[:finalists]]
        return poses, self._round(poses, lookup, nearby, *_FINAL_ROUND)

    def _round(
        self, poses: Array, lookup: Lookup, nearby: Surfaces, cells: int, gaps: Array, loss: float
    ) -> Array:
        source, target = self._source, self._target
        sample, conflicts = source.surfaces.balanced(cells), np.zeros(len(poses))
        if len(poses) == 0 or len(sample.means) == 0:
            return conflicts
        supports, agreeing = screen(sample, target.surfaces, lookup, poses, gaps)
        if target.emptiness:
            conflicts += target.emptiness.are_free(sample.means, poses).sum(axis=1)
        if source.emptiness:
            as_sparse = len(nearby.means) * len(sample.means) // len(source.surfaces.means)
            others = nearby.thinned(min(as_sparse + 1, 4 * cells)).means
            conflicts += source.emptiness.are_free(others, inverses(poses)).sum(axis=1)
        reward = self._coverage * agreeing / len(sample.means)
        return np.log(supports + 1e-9) - loss * conflicts / (conflicts + agreeing + 1.0) + reward

    def refine(self, poses: Array, scores: Array, limit: int) -> None:
        """Up to `limit` of the screened poses that are new, and not far behind."""
        self._best_screened = max(self._best_screened, scores.max(initial=-math.inf))
        for i in np.argsort(-scores):
            if limit == 0 or scores[i] < self._best_screened - _WORTH_REFINING:
                break
            limit -= self._refine_if_new(poses[i])

    def refine_cliques(self, cliques: Cliques) -> None:
        """The pose of the largest clique, and those of its rivals, with no screening."""
        for T in cliques.poses[cliques.sizes >= _RIVAL_CLIQUE * cliques.sizes.max(initial=0)]:
            self._refine_if_new(T)

    def _refine_if_new(self, start: Array) -> bool:
        if any(self._same(start, T) for T in self._tried):
            return False
        T = gauss_newton(self._refining, start, _REFINING_ITERATIONS)[0]
        self._tried += [start, T]
        twins = [other for other in self.ranked if self._same(other.T, T)]
        others = [other for other in self.ranked if all(other is not twin for twin in twins)]
        entry = Evidence(self._source, self._target, T)
        self.ranked = [*others, max([entry, *twins], key=self._score) if twins else entry]
        if others:
            self.ranked.sort(key=self._score, reverse=True)
        return True

    def _score(self, entry: Evidence) -> float:
        return rank_score(entry) + self._coverage * entry.explained

    def _same(self, T_a: Array, T_b: Array) -> bool:
        return apart(self._refining.source_means, T_a, T_b) < _SAME_CELLS * self._target.cell_size


@kernel
def apart(points: Array, T_a: Array, T_b: Array) -> float:
    """The root mean square distance between the places where two poses put some of the points."""
    total, rows = 0.0, range(0, len(points), len(points) // 64 + 1)
    for i in rows:
        for row in range(3):
            gap = T_a[row, 3] - T_b[row, 3]
            for column in range(3):
                gap += (T_a[row, column] - T_b[row, column]) * points[i, column]
            total += gap * gap
    return math.sqrt(total / max(len(rows), 1))
