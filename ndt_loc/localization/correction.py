"""The measurement update of one hypothesis."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from ndt_loc.features.iron import Features
from ndt_loc.geometry.types import Array
from ndt_loc.localization.hypothesis import Hypothesis
from ndt_loc.localization.landmarks import Sighting
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.weights import keypoint_weights, overlap_weights
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.evidence import Evidence
from ndt_loc.registration.guided import align, fuse, reach_of

_LEAST_CELLS = 15
_LEAST_FITNESS = 0.35
_GOOD_FITNESS = 0.6
_MOST_CONFLICT = 0.25
_MOST_SURPRISE = 60.0  # squared Mahalanobis distance, far out in the tail for six dimensions
_OVERLAP_CELLS = 32
_GATE_CELLS = (4.0, 20.0)  # least and most distance at which a keypoint is looked for
_INTRUDER_WEIGHT = 0.4  # people stand in free space all the time, but nobody sees through a wall


class Verdict(Enum):
    FITS = ""
    EMPTY = "too few points in view"
    UNMAPPED = "the view is outside the mapped area"
    CONTRADICTS = "the view contradicts the map"
    JUMPS = "the view fits only far from the predicted pose"


class Correction(NamedTuple):
    verdict: Verdict
    evidence: Evidence
    quality: float
    sighting: Sighting | None


def judge(evidence: Evidence) -> Verdict:
    if len(evidence.source.surfaces.means) < _LEAST_CELLS:
        return Verdict.EMPTY
    against = evidence.seen_through + _INTRUDER_WEIGHT * evidence.intruding
    if against >= max(_LEAST_CELLS, _MOST_CONFLICT * (against + evidence.agreeing)):
        return Verdict.CONTRADICTS
    if evidence.agreeing < _LEAST_CELLS:
        return Verdict.UNMAPPED
    return Verdict.FITS if evidence.fitness >= _LEAST_FITNESS else Verdict.CONTRADICTS


def quality(evidence: Evidence) -> float:
    """From -1 for a view that the map refutes, through 0 for no telling, to 1."""
    return evidence.explained - evidence.conflict


class Corrector:
    def __init__(self, prepared: PreparedMap, parameters: TrackerParameters) -> None:
        self.map, self.landmarks = prepared.ndt, prepared.landmarks
        self._parameters = parameters

    def correct(
        self, hypothesis: Hypothesis, view: NdtMap, keypoints: Features, doubtful: bool
    ) -> Correction:
        """Weigh the particles, refine their mean and resample. `view` is in the base frame."""
        reach = reach_of(hypothesis.belief, view)
        least, most = (cells * self.map.cell_size for cells in _GATE_CELLS)
        gate = most if doubtful else min(least + reach, most)
        sighting = self.landmarks.sight(keypoints, hypothesis.belief.pose, gate)
        weights = self._weights(hypothesis.poses, view, sighting)
        start = hypothesis.weighted_mean(weights)
        if not self._parameters.refine:
            hypothesis.resample(weights)
            evidence = Evidence(view, self.map, start)
            verdict = Verdict.FITS if sighting else judge(evidence)
            return Correction(verdict, evidence, quality(evidence), sighting)
        evidence = self._best_alignment(view, start, reach, sighting, hypothesis.belief.pose)
        verdict = judge(evidence)
        posterior, surprise = fuse(hypothesis.prior, evidence)
        if verdict is Verdict.FITS and surprise > _MOST_SURPRISE:
            stayed = Evidence(view, self.map, hypothesis.belief.pose)
            return Correction(Verdict.JUMPS, evidence, quality(stayed), sighting)
        if verdict is Verdict.FITS:
            hypothesis.resample(weights, posterior)
        return Correction(verdict, evidence, quality(evidence), sighting)

    def _weights(self, poses: Array, view: NdtMap, sighting: Sighting | None) -> Array:
        rho = self._parameters.rho
        if sighting:
            inliers = sighting.inliers
            weights = keypoint_weights(
                poses, inliers.source_positions, inliers.target_positions, rho
            )
        else:
            means = view.surfaces.thinned(_OVERLAP_CELLS).means
            weights = overlap_weights(poses, means, self.map.target, rho)
        return np.maximum(weights, 1e-300)

    def _best_alignment(
        self, view: NdtMap, start: Array, reach: float, sighting: Sighting | None, predicted: Array
    ) -> Evidence:
        """From the particles' mean; unless that fits well, also from coarser cells and by IRON."""
        best = align(view, self.map, start)
        sure = reach < 2 * self.map.cell_size or best.overlap > 0.8
        if sure and judge(best) is Verdict.FITS and best.fitness >= _GOOD_FITNESS:
            return best
        others = [align(view, self.map, predicted, coarse_levels=1)]
        if sighting:
            others.append(align(view, self.map, sighting.T_map_view))
        return max([best, *others], key=quality)
