"""Where else a fragment is: IRON proposes poses, and the likelihood weighs them all."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.coarse_alignment import SOURCE_CELLS, align_coarsely
from ndt_loc.alignment.evidence import Evidence
from ndt_loc.alignment.probe import FULL_VIEW
from ndt_loc.alignment.solver import gauss_newton, make_problem
from ndt_loc.alignment.uncertainty import slid_poses
from ndt_loc.features.shapes import histogram_differences
from ndt_loc.geometry.transforms import compose
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.loops.fragments import Appearance
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.search.candidates import apart
from ndt_loc.registration.search.cliques import clique_poses
from ndt_loc.registration.search.level_votes import level_poses
from ndt_loc.registration.search.matching import match_features
from ndt_loc.trust.likelihood import UNMAPPED
from ndt_loc.trust.odds import SLIDES, Odds, pair_odds
from ndt_loc.trust.pair_likelihood import PairLikelihood, nats_of
from ndt_loc.trust.verification import LEAST_CELLS

_SHORTLIST = 40  # fragments that IRON is tried on, by their histograms
_KEYPOINTS, _NEIGHBOURS, _POSES = 300, 2, 6  # of the query; matches of each; poses a fragment
_WEIGHED = 6  # distinct poses
_REACH, _SAME = 4.0, 2.5  # cell sizes by which a proposal may be off, and within which two are one
_ALIGNED_CELLS, _ITERATIONS = 400, 10
_LEAST_CONFIDENCE = 0.9  # of one witness


class Query(NamedTuple):
    ndt: NdtMap
    appearance: Appearance | None  # None to try only the poses that are given with it


class Candidate(NamedTuple):
    """A fragment that the query may show again. What is costly is made when it is asked for."""

    frame: Array  # T_map_candidate
    appearance: Callable[[], Appearance]
    surroundings: Callable[[], NdtMap]
    prior: Callable[[Array], float]  # of T_candidate_query, in nats over another place


class Recognition(NamedTuple):
    candidate: int
    T_candidate_query: Array
    nats: float
    odds: Odds

    @property
    def is_witness(self) -> bool:
        """Whether it speaks for its pose. It takes two to close a loop."""
        return self.nats > 0 and self.odds.confidence >= _LEAST_CONFIDENCE


class _Aligned(NamedTuple):
    candidate: int
    T: Array
    likelihood: PairLikelihood
    nats: float
    prior: float


def recognize(
    query: Query, candidates: Sequence[Candidate], guesses: Sequence[tuple[int, Array]] = ()
) -> Recognition | None:
    """The likeliest pose, with all others that were found as its rivals. A guess is a candidate
    and a pose in it."""
    cells = query.ndt.surfaces
    if len(cells.means) < LEAST_CELLS:
        return None

    def distinct(poses: Iterable[tuple[int, Array]]) -> Iterator[int]:
        places: list[Array] = []
        for row, (number, T) in enumerate(poses):
            place = compose(candidates[number].frame, T)
            is_new = all(
                apart(cells.means, place, other) > _SAME * cells.cell_size for other in places
            )
            if is_new and candidates[number].prior(T) > -math.inf:
                places.append(place)
                yield row

    starts = [*guesses, *_proposals(query, candidates)]
    rows = itertools.islice(distinct(starts), _WEIGHED)
    found = [_aligned(query.ndt, candidates, *starts[row]) for row in rows]
    found.sort(key=lambda one: -one.nats - one.prior)
    found = [found[row] for row in distinct(one[:2] for one in found)]
    return _judged(query.ndt, candidates[found[0].candidate], found) if found else None


def _proposals(query: Query, candidates: Sequence[Candidate]) -> list[tuple[int, Array]]:
    """Candidates and poses in them. Those that most matches agree on come first."""
    if (own := query.appearance) is None:
        return []
    keypoints = cache(lambda is_level: own.keypoints(is_level).most_salient(_KEYPOINTS))
    found = []
    for number in _shortlist(own, candidates):
        other = candidates[number].appearance()
        is_level = own.is_level and other.is_level
        matches = match_features(keypoints(is_level), other.keypoints(is_level), _NEIGHBOURS)
        search = level_poses if is_level else clique_poses
        poses, votes, *_ = search(matches, query.ndt.cell_size, _POSES)
        found += [(-count, number, T) for T, count in zip(poses, votes, strict=True)]
    return [(number, T) for _, number, T in sorted(found, key=lambda entry: entry[:2])]


def _shortlist(own: Appearance, candidates: Sequence[Candidate]) -> list[int]:
    if len(candidates) <= _SHORTLIST:
        return list(range(len(candidates)))
    stored = [candidate.appearance().histograms for candidate in candidates]
    differences = histogram_differences(own.histograms, np.concatenate(stored))
    least = np.minimum.reduceat(differences, np.cumsum([0, *map(len, stored)])[:-1])
    return np.argsort(least, kind="stable")[:_SHORTLIST].tolist()


def _aligned(ndt: NdtMap, candidates: Sequence[Candidate], number: int, T: Array) -> _Aligned:
    target, cells = candidates[number].surroundings(), ndt.surfaces
    T = align_coarsely(cells.balanced(SOURCE_CELLS), target, T, _REACH * target.cell_size)
    T = gauss_newton(make_problem(cells.balanced(_ALIGNED_CELLS), target.target), T, _ITERATIONS)[0]
    likelihood = PairLikelihood(ndt, target, 0.0)
    nats = float(likelihood.nats(T[None]).sum())
    return _Aligned(number, T, likelihood, nats, candidates[number].prior(T))


def _judged(ndt: NdtMap, candidate: Candidate, found: list[_Aligned]) -> Recognition:
    """The first of them, against the others and against itself slid along a corridor."""
    best, cells = found[0], ndt.surfaces
    covariance = Evidence(ndt, candidate.surroundings(), best.T).uncertainty.covariance
    slid = slid_poses(best.T, covariance, cells.means, cells.cell_size, SLIDES / 2)
    tallies = best.likelihood.tallies(np.concatenate([best.T[None], slid]))
    nats = np.r_[[one.nats for one in found], nats_of(tallies[1:]).sum(axis=1)]
    priors = np.array([*(one.prior for one in found), *map(candidate.prior, slid)])
    shared = float(tallies[0, :, :UNMAPPED].sum()) / FULL_VIEW
    return Recognition(best.candidate, best.T, best.nats, pair_odds(nats, priors, shared))
