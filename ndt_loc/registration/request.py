"""One registration's inputs, and the maps that the methods derive from them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ndt_loc.alignment.evidence import Evidence
from ndt_loc.geometry.blocks import bounding_ball
from ndt_loc.geometry.points import checked_points, valid_points
from ndt_loc.geometry.transforms import translation
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.cells import CELL_SIZE_RANGE
from ndt_loc.ndt.from_cloud import AREA_SAMPLE, map_of_cloud, surface_area
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.parameters import RegistrationParameters
from ndt_loc.trust.pair_likelihood import PairLikelihood
from ndt_loc.trust.verification import Verdict, verify

# Called with the stage, the iteration, the cost and the present estimate. It may raise to cancel.
Progress = Callable[[str, int, float, Array], None]
_DISTANT_RADII = 10  # of a cloud, beyond which the origin is no pivot
_POINTS_PER_CELL, _LEAST_POINTS_PER_CELL = 25, 9  # that are read, and that a cell needs
_CLOSER_LOOK = (0.8, 35)  # the share of the cell size, and the points per cell
_MOST_IMBALANCE = 2.0  # the smaller cloud keeps at least its share of cells divided by this


class Side:
    """The source or the target, as points or as a map."""

    def __init__(self, given: Array | NdtMap) -> None:
        self.given = given if isinstance(given, NdtMap) else checked_points(given)

    @cached_property
    def _sample(self) -> Array:
        return self.points(AREA_SAMPLE)

    @cached_property
    def area(self) -> float:
        return surface_area(self._sample)

    @property
    def finest(self) -> float:
        """The smallest cell that it can fill."""
        if isinstance(self.given, NdtMap):
            return self.given.cell_size
        return math.sqrt(self.area * _LEAST_POINTS_PER_CELL / max(len(self.given), 1))

    def points(self, limit: int) -> Array:
        """A map stands in with its means."""
        return valid_points(
            self.given.cells.means if isinstance(self.given, NdtMap) else self.given, limit
        )

    def distant_centre(self) -> Array | None:
        """Its middle, if the origin is too far from that to turn about."""
        centre, radius = bounding_ball(self._sample)
        return centre if centre @ centre > (_DISTANT_RADII * radius) ** 2 > 0 else None

    def shifted(self, offset: Array) -> "Side":
        if isinstance(self.given, NdtMap):
            return Side(self.given.transform(translation(offset)))
        return Side(valid_points(self.given) + offset)

    def map(self, cell_size: float, points_per_cell: int) -> NdtMap:
        if isinstance(self.given, NdtMap):
            return self.given.coarsen(cell_size)
        limit = max(int(points_per_cell * self.area / cell_size**2), 4000)
        return map_of_cloud(self.points(limit), cell_size)


@dataclass
class Request:
    source: Side
    target: Side
    guess: Array
    parameters: RegistrationParameters
    progress: Progress | None = None
    _likelihoods: dict[tuple[NdtMap, NdtMap], PairLikelihood] = field(default_factory=dict)

    @cached_property
    def cell_size(self) -> float:
        sides, size = (self.source, self.target), self.parameters.cell_size
        maps = [side.finest for side in sides if isinstance(side.given, NdtMap)]
        if not size:
            small, large = sorted(side.area for side in sides)
            size = math.sqrt(
                min(math.sqrt(small * large), _MOST_IMBALANCE * small) / self.parameters.cells
            )
            size = max(size, *(side.finest for side in sides))
        if maps:  # a map can be coarsened exactly, by whole multiples
            size = max(maps) * max(1, round(size / max(maps)))
        return min(max(size, CELL_SIZE_RANGE[0]), CELL_SIZE_RANGE[1] / 2**9)

    @cached_property
    def maps(self) -> tuple[NdtMap, NdtMap]:
        """The source and the target, on which every method's result is verified."""
        return self._maps_of(self.cell_size, _POINTS_PER_CELL)

    @cached_property
    def finer_maps(self) -> tuple[NdtMap, NdtMap]:
        """For a second look, from more points; with smaller cells where the inputs allow."""
        sides, (shrink, points) = (self.source, self.target), _CLOSER_LOOK
        fixed = self.parameters.cell_size or any(isinstance(side.given, NdtMap) for side in sides)
        smaller = max(shrink * self.cell_size, *(side.finest for side in sides), CELL_SIZE_RANGE[0])
        return self._maps_of(self.cell_size if fixed else smaller, points)

    def _maps_of(self, cell_size: float, points_per_cell: int) -> tuple[NdtMap, NdtMap]:
        return self.source.map(cell_size, points_per_cell), self.target.map(
            cell_size, points_per_cell
        )

    def likelihood(self, evidence: Evidence) -> PairLikelihood:
        """Between the maps that the evidence is about."""
        maps = evidence.source, evidence.target
        if maps not in self._likelihoods:
            self._likelihoods[maps] = PairLikelihood(*maps, self.parameters.range_noise)
        return self._likelihoods[maps]

    def verify(self, evidence: Evidence, rivals: Sequence[Evidence] = ()) -> Verdict:
        return verify(self.likelihood(evidence), evidence, rivals)

    def about(self, pivot: Array) -> "Request":
        """The same request, with the source's origin moved to the pivot."""

        def progress(stage: str, iteration: int, cost: float, T: Array) -> None:
            self.report(stage, iteration, cost, T @ translation(-pivot))

        source, guess = self.source.shifted(-pivot), self.guess @ translation(pivot)
        return Request(source, self.target, guess, self.parameters, self.progress and progress)

    def report(self, stage: str, iteration: int, cost: float, T: Array) -> None:
        if self.progress:
            self.progress(stage, iteration, cost, T)

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.parameters.seed)
