"""When the tracker searches the whole map. A search costs as much as dozens of updates."""

import math

import numpy as np

from ndt_loc.geometry.transforms import pose_distance
from ndt_loc.geometry.types import Array

_NEW_VIEW = (0.1, 0.12)  # metres or radians after which a search may end differently
_RETRY = 1.0  # seconds


class SearchSchedule:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._searched_at, self._motion, self._in_trouble = -math.inf, np.eye(4), False

    def move(self, step: Array) -> None:
        self._motion = self._motion @ step

    def is_due(self, stamp: float, lost: bool, troubled: bool) -> bool:
        """Asked at every update. New trouble is searched for at once, whatever came before."""
        waited, (travel, turn) = (
            abs(stamp - self._searched_at),
            pose_distance(np.eye(4), self._motion),
        )
        onset, self._in_trouble = troubled and not self._in_trouble, troubled
        due = (
            onset
            or (lost and (travel >= _NEW_VIEW[0] or turn >= _NEW_VIEW[1]))
            or ((lost or troubled) and waited >= _RETRY)
        )
        if due:
            self._searched_at, self._motion = stamp, np.eye(4)
        return due
