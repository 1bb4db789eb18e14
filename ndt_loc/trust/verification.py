"""Whether a robot may trust a registration, and if not, why not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.evidence import Evidence
from ndt_loc.trust.likelihood import INTRUDING
from ndt_loc.trust.odds import AMBIGUOUS
from ndt_loc.trust.pair_likelihood import PairLikelihood

LEAST_CELLS = 15  # that a cloud must have, and that must agree
TOO_FEW = "too few points"
NO_MATCH = "no match: the clouds share too little"
POOR_FIT = "poor fit: too many overlapping surfaces disagree"
IN_FREE_SPACE = "free space: one cloud has surfaces where the other saw none"
UNCONSTRAINED = "unconstrained: the shared surfaces can slide or turn"

_SUCCESS = 0.9  # confidence


class Verdict(NamedTuple):
    evidence: Evidence
    reason: str  # empty if the pose may be trusted
    confidence: float = 0.0
    fits: bool = False  # whether or not the surfaces are enough to prove the pose


def verify(
    likelihood: PairLikelihood, evidence: Evidence, rivals: Sequence[Evidence] = ()
) -> Verdict:
    if evidence.agreeing < LEAST_CELLS:
        return Verdict(evidence, NO_MATCH)
    poses = np.array([entry.T for entry in (evidence, *rivals)])
    odds, nats = likelihood.weigh(poses, evidence.uncertainty.covariance)
    if nats.sum() <= 0:
        reason = IN_FREE_SPACE if nats.argmin() == INTRUDING else POOR_FIT
        return Verdict(evidence, reason, odds.confidence)
    if len(evidence.uncertainty.unconstrained):
        return Verdict(evidence, UNCONSTRAINED, 0.0, True)
    rejection = AMBIGUOUS if odds.elsewhere > odds.unmapped else NO_MATCH
    return Verdict(
        evidence, "" if odds.confidence >= _SUCCESS else rejection, odds.confidence, True
    )
