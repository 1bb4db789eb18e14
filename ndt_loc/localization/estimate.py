"""What the tracker says of each frame."""

from enum import Enum
from typing import NamedTuple

from ndt_loc.geometry.types import Array


class State(Enum):
    INITIALIZING = "initializing"
    TRACKING = "tracking"
    DEGRADED = "degraded"
    LOST = "lost"


class Estimate(NamedTuple):
    state: State
    reason: str  # why the state is not TRACKING
    T_map_base: Array | None  # a best guess even when lost; None before the first one
    covariance: Array
    confidence: float  # the probability that the robot is at this place

    @property
    def usable(self) -> bool:
        return self.state in (State.TRACKING, State.DEGRADED)
