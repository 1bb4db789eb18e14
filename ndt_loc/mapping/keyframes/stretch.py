"""Odometry between keyframes: its motion, its noise, and how calibration would change it."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import (
    attached_jacobian,
    between,
    change_between,
    compose,
    interpolate,
    moved,
)
from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel
from ndt_loc.motion.kinematics import arc, twist_jacobian
from ndt_loc.motion.wheels import Step

MOST_DELAY = 0.3  # seconds
_DELAYS = np.linspace(-MOST_DELAY, MOST_DELAY, 31)
_MEMORY = 3.0  # seconds
_SLIP_SHARING = 5.0  # of variance, as neighbouring stretches have much the same slip
_IDENTITY = np.eye(4)


class Stretch(NamedTuple):
    """Of the base, in the axes that it began with."""

    motion: Array  # as the follower corrected it
    sensitivity: Array  # 6x5, to the wheels' constant errors
    correction: Array  # what the follower's values for those have added
    noise: Array  # 6x6
    slip: Array  # 6x5, as `Step.slip`

    def extended(self, step: Step) -> "Stretch":
        carry = attached_jacobian(self.motion, arc(step.twist))
        axes = twist_jacobian(self.motion, step.twist)
        gains = axes @ step.gains
        return Stretch(
            compose(self.motion, arc(step.twist)),
            carry @ self.sensitivity + gains,
            carry @ self.correction + gains @ step.wheels,
            carry @ self.noise @ carry.T + axes @ step.noise @ axes.T,
            carry @ self.slip + axes @ step.slip,
        )

    def covariance(self, slip_levels: Array) -> Array:
        """How much these wheels slip may be known better now than it was then."""
        slip = self.slip * slip_levels
        return self.noise + _SLIP_SHARING * slip @ slip.T


STANDSTILL = Stretch(_IDENTITY, np.zeros((6, 5)), np.zeros(6), np.zeros((6, 6)), np.zeros((6, 5)))


@kernel
def pose_after(changes: Array, delay: float) -> Array:
    """`changes` are at even steps from `-MOST_DELAY` to `MOST_DELAY`."""
    place = (min(max(delay / MOST_DELAY, -1.0), 1.0) + 1.0) * (len(changes) - 1) / 2
    before, change = min(int(place), len(changes) - 2), np.empty(6)
    for k in range(6):
        change[k] = changes[before, k] + (place - before) * (
            changes[before + 1, k] - changes[before, k]
        )
    return moved(np.eye(4), change)


class Surroundings(NamedTuple):
    """Where odometry put the base shortly before and after a frame, relative to its pose then."""

    changes: Array  # at each of _DELAYS
    jerk: Array  # how much the step from frame to frame changed here, which no curve can follow


STEADY = Surroundings(np.zeros((len(_DELAYS), 6)), np.zeros(6))


class OdometryLog:
    """The last few seconds."""

    def __init__(self) -> None:
        self._entries: deque[tuple[float, Array]] = deque()

    def add(self, stamp: float, pose: Array) -> None:
        if self._entries and stamp <= self._entries[-1][0]:
            self._entries.pop()
        self._entries.append((stamp, pose))
        while len(self._entries) > 4 and self._entries[1][0] < stamp - _MEMORY:
            self._entries.popleft()

    def clear(self) -> None:
        self._entries.clear()

    def holds(self, stamp: float) -> bool:
        return any(other == stamp for other, _ in self._entries)

    def ahead(self, delay: float) -> Array:
        """The motion in the time after the newest entry, if the base keeps its speed."""
        now, pose = self._entries[-1]
        for stamp, earlier in reversed(self._entries):
            if now - stamp >= max(abs(delay), 1e-3):
                return interpolate(_IDENTITY, between(earlier, pose), delay / (now - stamp))
        return _IDENTITY

    def around(self, stamp: float, pose: Array) -> Surroundings:
        """On the cubic through the entries whose slopes are their neighbours' differences."""
        times = np.array([other - stamp for other, _ in self._entries])
        first = max(int(np.searchsorted(times, -MOST_DELAY)) - 1, 0)
        times, poses = times[first:], [pose for _, pose in self._entries][first:]
        if len(times) < 2:
            return STEADY
        changes = np.array([change_between(_IDENTITY, between(pose, other)) for other in poses])
        slopes = np.gradient(changes, times, axis=0)
        before = np.searchsorted(times, _DELAYS).clip(1, len(times) - 1) - 1
        span = (times[before + 1] - times[before])[:, None]
        share = (_DELAYS - times[before])[:, None] / span
        chord, inside = changes[before + 1] - changes[before], share.clip(0, 1)
        bulge = (1 - inside) * (span * slopes[before] - chord) + inside * (
            chord - span * slopes[before + 1]
        )
        curve = changes[before] + share * chord + inside * (1 - inside) * bulge
        return Surroundings(curve, np.abs(np.diff(changes, 2, axis=0)).max(axis=0, initial=0.0))
