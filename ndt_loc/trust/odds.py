"""From the likelihoods of all poses that were found to the odds that one of them is right.

The other explanation is a place that is not in the map. What such places look like is known only
from the map's own: where a second one fits well too, an unmapped one may fit better still.
"""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.types import Array

AMBIGUOUS = "ambiguous: another pose fits nearly as well"
AMBIGUOUS_ELSEWHERE = "ambiguous: a place that is not in the map could look the same"
TOO_LITTLE_STRUCTURE = "too little structure: the view's surfaces can slide or turn"
NOT_IN_MAP = "not in this map: no pose explains enough of the view"

# Nats, measured by benchmarks/calibration.py.
UNMAPPED_PLACE, LIKE_RUNNER_UP, WORST_RUNNER_UP = 17.5, 0.6, -11.2
# A robot that was in the map is likelier to be among new things than carried out of it.
_STAYS_IN_MAP = 50.0
# Two clouds that are given as a pair are likelier to show one place than a view and a map are.
_OTHER_PLACE_OF_A_PAIR = 7.0
SLIDES = np.array([3.5, -3.5, 7.0, -7.0])  # rivals along the direction held least, in cell sizes


class Odds(NamedTuple):
    """Logs of probabilities."""

    weights: Array  # of each pose
    right: float  # of the best pose and those beside it
    elsewhere: float  # of all other poses
    unmapped: float

    @property
    def log_odds(self) -> float:
        return self.right - float(np.logaddexp(self.elsewhere, self.unmapped))

    @property
    def confidence(self) -> float:
        return float(np.exp(self.right))


def unmapped_likelihood(runner_up: float, views: float) -> float:
    """For this many views' worth of surfaces. Over a long way all wrong places fit badly, so
    the best must then fit well in itself."""
    worst = WORST_RUNNER_UP * min(views, 1 / max(views, 1e-9))
    return UNMAPPED_PLACE + LIKE_RUNNER_UP * max(runner_up, worst)


def odds_of(scores: Array, priors: Array, beside_best: Array, far: Array, views: float) -> Odds:
    """`scores` are as `Model.scores` gives them, with the best pose first. A rival gets the benefit
    of the doubt where it is not mapped. `beside_best` marks the poses that count as the first,
    and `far` those that lay the view on other surfaces."""
    likelihoods, hopes = scores.T
    weights = priors + np.where(beside_best, likelihoods, hopes)
    unmapped = unmapped_likelihood(likelihoods[far].max(initial=-np.inf), views)
    unmapped -= _STAYS_IN_MAP * (priors[0] > 0)
    return _normalized(weights, beside_best, unmapped)


def pair_odds(likelihoods: Array, priors: Array, shared: float) -> Odds:
    """Of the first of some distinct poses between two clouds, which share this much of a view.
    Another place can resemble them only as far as they are compared."""
    runner_up = max(likelihoods[1:].max(), WORST_RUNNER_UP * shared)
    other_place = _OTHER_PLACE_OF_A_PAIR * shared + LIKE_RUNNER_UP * runner_up
    return _normalized(likelihoods + priors, np.arange(len(priors)) == 0, other_place)


def _normalized(weights: Array, beside_best: Array, unmapped: float) -> Odds:
    right, elsewhere = (
        np.logaddexp.reduce(weights[rows], initial=-np.inf) for rows in (beside_best, ~beside_best)
    )
    total = np.logaddexp.reduce([right, elsewhere, unmapped])
    return Odds(weights - total, right - total, elsewhere - total, unmapped - total)
