"""Following the one particle that holds the belief, from frame to frame."""

import numpy as np

from ndt_loc.geometry.transforms import change_between, place
from ndt_loc.geometry.types import Array
from ndt_loc.localization.motion import propagate
from ndt_loc.localization.sampling import root
from ndt_loc.registration.guided import Belief
from ndt_loc.registration.likelihood import (
    CLOSE,
    EXACT,
    UNMAPPED,
    Field,
    log_likelihoods,
    outcome_shares,
)
from ndt_loc.registration.probe import Probe
from ndt_loc.registration.refinement import refine

_ALIGNING_CELLS, _CHECKING_CELLS, _PIXEL_CELLS = 500, 100, 30
_BASIN = 1.5  # cell sizes from which alignment finds its way
_MOST_STARTS = 150
_CLEARLY_BETTER = 8.0  # nats


class Follower:
    def __init__(self, belief: Belief) -> None:
        self._pose, self._covariance = belief.pose[None].copy(), belief.covariance[None].copy()
        self.predicted = self.belief
        self.overlap, self.fitness = 1.0, 1.0  # shares of the view: mapped; and of that, agreeing

    @property
    def belief(self) -> Belief:
        return Belief(self._pose[0].copy(), self._covariance[0].copy())

    def predict(self, step: Array, noise: Array) -> None:
        propagate(self._pose, self._covariance, step, noise)
        self.predicted = self.belief

    def correct(self, probe: Probe, field: Field) -> None:
        refine(probe.sample(_ALIGNING_CELLS), field, self._pose, self._covariance, True, False)
        self.check(probe, field)

    def check(self, probe: Probe, field: Field) -> None:
        shares = outcome_shares(probe.sample(_CHECKING_CELLS), field, self._pose[0])
        self.overlap = float(1.0 - shares[UNMAPPED])
        self.fitness = float((shares[EXACT] + shares[CLOSE] + 0.05) / (self.overlap + 0.05))

    def explained_pixels(self, probe: Probe, counts: Array, field: Field) -> float:
        """The share of a view's points that agree. A near person is few cells but most points."""
        shares = outcome_shares(
            probe._replace(weights=counts).sample(_PIXEL_CELLS), field, self._pose[0]
        )
        return float(shares[EXACT] + shares[CLOSE])

    def sigma_along(self, step: Array) -> float:
        way = self._pose[0, :3, :3] @ step[:3, 3]
        return float(np.sqrt(way @ self._covariance[0, :3, :3] @ way / (way @ way + 1e-12)))

    def stay_predicted(self) -> None:
        """A view that does not fit must not move the pose."""
        self._pose[0], self._covariance[0] = self.predicted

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
            self._pose[0], self._covariance[0] = poses[best], spread
            self.correct(probe, field)
