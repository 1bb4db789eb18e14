"""Odometry between keyframes: its motion, its noise, and how calibration would change it."""

import math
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
    rotation_jacobian,
    yaw_of,
)
from ndt_loc.geometry.types import Array

MOST_DELAY = 0.3  # seconds
_DELAYS = np.linspace(-MOST_DELAY, MOST_DELAY, 31)
_MEMORY = 3.0  # seconds
# Errors add up as a random walk, so they do not depend on the frame rate. Per root metre or radian:
_TRAVEL_NOISE, _TURN_NOISE = 0.015, 0.015
_SCRUB = 0.05  # metres of travel that a radian of turning is as noisy as
_FREE_NOISE = 3.0  # of odometry in six degrees of freedom, over that of wheels
_IDENTITY = np.eye(4)


class Stretch(NamedTuple):
    """Of the base, in the axes that it began with."""

    motion: Array
    sensitivity: Array  # 6x3, to excess travel, excess turn and veer
    noises: Array  # 3x6x6: covariances from travel, from turning, and known ones

    def extended(self, step: Array, known: Array | None = None) -> "Stretch":
        """`known` is the step's covariance, where the usual noise of wheels does not apply."""
        change, gain = change_between(_IDENTITY, step), np.zeros((6, 3))
        noises = np.zeros((3, 6, 6))
        if known is None:
            x, y, z, roll, pitch, yaw = change.tolist()
            travel, turn = math.hypot(x, y, z), math.hypot(roll, pitch, yaw)
            gain[:3, 0], gain[5, 1], gain[5, 2] = (x, y, z), yaw, x
            noises[0].flat[:21:7] = _TRAVEL_NOISE**2 * (travel + _SCRUB * turn)
            noises[1].flat[21::7] = _TURN_NOISE**2 * (turn + 0.5 * travel)
        else:
            noises[2] = known
        carry, axes = attached_jacobian(self.motion, step), rotation_jacobian(self.motion)
        return Stretch(
            compose(self.motion, step),
            carry @ self.sensitivity + axes @ gain,
            carry @ self.noises @ carry.T + axes @ noises @ axes.T,
        )

    def as_tracked(self, tracked: Array) -> "Stretch":
        """Scales are measured against the motion that the views saw. Against the wheels' own, their
        noise would count as motion that never happened."""
        sensitivity = self.sensitivity.copy()
        sensitivity[:3, 0], sensitivity[5, 1] = tracked[:3, 3], yaw_of(tracked)
        return self._replace(sensitivity=sensitivity)

    def corrected(self, errors: Array) -> Array:
        return moved(self.motion, self.sensitivity @ errors)

    def covariance(self, noise: tuple[float, float], wheeled: bool) -> Array:
        travel, turn, known = self.noises
        usual = noise[0] ** 2 * travel + noise[1] ** 2 * turn
        return known + (usual if wheeled else _FREE_NOISE**2 * usual)


STANDSTILL = Stretch(_IDENTITY, np.zeros((6, 3)), np.zeros((3, 6, 6)))


class Surroundings(NamedTuple):
    """Where odometry put the base shortly before and after a frame, relative to its pose then."""

    changes: Array  # at each of _DELAYS
    jerk: Array  # how much the step from frame to frame changed here, which no curve can follow

    def at(self, delay: float) -> Array:
        place = (min(max(delay, -MOST_DELAY), MOST_DELAY) + MOST_DELAY) / (_DELAYS[1] - _DELAYS[0])
        before = min(int(place), len(_DELAYS) - 2)
        share = place - before
        return moved(
            _IDENTITY, (1 - share) * self.changes[before] + share * self.changes[before + 1]
        )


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
