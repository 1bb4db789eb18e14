"""Whether a robot may trust a pose. Each check gives a reason when it fails."""

import math
from collections.abc import Sequence

from ndt_loc.registration.contest import merit
from ndt_loc.registration.evidence import Evidence

LEAST_CELLS = 15
TOO_FEW = "too few points"
NO_MATCH = "no match: the clouds share too little"
POOR_FIT = "poor fit: too many overlapping surfaces disagree"
IN_FREE_SPACE = "free space: one cloud has surfaces where the other saw none"
UNCONSTRAINED = "unconstrained: the shared surfaces can slide or turn"
AMBIGUOUS = "ambiguous: another pose fits nearly as well"

_LEAST_FITNESS = 0.45
_MOST_CONFLICT = 0.1
_LEAST_MERIT = math.log(9.0)
_BLIND_MERIT = math.log(25.0)  # with no free space to refute a pose, more must speak for it
_LEAST_LEAD = 0.4
_MARGIN = 0.1  # of merit and lead, for a pose to end a search early


def lead(best: Evidence, rivals: Sequence[Evidence]) -> float:
    return merit(best) - max(map(merit, rivals), default=-math.inf)


def _surplus(evidence: Evidence) -> float:
    sighted = evidence.source.emptiness or evidence.target.emptiness
    return merit(evidence) - (_LEAST_MERIT if sighted else _BLIND_MERIT)


def doubt(evidence: Evidence, rivals: Sequence[Evidence] = ()) -> str:
    """Empty if the pose passes every check."""
    if evidence.agreeing < LEAST_CELLS:
        return NO_MATCH
    if evidence.conflict > _MOST_CONFLICT:
        return IN_FREE_SPACE
    if evidence.fitness < _LEAST_FITNESS:
        return POOR_FIT
    if len(evidence.uncertainty.unconstrained):
        return UNCONSTRAINED
    if _surplus(evidence) < 0:
        return NO_MATCH
    return AMBIGUOUS if lead(evidence, rivals) < _LEAST_LEAD else ""


def is_beyond_doubt(ranked: Sequence[Evidence]) -> bool:
    if not ranked or min(_surplus(ranked[0]), lead(ranked[0], ranked[1:]) - _LEAST_LEAD) < _MARGIN:
        return False
    return ranked[0].conflict < 0.7 * _MOST_CONFLICT and not doubt(ranked[0])


def is_plausible(evidence: Evidence) -> bool:
    """The surfaces fit well, whether or not they are enough to prove the pose."""
    return evidence.fitness > _LEAST_FITNESS and evidence.conflict < _MOST_CONFLICT
