"""Following the one particle that holds the belief, from frame to frame."""

import numpy as np

from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import change_between, place
from ndt_loc.geometry.types import Array
from ndt_loc.localization.filter.motion import MotionModel, propagate
from ndt_loc.localization.filter.refinement import refine
from ndt_loc.localization.filter.sampling import root
from ndt_loc.localization.tracking import estimate
from ndt_loc.trust.likelihood import (
    CLOSE,
    EXACT,
    UNMAPPED,
    Field,
    log_likelihoods,
    outcome_shares,
)
from ndt_loc.trust.probe import Probe

_ALIGNING_CELLS, _CHECKING_CELLS, _PIXEL_CELLS = 260, 80, 24  # samples of a view, for each use
_SUDDEN_LOSS = 0.15  # of fitness, from one view to the next
_POOR_FITNESS = 0.5  # the share of mapped cells that must agree
_LEAST_OVERLAP, _LEAP_OVERLAP = 0.25, 0.5  # to move the pose at all, and surprisingly far
_MOST_SURPRISE = 17.0  # squared Mahalanobis distance: the last hundredth, in six dimensions
_BASIN = 1.5  # cell sizes from which alignment finds its way
_MOST_STARTS = 150  # alignments after a slip
_CLEARLY_BETTER = 8.0  # nats
_DEGRADED_SIGMA, _LOST_SIGMA = 2.0, 3.5  # cell sizes


class Follower:
    def __init__(self, belief: Belief, is_given: bool) -> None:
        """A pose that `is_given` has not been seen to fit."""
        self._pose, self._covariance = belief.pose[None].copy(), belief.covariance[None].copy()
        self.predicted, self._is_given, self._least_sigma = self.belief, is_given, self.sigma
        # Shares of the view: what is mapped; of that, what agrees; and of its points, what agrees.
        self.overlap, self.fitness, self._explained = 1.0, 1.0 if is_given else _POOR_FITNESS, 1.0
        self.fit_has_dropped = False  # whether the fit has suddenly got worse

    @property
    def belief(self) -> Belief:
        return Belief(self._pose[0].copy(), self._covariance[0].copy())

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self._covariance[0].diagonal()[:3].sum()))

    @property
    def may_have_slipped(self) -> bool:
        return self.fit_has_dropped or self.fitness < _POOR_FITNESS

    def sigma_along(self, step: Array) -> float:
        way = self._pose[0, :3, :3] @ step[:3, 3]
        return float(np.sqrt(way @ self._covariance[0, :3, :3] @ way / (way @ way + 1e-12)))

    def has_drifted(self, cell_size: float) -> bool:
        """A pose that a user gave as rough may stay as rough."""
        self._least_sigma = min(self._least_sigma, self.sigma)
        return self.sigma > _LOST_SIGMA * cell_size + self._least_sigma

    def trouble(self, cell_size: float) -> str:
        if self.overlap < _LEAST_OVERLAP:
            return estimate.UNMAPPED
        if min(self.fitness, self._explained) < _POOR_FITNESS:
            return estimate.POOR_FIT
        return estimate.UNCERTAIN if self.sigma > _DEGRADED_SIGMA * cell_size else ""

    def predict(self, step: Array, noise: Array) -> None:
        propagate(self._pose, self._covariance, step, noise)
        self.predicted = self.belief

    def correct(self, probe: Probe, counts: Array, field: Field, motion: MotionModel) -> None:
        """`counts` are the points in each of the probe's cells."""
        before, (predicted, wide) = self.fitness, self.predicted
        self._align(probe, field)
        self.fit_has_dropped = self.fitness < before - _SUDDEN_LOSS
        # A person close by is few cells, but most points.
        by_points = probe._replace(weights=counts).sample(_PIXEL_CELLS)
        self._explained = float(outcome_shares(by_points, field, self._pose[0])[: CLOSE + 1].sum())
        change = change_between(predicted, self._pose[0])
        is_leap = change @ np.linalg.solve(wide, change) > _MOST_SURPRISE
        if self.overlap < _LEAST_OVERLAP:
            motion.forget()
        # The rim of a map, or a view that does not fit, would pull the pose astray.
        if self.fitness < _POOR_FITNESS or self.overlap < (
            _LEAP_OVERLAP if is_leap else _LEAST_OVERLAP
        ):
            self._pose[0], self._covariance[0] = self.predicted
        elif not self._is_given:
            motion.learn(change, wide - self._covariance[0])
        self._is_given = False

    def look_nearby(
        self, probe: Probe, field: Field, slip: Array, rng: np.random.Generator
    ) -> None:
        """Align from all over the prediction's spread, plus `slip`. `probe` is complete."""
        spread, basin = self.predicted.covariance + slip, _BASIN * field.surfaces.cell_size
        lever = np.sqrt(np.vdot(probe.means, probe.means) / len(probe.means))
        widths = np.sqrt(spread.diagonal()) * np.repeat([1.0, lever], 3) / basin
        count = int(min(3 * np.prod(np.maximum(1.5 * widths, 1.0)), _MOST_STARTS))
        changes = np.vstack([np.zeros(6), rng.standard_normal((count, 6))]) @ root(spread)
        poses = np.concatenate([self._pose, place(self.predicted.pose, changes)])
        narrowing = 1 / np.maximum(widths, 1.0)
        each = np.tile(spread * np.outer(narrowing, narrowing), (len(poses) - 1, 1, 1))
        refine(probe.sample(_CHECKING_CELLS), field, poses[1:], each, False, True)
        apart = np.array([change_between(self.predicted.pose, pose) for pose in poses])
        scores = log_likelihoods(probe.sample(2 * _CHECKING_CELLS), field, poses)
        scores -= 0.5 * np.einsum("ki,ik->k", apart, np.linalg.solve(spread, apart.T))
        best = int(scores.argmax())
        if scores[best] > max(scores[0] + _CLEARLY_BETTER, 0.0):
            self._pose[0], self._covariance[0], self._explained = poses[best], spread, 1.0
            self._align(probe, field)

    def _align(self, probe: Probe, field: Field) -> None:
        refine(probe.sample(_ALIGNING_CELLS), field, self._pose, self._covariance, True, False)
        shares = outcome_shares(probe.sample(_CHECKING_CELLS), field, self._pose[0])
        self.overlap = float(1.0 - shares[UNMAPPED])
        self.fitness = float((shares[EXACT] + shares[CLOSE] + 0.05) / (self.overlap + 0.05))
