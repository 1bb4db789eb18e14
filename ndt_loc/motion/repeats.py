"""Noticing a driver that sends old images with new stamps."""

import zlib
from collections import deque

import numpy as np

from ndt_loc.geometry.transforms import pose_distance
from ndt_loc.geometry.types import Array

FROZEN = "the camera's image is frozen: it repeats while the wheels move"
_REMEMBERED = 8  # frames, as a driver may go round its buffers
_LEAST_SPEED = 0.03  # m/s or rad/s; odometry may creep slower than this at rest
_LEAST_WAY = 0.015  # m or rad


class Repeats:
    """Of one camera. Noise makes each real frame unique. Only a simulated camera at rest repeats
    itself with good reason, so the wheels must have moved as well."""

    def __init__(self) -> None:
        self._seen: deque[tuple[int, float, Array]] = deque(maxlen=_REMEMBERED)
        self.is_frozen = False

    def add(self, data: Array, stamp: float, odometry: Array | None) -> bool:
        """Whether the camera is frozen. `data` are any of the frame's valid readings."""
        if odometry is None or len(data) == 0:
            self.is_frozen = False
            return False
        digest = zlib.crc32(np.ascontiguousarray(data).data)
        row = next((row for row, seen in enumerate(self._seen) if seen[0] == digest), None)
        if row is None:
            self._seen.append((digest, stamp, odometry))
            self.is_frozen = False
        elif not self.is_frozen:
            _, then, there = self._seen[row]
            way = max(pose_distance(there, odometry))
            self.is_frozen = way > _LEAST_WAY and 0 < stamp - then < way / _LEAST_SPEED
            if stamp - then > 1.0:
                self._seen[row] = digest, stamp, odometry
        return self.is_frozen
