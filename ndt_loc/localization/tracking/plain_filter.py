"""The IRON paper's filter: particles that are weighed and resampled, and never aligned."""

import numpy as np

from ndt_loc.alignment.with_prior import Belief, reach_of
from ndt_loc.geometry.transforms import place
from ndt_loc.geometry.types import Array
from ndt_loc.localization.filter import sampling
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracking.weights import keypoint_weights, overlap_weights
from ndt_loc.motion.kinematics import deviations
from ndt_loc.ndt.map import NdtMap

_OVERLAP_CELLS = 64  # of a view, that weigh each particle
_GATE_CELLS = (4.0, 20.0)  # least and most distance at which a keypoint is looked for
_PROOFS = 4.0, 10.0  # independent ones that a view's keypoints, and its cells, are worth


class PlainFilter:
    def __init__(
        self, belief: Belief, parameters: TrackerParameters, rng: np.random.Generator
    ) -> None:
        self._parameters, self._rng, self.belief = parameters, rng, belief
        self.poses = sampling.draw(belief, parameters.max_particles, rng)

    def predict(self, step: Array, noise: Array) -> None:
        draws = sampling.exact_noise(deviations(self.belief.pose, self.poses), self._rng)
        self.poses = self.poses @ place(step, draws @ sampling.root(noise))
        self.belief = sampling.moments(self.poses, self.belief.pose @ step)

    def correct(self, view: NdtMap, prepared: PreparedMap) -> None:
        p, changes = self._parameters, deviations(self.belief.pose, self.poses)
        weights, limits = self._weights(view, prepared), (p.min_particles, p.max_particles)
        drawn = sampling.kld_resample(changes, weights, limits, p.pf_err, p.pf_z, self._rng)
        self.poses = self.poses[drawn]
        self.belief = sampling.moments(self.poses, self.belief.pose)

    def _weights(self, view: NdtMap, prepared: PreparedMap) -> Array:
        rho, landmarks = self._parameters.rho, prepared.landmarks
        least, most = (cells * prepared.ndt.cell_size for cells in _GATE_CELLS)
        gate = min(least + reach_of(self.belief, view), most)
        means = view.surfaces.balanced(_OVERLAP_CELLS).means
        logs = _PROOFS[1] * np.log(
            overlap_weights(self.poses, means, prepared.ndt.target, rho) + 1e-9
        )
        if fit := landmarks.match(landmarks.keypoints_of(view), self.belief.pose, gate):
            seen, known = fit.inliers.source_positions, fit.inliers.target_positions
            logs += _PROOFS[0] * np.log(keypoint_weights(self.poses, seen, known, rho) + 1e-9)
        return np.exp(logs - logs.max())
