"""What two maps say for and against a pose: agreement, free space, and constraint."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ndt_loc.alignment.agreement import Agreement, agreement, support
from ndt_loc.alignment.uncertainty import Uncertainty, uncertainty_of
from ndt_loc.geometry.blocks import bounding_ball
from ndt_loc.geometry.transforms import inverse
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap

_SMALL_MAP = 5000  # cells; up to here it is quicker to look at all than to select
# Two single views of a corridor have their depth steps in the same places, and so tilt the same
# cells the same way. This share of the agreeing cells may face a direction for that reason alone.
_SPURIOUS_SHARE = 0.003


@dataclass
class Evidence:
    """Each figure is worked out when it is first asked for."""

    source: NdtMap
    target: NdtMap
    T: Array

    @cached_property
    def agreement(self) -> Agreement:
        return agreement(self.source.surfaces, self.target.target, self.T)

    @cached_property
    def agreeing(self) -> float:
        """The number of source cells that lie on a target surface, each by its weight."""
        return float(self.agreement.weights.sum())

    @property
    def overlap(self) -> float:
        """The share of source cells that have a target cell nearby."""
        return self.agreement.near / max(len(self.agreement.weights), 1)

    @property
    def fitness(self) -> float:
        """The share of those that agree with it."""
        return self.agreeing / max(self.agreement.near, 1)

    @property
    def explained(self) -> float:
        """The share of all source cells that agree."""
        return self.overlap * self.fitness

    @property
    def support(self) -> float:
        return support(self.agreement.constraints)

    @cached_property
    def intruding(self) -> int:
        """Source cells that stand where the target saw free space."""
        if not self.target.emptiness:
            return 0
        unexplained = self.source.surfaces.means[self.agreement.weights == 0]
        return int(np.count_nonzero(self.target.emptiness.is_free(unexplained, self.T)))

    @cached_property
    def seen_through(self) -> int:
        """Target cells that stand where the source saw free space."""
        if not self.source.emptiness:
            return 0
        other = self.target.surfaces.means
        if len(other) > _SMALL_MAP and self.source.viewpoint is not None:
            centre, radius = bounding_ball(self.source.surfaces.means)
            radius = max(radius, float(np.linalg.norm(centre - self.source.viewpoint)))
            near = self.target.surfaces_near(self.T[:3, :3] @ centre + self.T[:3, 3], radius)
            other = other.take(near, 0)
        return int(np.count_nonzero(self.source.emptiness.is_free(other, inverse(self.T))))

    @property
    def conflicts(self) -> int:
        return self.intruding + self.seen_through

    @property
    def conflict(self) -> float:
        """Conflicting cells as a share of conflicting and agreeing ones."""
        return self.conflicts / (self.conflicts + self.agreeing + 1.0)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        views = self.source.viewpoint is not None and self.target.viewpoint is not None
        spurious = _SPURIOUS_SHARE * self.agreeing if views else 0.0
        return uncertainty_of(
            self.agreement, self.source.surfaces.means, self.T, self.target.cell_size, spurious
        )
