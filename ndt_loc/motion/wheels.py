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
from ndt_loc.jit import inline, kernel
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
_MOST_SPEED_CHANGE = 3.0  # m/s and rad/s together, from one frame to the next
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
        self._least, self._most = _LEAST_LEVEL * self._usual, _MOST_LEVEL * self._usual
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
        return _gains(twist, self.parameters.planar)

    def evident(self, twist: Array) -> Array:
        """The part of a twist that stands out of its noise. Scales are learnt from that alone, or
        the noise would count as motion that never happened."""
        return _evident(twist, self.walk(twist), self.free_axes)

    def walk(self, twist: Array) -> Array:
        """The variances of a twist of wheels that grip. They are zero at rest."""
        return _walk(twist, self.levels, self.parameters.planar)

    def creep(self, twist: Array, seconds: float) -> Array:
        """More variances, for odometry that barely moves: a filter does so at rest."""
        way = sum(size_of(twist))
        return self.free_axes * (way**2 / (1 + (way / (_CREEP * seconds + 1e-12)) ** 4))

    def slipping(self, twist: Array, seconds: float) -> Array:
        """The covariance of a twist of wheels that are as bad as they are stated to be."""
        return frames_sharing(seconds) * stated_covariance(arc(twist), self.parameters)

    def learn(
        self, twist: Array, pulls: Array, precision: Array, residual: Array, lasting: Array
    ) -> None:
        """From a view's whitened `residual`, with this `precision`. `pulls` is its Jacobian by the
        twist. `lasting` is the mean square of each kind of sway and slip, as it is now believed."""
        fit = pulls, precision, residual
        self.set_levels(_learnt(self.levels, self.walk(twist), sum(size_of(twist)), *fit, lasting))

    def set_levels(self, levels: Array) -> None:
        self.levels = np.minimum(np.maximum(levels, self._least), self._most)

    def covariance(self, step: Array) -> Array:
        """Of a step that no view has checked, of wheels that are not calibrated."""
        twist = twist_of(step)
        least = 4.0 * self.walk(twist) + self.levels[SWAY] ** 2 + 0.002**2
        return np.diag(least) + 0.1 * stated_covariance(step, self.parameters)


@kernel
def _gains(twist: Array, planar: bool) -> Array:
    gains = np.zeros((6, 10))
    for axis in range(3):
        gains[axis, 0] = gains[axis, 5] = twist[axis]
        gains[3 + axis, 1] = 0.0 if planar else twist[3 + axis]
    if planar:
        gains[5, 1] = gains[5, 6] = gains[1, 3] = twist[5]
        gains[5, 2] = gains[5, 7] = gains[1, 4] = twist[0]
        gains[1, 8], gains[3, 9], gains[4, 9] = twist[1], twist[3], twist[4]
    return gains


@kernel
def _walk(twist: Array, levels: Array, planar: bool) -> Array:
    travel = math.sqrt(twist[0] ** 2 + twist[1] ** 2 + twist[2] ** 2)
    turn = math.sqrt(twist[3] ** 2 + twist[4] ** 2 + twist[5] ** 2)
    shift, swing = travel + _SCRUB * turn, turn + 0.5 * travel
    tilt = shift if planar else swing  # a floor's slope changes with the place
    variances = np.empty(6)
    for axis, way in enumerate((shift, shift, shift, tilt, tilt, swing)):
        variances[axis] = levels[axis] ** 2 * way
    return variances


@inline
def _evident_share(value: float, variance: float) -> float:
    """From 0 within three standard deviations of its noise, to 1 beyond six."""
    ratio = (value * value / (16.0 * variance + 1e-18)) ** 4
    return ratio / (1.0 + ratio)


@kernel
def _evident(twist: Array, walk: Array, free_axes: Array) -> Array:
    result = twist.copy()
    for axis in range(1, 6):  # nothing but the wheels drives a base forward
        result[axis] *= _evident_share(twist[axis], walk[axis] * free_axes[axis])
    return result


@kernel
def rate_after(rate: Array, twist: Array, variances: Array, seconds: float) -> Array:
    """The twist a second. A change of speed counts at once. Noise does not, as it would pass for a
    delay, and nor does a glitch."""
    result, total = rate.copy(), 0.0
    for axis in range(6):
        change = twist[axis] - rate[axis] * seconds
        result[axis] += _evident_share(change, variances[axis]) * change / max(seconds, 0.01)
        total += abs(change)
    return result if total < _MOST_SPEED_CHANGE * max(seconds, 0.02) else rate


@kernel
def _learnt(
    levels: Array,
    walk: Array,
    way: float,
    pulls: Array,
    precision: Array,
    residual: Array,
    lasting: Array,
) -> Array:
    """One step of expectation maximization. If a level is right, the square of the correction of
    its noise is on average the variance that the view took from it."""
    result = np.empty(len(levels))
    for axis in range(6):
        correction = expected = 0.0
        for a in range(6):
            for b in range(6):
                correction += pulls[a, axis] * precision[a, b] * residual[b]
                expected += pulls[a, axis] * precision[a, b] * pulls[b, axis]
        excess = walk[axis] * (min(correction**2, _MOST_SQUARE * expected) - expected)
        excess /= max(walk[axis] * expected, 1.0)  # more if another view has taken the walk out
        result[axis] = levels[axis] * math.sqrt(1 + _WALK_RATE * excess)
    for k in range(len(lasting)):
        variance = levels[6 + k] ** 2
        excess = min(lasting[k], _MOST_SQUARE * variance) - variance
        result[6 + k] = math.sqrt(max(variance + _LASTING_RATE * min(way, 0.5) * excess, 0.0))
    return result


def frames_sharing(seconds: float) -> float:
    """How many frames this far apart share one error of speed, so that it adds up faster."""
    return _SLIP_SECONDS / min(max(seconds, 0.02), _SLIP_SECONDS)


def size_of(twist: Array) -> tuple[float, float]:
    """Metres and radians."""
    x, y, z, roll, pitch, yaw = twist.tolist()
    return math.hypot(x, y, z), math.hypot(roll, pitch, yaw)
