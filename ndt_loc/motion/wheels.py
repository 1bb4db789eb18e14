"""The one model of odometry: its constant errors, its slip and its noise.

    true twist = twist + gains(twist) · (slip, wheels) + noise

`wheels` are constant, as `Calibration.wheels`. `slip` changes from place to place: the first three
of those errors again, sideways travel for each radian (a wandering pivot), and for each metre.
"""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.motion.alphas import stated_covariance
from ndt_loc.motion.kinematics import arc, twist_of
from ndt_loc.motion.parameters import MotionParameters

_ON_THE_FLOOR = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])
SLIP_LENGTH = 4.0  # m over which the floor's grip changes
_SCRUB = 0.05  # metres of travel that a radian of turning is as noisy as
# The levels of noise, as standard deviations. First each axis's random walk, per root metre or
# radian, so that it does not depend on the frame rate. Then the base's sway, and each kind of slip.
WALK, SWAY, SLIP = slice(0, 6), slice(6, 12), slice(12, 17)
_USUAL_SWAY = [0.001, 0.001, 0.002, 0.007, 0.007, 0.001]
_WHEELED = np.array(
    [0.015, 0.01, 0.005, 0.02, 0.02, 0.015, *_USUAL_SWAY, 0.01, 0.02, 0.005, 0.02, 0.01]
)
_FREE = np.array([*[0.045] * 6, *[0.003] * 6, *[0.0] * 5])
_LEAST_LEVEL = np.repeat([0.5, 0.3, 0.25], [6, 6, 5])  # of the usual one, as is the next
_FIRST_LEVEL = np.array([*[1.0] * 12, 3.8, 3.5, 1.0, 2.5, 1.0])  # it may be skid-steered
_MOST_LEVEL = np.repeat([8.0, 4.0, 15.0], [6, 6, 5])
_WALK_RATE, _LASTING_RATE = 0.03, 0.3  # of learning: a frame, and a metre or radian
_MOST_SQUARE = 9.0  # of a correction, in its standard deviations, that noise is blamed for
_SLIP_SECONDS = 0.2  # for which a slip keeps its direction: the step that the alphas are meant for
_CREEP = 0.02  # m/s and rad/s
_JUMP_MARGIN = 0.3  # m or rad that odometry may always move between two frames
_MAX_TURN_RATE = 8.0  # rad/s
_IDENTITY = np.eye(4)


class Step(NamedTuple):
    """Of the base. Its errors are changes of the twist."""

    twist: Array  # as corrected
    gains: Array  # 6x5, by the wheels' constant errors
    wheels: Array  # those with which it was corrected
    noise: Array  # 6x6
    slip: Array  # 6x5, by what is not known of each kind of slip, for a level of 1


class WheelModel:
    """It learns how noisy this robot's odometry is, since good wheels can carry a robot across an
    empty hall and bad ones cannot."""

    def __init__(self, parameters: MotionParameters) -> None:
        self.parameters = parameters
        self._usual = _WHEELED if parameters.planar else _FREE
        self.levels = self._usual * (_FIRST_LEVEL if parameters.planar else 1.0)
        self.free_axes = _ON_THE_FLOOR if parameters.planar else np.ones(6)

    def twist_of(self, step: Array) -> Array:
        """Wheels do not climb along their own z axis, whatever a 3D filter says."""
        twist = twist_of(step)
        twist[2] *= not self.parameters.planar
        return twist

    def has_jumped(self, step: Array, seconds: float) -> bool:
        """Whether no robot could have made this step in this time."""
        travel, turn = pose_distance(_IDENTITY, step)
        seconds = max(seconds, 0.0)
        return (
            travel > _JUMP_MARGIN + self.parameters.max_speed * seconds
            or turn > _JUMP_MARGIN + _MAX_TURN_RATE * seconds
        )

    def gains(self, twist: Array) -> Array:
        """6x10: the change of the twist by each kind of slip, and by each constant error."""
        x, y, z, roll, pitch, yaw = twist.tolist()
        gains = np.zeros((6, 10))
        gains[:3, 0] = gains[:3, 5] = x, y, z
        if self.parameters.planar:
            gains[5, 1] = gains[5, 6] = gains[1, 3] = yaw
            gains[5, 2] = gains[5, 7] = gains[1, 4] = x
            gains[1, 8], gains[3, 9], gains[4, 9] = y, roll, pitch
        else:
            gains[3:, 1] = roll, pitch, yaw
        return gains

    def evident(self, twist: Array) -> Array:
        """The part of a twist that stands out of its noise. Scales are learnt from that alone, or
        the noise would count as motion that never happened."""
        variances = self.walk(twist) * self.free_axes
        variances[0] = 0.0  # nothing else drives a base forward
        return twist * evident_share(twist, variances)

    def walk(self, twist: Array) -> Array:
        """The variances of a twist of wheels that grip. They are zero at rest."""
        travel, turn = size_of(twist)
        shift, swing = travel + _SCRUB * turn, turn + 0.5 * travel
        tilt = shift if self.parameters.planar else swing  # a floor's slope changes with the place
        return self.levels[WALK] ** 2 * (shift, shift, shift, tilt, tilt, swing)

    def creep(self, twist: Array, seconds: float) -> Array:
        """More variances, for odometry that barely moves: a filter does so at rest."""
        way = sum(size_of(twist))
        return self.free_axes * (way**2 / (1 + (way / (_CREEP * seconds + 1e-12)) ** 4))

    def slipping(self, twist: Array, seconds: float) -> Array:
        """The covariance of a twist of wheels that are as bad as they are stated to be."""
        return frames_sharing(seconds) * stated_covariance(arc(twist), self.parameters)

    def learn(self, twist: Array, squares: Array, expected: Array, lasting: Array) -> None:
        """One step of expectation maximization. A view corrected each axis's walk by the root of
        `squares`, in its standard deviations, where the right level gives `expected`. `lasting`
        is the mean square of each kind of sway and slip, as it is now believed."""
        variances = self.levels**2
        excess = np.minimum(squares, _MOST_SQUARE * expected) - expected
        variances[WALK] *= 1 + _WALK_RATE * excess
        rate = _LASTING_RATE * min(sum(size_of(twist)), 0.5)
        most = _MOST_SQUARE * variances[WALK.stop :]
        variances[WALK.stop :] += rate * (np.minimum(lasting, most) - variances[WALK.stop :])
        self.set_levels(np.sqrt(variances))

    def set_levels(self, levels: Array) -> None:
        self.levels = np.minimum(
            np.maximum(levels, _LEAST_LEVEL * self._usual), _MOST_LEVEL * self._usual
        )

    def covariance(self, step: Array) -> Array:
        """Of a step that no view has checked, of wheels that are not calibrated."""
        twist = twist_of(step)
        least = 4.0 * self.walk(twist) + self.levels[SWAY] ** 2 + 0.002**2
        return np.diag(least) + 0.1 * stated_covariance(step, self.parameters)


def evident_share(values: Array, variances: Array) -> Array:
    """From 0 within three standard deviations of their noise, to 1 beyond six."""
    ratios = (values**2 / (16.0 * variances + 1e-18)) ** 4
    return ratios / (1.0 + ratios)


def frames_sharing(seconds: float) -> float:
    """How many frames this far apart share one error of speed, so that it adds up faster."""
    return _SLIP_SECONDS / min(max(seconds, 0.02), _SLIP_SECONDS)


def size_of(twist: Array) -> tuple[float, float]:
    """Metres and radians."""
    x, y, z, roll, pitch, yaw = twist.tolist()
    return math.hypot(x, y, z), math.hypot(roll, pitch, yaw)
