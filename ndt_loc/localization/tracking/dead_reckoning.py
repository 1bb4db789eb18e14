"""The base's motion by odometry: since the last update, and since the last piece of evidence."""

import numpy as np

from ndt_loc.alignment.with_prior import Belief, odometry_jumped
from ndt_loc.geometry.transforms import between, compose, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.localization.filter.motion import MotionModel, propagate
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.frame import Observation


class DeadReckoning:
    def __init__(self, parameters: TrackerParameters) -> None:
        self.model = MotionModel(parameters)
        self.calibration: Calibration | None = None
        self.latest: Observation | None = None
        self.step = np.eye(4)  # since the last update
        self.begin_piece()

    @property
    def has_moved(self) -> bool:
        travel, turn = pose_distance(np.eye(4), self.step)
        return (
            travel >= self.model.parameters.update_min_d
            or turn >= self.model.parameters.update_min_a
        )

    @property
    def since_piece(self) -> Belief:
        """Up to the last update."""
        return Belief(self._motion[0], self._noise[0])

    def begin_piece(self) -> None:
        self._motion, self._noise = np.eye(4)[None].copy(), np.zeros((1, 6, 6))

    def add(self, observation: Observation) -> Array | None:
        """Returns the step, and leaves it out, if no robot could have made it."""
        previous, self.latest = self.latest, observation
        if previous is None:
            return None
        step = between(previous.T_odom_base, observation.T_odom_base)
        if odometry_jumped(
            step, observation.stamp - previous.stamp, self.model.parameters.max_speed
        ):
            return step
        # An observation that has the map's measured mount comes from the robot that made it.
        known = self.calibration and self.calibration.of_camera_at(observation.T_base_sensor)
        if known and max(pose_distance(known.mount, observation.T_base_sensor)) < 1e-5:
            step, self.model.is_calibrated = known.corrected_step(step), True
        self.step = compose(self.step, step)
        return None

    def add_blindly(self, T_odom_base: Array) -> None:
        """Odometry that came with no view."""
        assert self.latest
        self.step = compose(self.step, between(self.latest.T_odom_base, T_odom_base))
        self.latest = self.latest._replace(T_odom_base=T_odom_base)

    def take_step(self, sigma_along: float = 0.0) -> Belief:
        """The step since the last update, with its covariance. This is the next update."""
        step, self.step = self.step, np.eye(4)
        noise = self.model.covariance(step, sigma_along)
        propagate(self._motion, self._noise, step, noise)
        return Belief(step, noise)
