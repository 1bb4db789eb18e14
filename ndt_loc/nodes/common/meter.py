"""Counting messages for the diagnostics."""

import time
from collections import deque

_WINDOW = 3.0  # seconds


class RateMeter:
    def __init__(self) -> None:
        self.total = 0
        self._last = time.monotonic()
        self._recent: deque[float] = deque(maxlen=1000)

    def tick(self) -> None:
        self.total, self._last = self.total + 1, time.monotonic()
        self._recent.append(self._last)

    @property
    def silence(self) -> float:
        """Seconds since the last message, or since counting began."""
        return time.monotonic() - self._last

    @property
    def rate(self) -> float:
        since = time.monotonic() - _WINDOW
        return sum(moment > since for moment in list(self._recent)) / _WINDOW
