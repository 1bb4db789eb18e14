"""Odometry motion models: a step of the base, and standard normal noise, to one step a particle."""

import math

import numpy as np

from ndt_loc.geometry.transforms import place, pose_distance, yaw_of
from ndt_loc.geometry.types import Array
from ndt_loc.localization.parameters import TrackerParameters

_LEAST_VARIANCE = 0.002**2  # per update, in m² and rad², so that the filter never freezes
_SHORTEST_HEADING = 0.01  # m; a shorter step has no direction worth the name
_IDENTITY = np.eye(4)


def sample_steps(step: Array, noise: Array, parameters: TrackerParameters) -> Array:
    """(N, 4, 4) noisy versions of a step, from (N, 6) standard normal draws."""
    if not parameters.planar:
        return _six_dof(step, noise, parameters)
    omnidirectional = "omni" in parameters.robot_model_type.lower()
    model = _omnidirectional if omnidirectional else _differential
    changes = np.zeros_like(noise)
    changes[:, [0, 1, 5]] = model(step[0, 3], step[1, 3], yaw_of(step), noise, parameters)
    changes[:, :2] += math.sqrt(_LEAST_VARIANCE) * noise[:, 3:5]
    return place(_IDENTITY, changes)


def _six_dof(step: Array, noise: Array, p: TrackerParameters) -> Array:
    travel, turn = pose_distance(_IDENTITY, step)
    shift = p.alpha3 * travel**2 + p.alpha4 * turn**2 + _LEAST_VARIANCE
    swing = p.alpha1 * turn**2 + p.alpha2 * travel**2 + _LEAST_VARIANCE
    return place(step, noise * np.sqrt([shift, shift, shift, swing, swing, swing]))


def _differential(x: float, y: float, yaw: float, noise: Array, p: TrackerParameters) -> Array:
    """Turn, drive, turn (Probabilistic Robotics, table 5.6). Reversing is a negative drive."""
    travel = math.copysign(math.hypot(x, y), x)
    heading = math.atan2(y / travel, x / travel) if travel else 0.0
    # Between two updates a base turns one way. A step further aside than that is a slip, and not a
    # swing out and back, which would spread the particles all round.
    first = (
        min(max(heading, min(yaw, 0.0)), max(yaw, 0.0)) if abs(travel) >= _SHORTEST_HEADING else 0.0
    )
    second = yaw - first
    from_travel = p.alpha2 * travel**2 + _LEAST_VARIANCE / 2
    first_error = noise[:, 0] * math.sqrt(p.alpha1 * first**2 + from_travel)
    second_error = noise[:, 1] * math.sqrt(p.alpha1 * second**2 + from_travel)
    driven = travel + noise[:, 2] * math.sqrt(
        p.alpha3 * travel**2 + p.alpha4 * (first**2 + second**2)
    )
    # The sideways error is linearized: the mean of cos(error) would shorten every step.
    forward, sideways = driven, travel * (first_error + noise[:, 5] * math.sin(heading - first))
    return _along(heading, forward, sideways, yaw + first_error + second_error)


def _omnidirectional(x: float, y: float, yaw: float, noise: Array, p: TrackerParameters) -> Array:
    travel = math.hypot(x, y)
    forward = travel + noise[:, 0] * math.sqrt(p.alpha3 * travel**2 + p.alpha4 * yaw**2)
    sideways = noise[:, 1] * math.sqrt(p.alpha5 * travel**2 + p.alpha4 * yaw**2)
    turn = yaw + noise[:, 2] * math.sqrt(p.alpha1 * yaw**2 + p.alpha2 * travel**2 + _LEAST_VARIANCE)
    return _along(math.atan2(y, x), forward, sideways, turn)


def _along(heading: float, forward: Array, sideways: Array, turn: Array) -> Array:
    cos, sin = math.cos(heading), math.sin(heading)
    return np.column_stack([forward * cos - sideways * sin, forward * sin + sideways * cos, turn])
