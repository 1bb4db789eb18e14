"""What every registration method returns."""

from dataclasses import dataclass

import numpy as np

from ndt_loc.alignment.uncertainty import UNKNOWN_VARIANCE
from ndt_loc.geometry.types import Array
from ndt_loc.trust.verification import Verdict


@dataclass(frozen=True, eq=False)
class RegistrationResult:
    """Without `success`, the transform is only a best guess, and `reason` says why.

    Changes of pose are (x, y, z, rx, ry, rz) along and about the target's axes, turning about the
    source's origin, as in ROS.
    """

    T_target_source: Array
    success: bool
    reason: str
    fitness: float  # the share of overlapping cells that agree
    overlap: float  # the share of source cells with a target cell nearby
    covariance: Array  # 6x6
    unconstrained: Array  # (K, 6) unit changes of pose that the surfaces do not resist
    iterations: int  # Newton steps of d2d, p2d and indt
    confidence: float = 0.0  # the probability that the transform is right


def result_of(verdict: Verdict, iterations: int = 0) -> RegistrationResult:
    evidence, reason, confidence, _ = verdict
    _, covariance, unconstrained, _ = evidence.uncertainty
    figures = evidence.fitness, evidence.overlap, covariance, unconstrained, iterations
    return RegistrationResult(evidence.T.copy(), not reason, reason, *figures, confidence)


def failure(T: Array, reason: str) -> RegistrationResult:
    return RegistrationResult(
        T, False, reason, 0.0, 0.0, UNKNOWN_VARIANCE * np.eye(6), np.eye(6), 0
    )
