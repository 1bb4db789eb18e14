"""Whether a search of the whole map has found the one pose of a view.

A floor and two walls fit many places. So a pose is scored by how much of the rest it explains.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ndt_loc.features.planes import largest_planes
from ndt_loc.geometry.transforms import pose_distance, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import rarities
from ndt_loc.registration.evidence import Evidence
from ndt_loc.registration.guided import align

AMBIGUOUS = "ambiguous: another pose fits nearly as well"
TOO_LITTLE_STRUCTURE = "too little structure: the view's surfaces can slide or turn"
NOT_IN_MAP = "not in this map: no pose explains enough of the view"

LEAST_LEAD = 0.17
_PLAUSIBLE_SCORE = 0.45
_CHANCE_SCORE = 0.1  # that some wrong pose in a room reaches, even if the search met none
_FULL_LEAD = 0.4  # a lead up to this makes up for a lower score
# The least sum of both. A map of a desk holds no good look-alike of a view; one of rooms does.
_MAP_CELLS, _LEAST_TOTALS = (2.6e3, 11.4e3, 18.5e3, 6e5), (0.64, 0.73, 1.0, 1.08)
_PLAIN_PLANES, _PLANE_GAP_CELLS = 3, 0.5
_CLUTTER_PRIOR = 5  # unexplained cells that every view is assumed to have, against a lucky few
_CONFLICT_WEIGHT = 0.3
_LEAST_CELLS = 30
_LEAST_WEAKEST = 0.3  # agreeing cells that resist the freest change of pose
_PLAIN_SHARE = 0.0005
_SAME_POSE = (2.0, 0.15)  # cell sizes, and radians


class Candidate(NamedTuple):
    score: float
    evidence: Evidence


class Scorer:
    """For one view. `coarse` is that view at the map's cell size."""

    def __init__(self, view: NdtMap, ndt: NdtMap) -> None:
        self.view, self.coarse = view, view.coarsen(max(view.cell_size, ndt.cell_size))
        self._map = ndt

    @property
    def has_structure(self) -> bool:
        return len(self.coarse.surfaces.means) >= _LEAST_CELLS and self._weakest > _LEAST_WEAKEST

    @property
    def is_plain(self) -> bool:
        """Whether its structure is no more than far cells' noise can feign."""
        return self._weakest < _PLAIN_SHARE * len(self.view)

    @cached_property
    def _weakest(self) -> float:
        """Laid on itself, a rough wall would seem to hold. On coarser cells its noise differs."""
        reference = self.view.coarsen(2 * self.view.cell_size)
        return Evidence(self.view, reference, np.eye(4)).uncertainty.weakest

    def candidate(self, guess: Array) -> Candidate:
        """The pose refined, with the lesser of two explained shares: of the cells off the largest
        planes, and of all cells when each direction of surface counts alike."""
        fine = align(self.view, self._map, guess)
        coarse = fine if self.coarse is self.view else Evidence(self.coarse, self._map, fine.T)
        clutter = coarse.agreement.weights[self._clutter]
        shares = (
            clutter.sum() / (len(clutter) + _CLUTTER_PRIOR),
            fine.agreement.weights @ self._rarity,
        )
        return Candidate(max(float(min(shares)) - _CONFLICT_WEIGHT * coarse.conflict, 0.0), fine)

    def rank(self, guesses: list[Array]) -> list[Candidate]:
        """Best first, without those that ended at the same pose."""
        ranked: list[Candidate] = []
        for candidate in sorted(map(self.candidate, guesses), key=lambda entry: -entry.score):
            if not any(self.same(candidate.evidence.T, other.evidence.T) for other in ranked):
                ranked.append(candidate)
        return ranked

    def same(self, T_a: Array, T_b: Array) -> bool:
        metres, radians = pose_distance(T_a, T_b)
        return metres < _SAME_POSE[0] * self._map.cell_size and radians < _SAME_POSE[1]

    @cached_property
    def _clutter(self) -> Array:
        surfaces = self.coarse.surfaces
        off = np.ones(len(surfaces.means), bool)
        for T in largest_planes(surfaces, _PLAIN_PLANES):
            heights = transform_points(T, surfaces.means)[:, 2]
            off &= np.abs(heights) > _PLANE_GAP_CELLS * surfaces.cell_size
        return off

    @cached_property
    def _rarity(self) -> Array:
        weights = rarities(self.view.surfaces.normals)
        return weights / max(weights.sum(), 1e-9)


def objection(ranked: list[Candidate]) -> str:
    """Empty if the first pose may be trusted."""
    if not ranked:
        return NOT_IN_MAP
    (score, evidence), *rivals = ranked
    cells = len(evidence.target.surfaces.means)
    chance = np.interp(cells, _MAP_CELLS[:2], (0.0, _CHANCE_SCORE))
    lead = score - max(rivals[0].score if rivals else 0.0, chance)
    least_total = np.interp(np.log(cells), np.log(_MAP_CELLS), _LEAST_TOTALS)
    if lead < LEAST_LEAD or score + min(lead, _FULL_LEAD) < least_total:
        return AMBIGUOUS if rivals and score >= _PLAUSIBLE_SCORE else NOT_IN_MAP
    return "" if evidence.uncertainty.weakest > _LEAST_WEAKEST else TOO_LITTLE_STRUCTURE
