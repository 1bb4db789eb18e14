"""What a follower measures a view against, and what it gets back."""

from typing import NamedTuple, Protocol

import numpy as np

from ndt_loc.alignment.view_fit import square_root_rows
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.types import Array
from ndt_loc.trust.gate import FOLLOWING

_PINNED = np.diag(np.repeat([0.07, 0.05], 3) ** -2.0)  # m and rad


class Sighting(NamedTuple):
    """A view that has been aligned."""

    pose: Array
    rows: Array  # its whitened residual is rows · (a change from `pose`, 1); zero where it is free
    nats: float  # the log-likelihood of the view there
    best_possible: float  # ... and if it fitted exactly
    agreeing: float  # patches, or the weight of cells
    conflicting: float
    size: float  # of all that could have agreed

    @property
    def is_usable(self) -> bool:
        return FOLLOWING.admits(self.agreeing, self.conflicting)

    @property
    def quality(self) -> float:
        return self.nats / (self.best_possible + 1e-9)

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

    def pinned(self) -> "Sighting":
        """Where surfaces can slide, their ends may still have told this pose from another."""
        equations = self.rows[:, :6].T @ self.rows
        equations[:, :6] += _PINNED
        return self._replace(rows=square_root_rows(equations))


class Reference(Protocol):
    """A view, paired with keyframes, a map or an earlier view."""

    is_anchor: bool  # whether poses are in the frame of the follower's anchor

    def align(self, prior: Belief) -> Sighting:
        """At the nearest fit."""

    def without_movers(self, pose: Array) -> "Reference":
        """Of a view that is known to be at this pose, on a base whose z axis is up."""

    def lead(self, found: Sighting, over: Sighting) -> float:
        """The nats that speak for one fit against another."""

    def search(self, prior: Belief) -> Sighting:
        """At the best fit in all of a wide prior."""
