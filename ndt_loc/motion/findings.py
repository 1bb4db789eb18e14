"""The follower's explanations in words, and the changes of a robot that a person should look at."""

import math
from collections.abc import Iterator

import numpy as np

from ndt_loc.geometry.types import Array
from ndt_loc.motion import unknowns
from ndt_loc.motion.causes import BLAMES_THE_WHEELS, Cause
from ndt_loc.motion.wheels import size_of
from ndt_loc.ndt.calibration import SIDEWAYS, TRAVEL, TURN

SLIPPING = "the wheels slip"
SLIDING = "the wheels slip sideways"
PUSHED = "the robot is pushed, or its odometry has stopped: the wheels stand while the views move"
SPINNING = "the wheels spin while the robot stands"
WRONG_WAY = "the wheels count the wrong way"
SHOVED = "the robot was shoved, or its odometry jumped"
KNOCKED = "the camera has been knocked"
WORN = "the wheels have changed"

_STILL = 0.25  # of the other witness's motion
_STANDING = 0.03  # m and rad a frame
_BACKWARDS = -1.5  # of an error of scale: at -1 the wheels count for nothing
_SURE = 3.0  # standard deviations by which a change must exceed zero
_MOUNT_TURN, _SCALE_CHANGE, _DELAY_CHANGE = math.radians(3), 0.06, 0.1  # worth a look


def wheel_fault(cause: Cause, counted: Array, followed: Array) -> str:
    """In words, if the wheels are being overruled. The twists are theirs, and the robot's."""
    if cause is Cause.SHOVED:
        return SHOVED
    if cause not in BLAMES_THE_WHEELS:
        return ""
    by_wheels, by_views = sum(size_of(counted)), sum(size_of(followed))
    if by_wheels < _STILL * by_views:
        return PUSHED
    if by_views < _STILL * by_wheels:
        return SPINNING if by_views < _STANDING else SHOVED
    if counted @ followed < -_STILL * by_wheels * by_views:
        return WRONG_WAY
    error = np.abs(followed - counted)
    return SLIDING if error[1] > error[0] + error[5] else SLIPPING


def changes(values: Array, sigmas: Array, known_wheels: Array | None) -> Iterator[tuple[str, str]]:
    """The kind of each, and its size. The values are `unknowns.ROBOT`, against the mount that the
    views come with."""

    def exceeds(k: int, least: float, usual: float = 0.0) -> bool:
        return bool(abs(values[k] - usual) > max(least, _SURE * sigmas[k]))

    ways = (
        ("rolled right", "rolled left"),
        ("tilted down", "tilted up"),
        ("turned left", "turned right"),
    )
    turns = [
        f"{words[int(values[k] < 0)]} by {abs(math.degrees(values[k])):.0f}°"
        for k, words in enumerate(ways, 3)
        if exceeds(k, _MOUNT_TURN)
    ]
    if turns:
        yield KNOCKED, f"it is {' and '.join(turns)}"
    if exceeds(unknowns.DELAY, _DELAY_CHANGE):
        delay = values[unknowns.DELAY]
        way = "behind" if delay > 0 else "ahead of"
        yield "the clocks have parted", f"odometry is {1000 * abs(delay):.0f} ms {way} the camera"
    for k, motion in ((TRAVEL, "travel"), (TURN, "turning"), (SIDEWAYS, "sideways travel")):
        row = unknowns.WHEELS.start + k
        if values[row] < _BACKWARDS:
            yield f"{WRONG_WAY} in {motion}", "check the signs of their encoders"
        elif k == SIDEWAYS:
            continue  # a skid-steered robot reports some that never happens
        elif known_wheels is not None and exceeds(row, _SCALE_CHANGE, known_wheels[k]):
            ratio = (1 + known_wheels[k]) / max(1 + values[row], 0.01) - 1
            amount = f"{abs(ratio):.0%} {'more' if ratio > 0 else 'less'}".replace("%", " %")
            yield f"{WORN} in {motion}", f"they count {amount} than they did"
