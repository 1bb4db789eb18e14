"""The explanations of what wheels and views report: how likely each is, and what it allows."""

import math
from enum import IntEnum

import numpy as np

from ndt_loc.geometry.types import Array


class Cause(IntEnum):
    # These last for a while.
    ROLLING = 0  # both witnesses are right
    SLIPPING = 1  # the wheels are as bad as they are stated to be
    UNCOUPLED = 2  # the robot keeps its speed, whatever the wheels say
    MISLED = 3  # the view rests on something that has moved
    SKIDDING = 4  # the floor has lost its grip, in one way for a metre or so
    # These happen once, and the wheels roll on.
    JOLTED = 5  # a threshold, the foot of a ramp, or a start that late odometry does not show yet
    SHOVED = 6  # a blow, or a glitch of odometry
    KNOCKED = 7  # the camera has just turned on the base
    ASKEW = 8  # ... or did so unseen
    WORN = 9  # the wheels' constant errors, or their delay, are not what they were
    REVERSED = 10  # ... or they count backwards


COUNT = len(Cause)
BLAMES_THE_WHEELS = Cause.SLIPPING, Cause.UNCOUPLED, Cause.SKIDDING, Cause.SHOVED
NEVER, IMPLAUSIBLE = -1e9, -100.0  # nats
SUSPECT_WAY = 3.0  # m after a pose is found, or its heading jumps, in which a knock may show

# What each allows, as standard deviations: of twists, mounts and the wheels' errors.
SIDE_SLIP = 0.3  # of the travel
PUSH = np.array([0.3, 0.3, 0.3, 0.4, 0.4, 0.4])  # a second, by which the speed is not known
PUSH_SHARE = 0.4  # ... and this share of it besides
DRAG, DRAG_LENGTH = np.array([0.15, 0.15, 0.0, 0.0, 0.0, 0.08]), 1.5  # and the way it lasts for
SKID, SKID_LENGTH = np.array([0.3, 0.3, 0.1, 0.15, 0.25]), 3.0  # of each kind of slip; as DRAG
JOLT = np.array([0.0, 0.0, 0.01, 0.05, 0.05, 0.0])
SPEED_CHANGE = np.array([0.5, 0.2, 0.0, 0.0, 0.0, 0.9])  # a second, that a delay may hide
SHOVE = np.full(6, 0.2)
KNOCK = np.array([0.01, 0.01, 0.002, 0.12, 0.15, 0.25])
WEAR, LATENESS = np.array([0.25, 0.25, 0.05, 0.25, 0.5]), 0.1

_ONSET = -np.array([0.0, 7, 9, 5, 8, 4, 13, 14, 35, 22, 25])  # nats, at a frame
_ENDING = 1 / np.array([np.inf, 1.0, 5.0, 2.0, 2.0, *[np.inf] * 6])  # chances a second
_FADING = 0.3 * (np.arange(COUNT) >= Cause.JOLTED)  # nats a metre or radian, to give way to others
_SUSPECTED = 29.0  # nats more for that
_OF_A_MOUNT = [Cause.KNOCKED, Cause.ASKEW]
_UNCHANGED, _NATS_OF_CHANGE = 0.85, 30.0  # a fitness that speaks for neither; nats for all of it


def branch(weights: Array, seconds: float, way: float, has_mount: bool, is_suspect: bool) -> Array:
    """The log-weights after a step. First each cause goes on with its own history, and then each
    begins anew from the history that leads."""
    leader = int(weights.argmax())
    endings = min(max(seconds, 0.02), 0.5) * _ENDING
    going_on = weights - endings - _FADING * way
    if leader >= Cause.JOLTED:  # it is history now, and its place is free for the next
        going_on[leader] = NEVER
    beginning = _ONSET + (weights[leader] + (math.log(endings[leader]) if endings[leader] else 0))
    beginning[Cause.ASKEW] += is_suspect * _SUSPECTED
    if not has_mount:
        going_on[_OF_A_MOUNT] = beginning[_OF_A_MOUNT] = NEVER
    return np.concatenate([going_on, beginning])


def change_of_scene(fitness: float) -> float:
    """The nats for being misled. What has moved leaves some of a view in conflict, while a pose
    that only the wheels had wrong fits whole."""
    return min(_NATS_OF_CHANGE * (_UNCHANGED - fitness), 0.1)
