"""What a follower measures a view against, and what it gets back."""

from typing import NamedTuple, Protocol

from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.types import Array
from ndt_loc.trust.gate import FOLLOWING


class Sighting(NamedTuple):
    """A view that has been aligned."""

    pose: Array
    rows: Array  # its whitened residual is rows · (a change from `pose`, 1); zero where it is free
    nats: float  # the log-likelihood of the view there
    agreeing: float  # patches, or the weight of cells
    conflicting: float
    size: float  # of all that could have agreed

    @property
    def is_usable(self) -> bool:
        return FOLLOWING.admits(self.agreeing, self.conflicting)

    @property
    def explained(self) -> float:
        return self.agreeing / (self.size + 1e-9)

    @property
    def overlap(self) -> float:
        """The share of the view that the reference knows."""
        return (self.agreeing + self.conflicting) / (self.size + 1e-9)

    @property
    def fitness(self) -> float:
        """The share of that which agrees."""
        return (self.explained + 0.05) / (self.overlap + 0.05)


class Reference(Protocol):
    """A view, paired with keyframes, a map or an earlier view."""

    is_anchor: bool  # whether poses are in the frame of the follower's anchor

    def align(self, prior: Belief) -> Sighting:
        """At the nearest fit."""

    def search(self, prior: Belief) -> Sighting:
        """At the best fit in all of a wide prior."""
