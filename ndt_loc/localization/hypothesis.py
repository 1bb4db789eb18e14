"""One mode of the belief: a cluster of particles that is moved, weighed and resampled."""

import numpy as np

from ndt_loc.geometry.transforms import moved, planar_pose, yaw_of
from ndt_loc.geometry.types import Array
from ndt_loc.localization import particles
from ndt_loc.localization.motion import sample_steps
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.registration.guided import Belief

_PLANAR_AXES = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])
# Floors are uneven and mounts are inexact: height and tilt may give this much in a single view.
_PLANAR_SLACK = np.diag(np.array([0.0, 0.0, 0.03, 0.03, 0.03, 0.0]) ** 2)


class Hypothesis:
    """`mass` is its share of the whole belief. Between updates its particles weigh the same."""

    def __init__(
        self, belief: Belief, mass: float, parameters: TrackerParameters, rng: np.random.Generator
    ) -> None:
        self._parameters, self._rng = parameters, rng
        self.mass = mass
        self.belief = self._allowed(belief, belief.pose[2, 3])
        self.poses = particles.draw(self.belief, parameters.max_particles, rng)
        self.resample(np.ones(len(self.poses)), self.belief)

    @property
    def prior(self) -> Belief:
        """The belief to fuse a view with."""
        pose, covariance = self.belief
        return Belief(pose, covariance + _PLANAR_SLACK if self._parameters.planar else covariance)

    def propagate(self, step: Array) -> None:
        noise = particles.exact_noise(particles.deviations(self.belief.pose, self.poses), self._rng)
        self.poses = self.poses @ sample_steps(step, noise, self._parameters)
        predicted = self._allowed(
            Belief(self.belief.pose @ step, np.eye(6)), self.belief.pose[2, 3]
        )
        # Their mean would fall short of the odometry, as it cuts the arc that they spread along.
        self.belief = particles.moments(self.poses, predicted.pose)._replace(pose=predicted.pose)

    def weighted_mean(self, weights: Array) -> Array:
        changes = particles.deviations(self.belief.pose, self.poses)
        return moved(self.belief.pose, weights @ changes / weights.sum())

    def resample(self, weights: Array, goal: Belief | None = None) -> None:
        """Draw by weight. With a goal, the survivors then move to its mean and covariance."""
        p, changes = self._parameters, particles.deviations(self.belief.pose, self.poses)
        if goal:
            goal = self._allowed(goal, self.belief.pose[2, 3])
            shape = particles.whitened(changes)
            changes = shape @ particles.root(goal.covariance)
        limits = p.min_particles, p.max_particles
        drawn = particles.kld_resample(changes, weights, limits, p.pf_err, p.pf_z, self._rng)
        if goal:
            self.poses, self.belief = particles.transport(shape[drawn], goal, self._rng), goal
        else:
            self.poses = self.poses[drawn]
            self.belief = particles.moments(self.poses, self.belief.pose)

    def _allowed(self, belief: Belief, height: float) -> Belief:
        if not self._parameters.planar:
            return belief
        pose = planar_pose(belief.pose[0, 3], belief.pose[1, 3], yaw_of(belief.pose), height)
        return Belief(pose, belief.covariance * np.outer(_PLANAR_AXES, _PLANAR_AXES))
