"""AMCL's motion models: how bad a step of odometry may be, by the alphas that a user states."""

import math

import numpy as np

from ndt_loc.geometry.transforms import pose_distance, yaw_of
from ndt_loc.geometry.types import Array
from ndt_loc.motion.parameters import MotionParameters

_SHORTEST_HEADING = 0.01  # m; a shorter step has no direction worth the name
_IDENTITY = np.eye(4)


def stated_covariance(step: Array, p: MotionParameters) -> Array:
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


def _differential(x: float, y: float, yaw: float, p: MotionParameters) -> tuple[float, Errors]:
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


def _omnidirectional(x: float, y: float, yaw: float, p: MotionParameters) -> tuple[float, Errors]:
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
