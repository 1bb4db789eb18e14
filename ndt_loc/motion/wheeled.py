"""Telling a wheeled base from a drone or a hand, by its odometry alone."""

import math

import numpy as np

from ndt_loc.geometry.transforms import between
from ndt_loc.geometry.types import Array

_MOST_TILT = math.radians(20)  # of the steepest ramp
_STEADY_TILT = math.radians(3.5)  # about the usual one, which an IMU that sits askew makes no zero
_CREEP = 0.05  # m/s, by which the height of a 3D filter may drift
_LEVEL_CLIMB, _MOST_CLIMB = 0.02, 0.1  # m beyond that


class WheeledTest:
    """Wheels move a base along its own floor. A drone may fly level for a moment, and a robot with
    an IMU is not level on a ramp, so most frames decide."""

    def __init__(self) -> None:
        self._last: tuple[float, Array] | None = None
        self._climb, self._ups = 0.0, np.zeros(3)
        self._votes = 0

    def add(self, stamp: float, odometry: Array) -> bool:
        if self._last:
            rise = float(between(self._last[1], odometry)[2, 3])
            climb = min(max(self._climb + rise, -2 * _MOST_CLIMB), 2 * _MOST_CLIMB)
            creep = _CREEP * abs(stamp - self._last[0])
            self._climb = math.copysign(max(abs(climb) - creep, 0.0), climb)
        self._last = stamp, odometry
        up = odometry[2, :3]
        self._ups += up
        is_steady = up @ self._ups >= math.cos(_STEADY_TILT) * np.linalg.norm(self._ups)
        is_grounded = up[2] > math.cos(_MOST_TILT) and abs(self._climb) < _MOST_CLIMB
        self._votes += 1 if is_grounded and is_steady and abs(self._climb) < _LEVEL_CLIMB else -1
        return bool(is_grounded and self._votes > 0)
