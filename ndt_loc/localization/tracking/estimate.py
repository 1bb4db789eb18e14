"""What the tracker says of each frame."""

from enum import Enum
from typing import NamedTuple

from ndt_loc.geometry.types import Array

EMPTY = "too few points in view"
NO_VIEWS = "no views come: the camera or ndt_mapper has stopped"
UNMAPPED = "the view is outside the mapped area"
POOR_FIT = "the view fits poorly"
CONTRADICTED = "the view contradicts the map"
UNCERTAIN = "the view leaves the position uncertain"
DRIFTED = "no view has fixed the position for too long"
SUSPENDED = "neither views nor odometry come"
UNCONFIRMED = "the given pose is not confirmed yet"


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
