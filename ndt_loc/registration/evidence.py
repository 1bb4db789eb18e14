"""What two maps say for and against a pose: agreement, free space, and constraint."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.blocks import bounding_ball
from ndt_loc.geometry.transforms import inverse, lever_jacobian
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.agreement import Agreement, agreement, support

_FREE_BELOW = 1.0  # a direction is unconstrained if no more than this many cells face it
_INDEPENDENT_CELLS = 10.0  # sensor distortion is shared by cells, so more of them stop helping
_LEAST_NOISE = 0.1  # in cell sizes
_UNKNOWN_VARIANCE = 1e4  # along an unconstrained direction, in m²: huge, yet finite
_SMALL_MAP = 5000  # cells; up to here it is quicker to look at all than to select


class Uncertainty(NamedTuple):
    information: Array  # 6x6, zero along unconstrained directions
    covariance: Array  # 6x6
    unconstrained: Array  # (K, 6) unit changes of pose that the surfaces do not resist
    weakest: float  # about how many cells resist the change that is resisted least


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
    def support(self) -> float:
        return support(self.agreement.constraints)

    @cached_property
    def conflicts(self) -> int:
        """Cells of either map that stand where the other saw free space."""
        own, other, count = self.source.surfaces.means, self.target.surfaces.means, 0
        if self.target.emptiness:
            count += self.target.emptiness.is_free(own[self.agreement.weights == 0], self.T).sum()
        if self.source.emptiness:
            if len(other) > _SMALL_MAP and self.source.viewpoint is not None:
                centre, radius = bounding_ball(own)
                radius = max(radius, float(np.linalg.norm(centre - self.source.viewpoint)))
                near = self.target.surfaces_near(self.T[:3, :3] @ centre + self.T[:3, 3], radius)
                other = other.take(near, 0)
            count += self.source.emptiness.is_free(other, inverse(self.T)).sum()
        return int(count)

    @property
    def conflict(self) -> float:
        """Conflicting cells as a share of conflicting and agreeing ones."""
        return self.conflicts / (self.conflicts + self.agreeing + 1.0)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """Directions are judged about the agreeing cells' centre, with turns scaled by their
        spread, so that the verdict depends neither on units nor on where the origin is."""
        weights, cell_size = (
            self.agreement.weights / max(self.agreeing, 1e-9),
            self.target.cell_size,
        )
        centre = weights @ self.source.surfaces.means
        offsets = self.source.surfaces.means - centre
        spread = max(
            float(np.sqrt(weights @ np.einsum("ij,ij->i", offsets, offsets) / 3)), cell_size
        )
        units = np.array([1.0, 1.0, 1.0, spread, spread, spread])
        lever = self.T[:3, :3] @ centre
        to_centre, from_centre = (
            units[:, None] * lever_jacobian(lever),
            lever_jacobian(-lever) / units,
        )
        cells, axes = np.linalg.eigh(from_centre.T @ self.agreement.constraints @ from_centre)
        free = cells <= _FREE_BELOW
        noise = self.agreement.residual**2 + (_LEAST_NOISE * cell_size) ** 2
        variances = noise * (1 / np.maximum(cells - _FREE_BELOW, 1e-6) + 1 / _INDEPENDENT_CELLS)
        variances = np.where(free, _UNKNOWN_VARIANCE, np.minimum(variances, _UNKNOWN_VARIANCE))
        measured, directions = to_centre.T @ axes, from_centre @ axes
        loose = directions.T[free]
        return Uncertainty(
            information=(measured * (~free / variances)) @ measured.T,
            covariance=(directions * variances) @ directions.T,
            unconstrained=loose / np.linalg.norm(loose, axis=1, keepdims=True),
            weakest=float(cells[0]),
        )
