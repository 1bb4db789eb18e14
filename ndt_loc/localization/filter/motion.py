"""Odometry motion models: the covariance of a step of the base, and beliefs that move by it."""

import math

import numpy as np

from ndt_loc.geometry.linear import product
from ndt_loc.geometry.transforms import compose, lever_jacobian, pose_distance, set_pose, yaw_of
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import rotate, rotation_of, translation_of
from ndt_loc.jit import kernel
from ndt_loc.localization.parameters import TrackerParameters

_LEAST_VARIANCE = 0.002**2  # per update, in m² and rad², so that the filter never freezes
_SHORTEST_HEADING = 0.01  # m; a shorter step has no direction worth the name
_IDENTITY = np.eye(4)
# Good wheels' errors are systematic, so their variance grows with the way, at any frame rate.
_PER_METRE, _PER_RADIAN = np.array([[0.03] * 3 + [0.015] * 3, [0.01] * 3 + [0.03] * 3]) ** 2
_SWAY = np.array([0.0, 0.0, 0.003, 0.005, 0.005, 0.0]) ** 2  # of a base on a floor, per update
_SCALE_ERROR, _CALIBRATED_SCALE_ERROR = 0.03, 0.005  # share of the travel
_FIRST_SHARE, _LEAST_SHARE = 0.1, 0.002  # of the alphas' variance, as it is learnt
_LEARNING_RATE = 0.1  # so the share follows about the last ten updates


class MotionModel:
    """AMCL's alphas say how bad odometry may be. How much of that it really is, is learnt from
    the corrections that views make, since good wheels can carry a robot across an empty hall."""

    def __init__(self, parameters: TrackerParameters) -> None:
        self.parameters, self.share, self.is_calibrated = parameters, _FIRST_SHARE, False

    def covariance(self, step: Array, sigma_along: float = 0.0) -> Array:
        """Along the axes of the step's start. An error of scale adds to itself, so it widens a
        pose that is already uncertain along the way, by `sigma_along`, in proportion to the way."""
        travel, turn = pose_distance(_IDENTITY, step)
        least = travel * _PER_METRE + turn * _PER_RADIAN + _LEAST_VARIANCE
        if self.parameters.planar:
            least += _SWAY
        covariance = self.share * stated_covariance(step, self.parameters) + np.diag(least)
        scale_error = _CALIBRATED_SCALE_ERROR if self.is_calibrated else _SCALE_ERROR
        growth = 2 * sigma_along * scale_error / (travel + 1e-9)
        covariance[:3, :3] += growth * step[:3, 3:] * step[:3, 3]
        return covariance

    def learn(self, correction: Array, explained: Array) -> None:
        """A right model expects a correction's square to be the variance that it took away."""
        squares, expected = correction**2, explained.diagonal()
        axes = ([0, 1], [5]) if self.parameters.planar else ([0, 1, 2], [3, 4, 5])
        ratio = max(squares[own].sum() / (expected[own].sum() + _LEAST_VARIANCE) for own in axes)
        growth = 1 + _LEARNING_RATE * (min(ratio, 30.0) - 1)
        self.share = min(max(self.share * growth, _LEAST_SHARE), 1.0)

    def forget(self) -> None:
        """Where nothing is mapped, the floor may be of another kind too."""
        self.share = max(self.share, _FIRST_SHARE)

    def distrust(self) -> None:
        """With no view to check it, odometry is as bad as it is stated to be."""
        self.share = 1.0


def stated_covariance(step: Array, p: TrackerParameters) -> Array:
    """By the alphas alone, linearized."""
    if not p.planar:
        travel, turn = pose_distance(_IDENTITY, step)
        shift = p.alpha3 * travel**2 + p.alpha4 * turn**2
        swing = p.alpha1 * turn**2 + p.alpha2 * travel**2
        return np.diag([shift, shift, shift, swing, swing, swing])
    model = _PLANAR_MODELS[p.robot_model_type]
    heading, errors = model(step[0, 3], step[1, 3], yaw_of(step), p)
    cos, sin = math.cos(heading), math.sin(heading)
    axes = np.array([[cos, sin, 0, 0, 0, 0], [-sin, cos, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1.0]])
    changes = np.array(errors) @ axes
    return changes.T @ changes


Errors = list[tuple[float, float, float]]  # independent ones: forward, sideways and in heading


def _differential(x: float, y: float, yaw: float, p: TrackerParameters) -> tuple[float, Errors]:
    """Turn, drive, turn (Probabilistic Robotics, table 5.6). Reversing is a negative drive."""
    travel = math.copysign(math.hypot(x, y), x)
    heading = math.atan2(y / travel, x / travel) if travel else 0.0
    # Between two updates a base turns one way. A step further aside than that is a slip, and not a
    # swing out and back, which would spread the particles all round.
    first = (
        min(max(heading, min(yaw, 0.0)), max(yaw, 0.0)) if abs(travel) >= _SHORTEST_HEADING else 0.0
    )
    second = yaw - first
    before, after = (
        math.sqrt(p.alpha1 * turn**2 + p.alpha2 * travel**2) for turn in (first, second)
    )
    driven = math.sqrt(p.alpha3 * travel**2 + p.alpha4 * (first**2 + second**2))
    slip = travel * math.sin(heading - first)
    return heading, [(0, travel * before, before), (0, 0, after), (driven, 0, 0), (0, slip, 0)]


def _omnidirectional(x: float, y: float, yaw: float, p: TrackerParameters) -> tuple[float, Errors]:
    travel = math.hypot(x, y)
    forward = math.sqrt(p.alpha3 * travel**2 + p.alpha4 * yaw**2)
    sideways = math.sqrt(p.alpha5 * travel**2 + p.alpha4 * yaw**2)
    turn = math.sqrt(p.alpha1 * yaw**2 + p.alpha2 * travel**2)
    return math.atan2(y, x), [(forward, 0, 0), (0, sideways, 0), (0, 0, turn)]


_PLANAR_MODELS = {
    "differential": _differential,
    "omnidirectional": _omnidirectional,
    "nav2_amcl::DifferentialMotionModel": _differential,
    "nav2_amcl::OmniMotionModel": _omnidirectional,
}


@kernel
def propagate(poses: Array, covariances: Array, step: Array, noise: Array) -> None:
    """Moves uncertain poses in place, by a step with this covariance."""
    turn = np.zeros((6, 6))
    for k in range(len(poses)):
        lever = lever_jacobian(rotate(rotation_of(poses[k]), translation_of(step)))
        for a in range(3):
            for b in range(3):
                turn[a, b] = turn[3 + a, 3 + b] = poses[k, a, b]
        carried = product(lever, product(covariances[k], lever.T.copy()))
        added = product(turn, product(noise, turn.T.copy()))
        for a in range(6):
            for b in range(6):
                covariances[k, a, b] = carried[a, b] + added[a, b]
        after = compose(poses[k], step)
        set_pose(poses[k], rotation_of(after), translation_of(after))
