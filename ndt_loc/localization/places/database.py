"""Place recognition: shape histograms propose, and registration verifies."""

import os
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ndt_loc.features.shapes import HISTOGRAM_SHAPE, histogram_differences, shape_histograms
from ndt_loc.geometry.points import valid_points
from ndt_loc.geometry.types import Array
from ndt_loc.localization.parameters import PlaceParameters
from ndt_loc.localization.places.file import read_places, write_places
from ndt_loc.localization.places.match_odds import match_confidence
from ndt_loc.ndt.map import NdtMap, build_map
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.registration.register import register
from ndt_loc.registration.request import Side

SAME_PLACE = 0.5  # the difference of a verified match at `place_radius`
_MOST_POINTS = 70_000  # of a scan
_HALF_CELL = 0.4  # of the smallest cell that a scan fills: histograms and matching join several
_LEAST_CONFIDENCE = 0.9  # the probability at which a match is verified
LEAST_POINTS = 200  # for a scan's density to set the cell size


@dataclass(frozen=True, eq=False)
class PlaceMatch:
    """A verified match has a difference below 1, which grows with the distance between the two
    sensor positions and is 0.5 at `place_radius`. Any other has 1 plus that of the histograms.
    With `verified_candidates` at 0, it is the histograms' difference alone."""

    index: int
    difference: float
    verified: bool
    T_place_sensor: Array | None  # if verified
    confidence: float = 0.0  # if verified, the probability that this pose is right


class Place(NamedTuple):
    ndt: NdtMap
    histograms: Array


class PlaceDatabase:
    """Scans are (N, 3) points or NdtMaps, in their sensor's frame.

    `parameters` are those of docs/parameters.md.
    """

    def __init__(self, preset: str = "rgbd", **parameters: Any) -> None:
        self._preset, self._parameters = preset, PlaceParameters.create(preset, **parameters)
        self._cell_size = 0.0
        self._places: list[Place] = []
        self._histograms, self._owners = np.empty((0, *HISTOGRAM_SHAPE)), np.empty(0, np.int64)
        self._indexed = 0

    def __len__(self) -> int:
        return len(self._places)

    def add(self, points: Array | NdtMap) -> int:
        """Returns the new place's index."""
        self._places.append(self._describe(points))
        if len(self._places[-1].ndt) and not self._cell_size:
            self._cell_size = self._places[-1].ndt.cell_size
        return len(self) - 1

    def query(self, points: Array | NdtMap, skip_recent: int = 0) -> list[PlaceMatch]:
        """Every place but the `skip_recent` last ones, best first. An empty scan matches none."""
        p, place = self._parameters, self._describe(points)
        if len(place.ndt) == 0:
            return []
        differences = self._differences(place)[: max(len(self) - skip_recent, 0)]
        order = np.argsort(differences, kind="stable")
        # The scans just taken look most alike, and must not use up the checks of a true revisit.
        older = order[order < len(self) - p.min_loop_size]
        chosen = {
            *order[: p.verified_candidates].tolist(),
            *older[: p.verified_candidates].tolist(),
        }
        offset = 1.0 if p.verified_candidates else 0.0
        matches = [
            (index in chosen and self._verified(place, index))
            or PlaceMatch(index, offset + float(differences[index]), False, None)
            for index in order.tolist()
        ]
        return sorted(matches, key=lambda match: match.difference)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write atomically: after any failure the previous file is intact."""
        write_places(path, self._preset, self._parameters, [place.ndt for place in self._places])

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "PlaceDatabase":
        preset, parameters, maps = read_places(path)
        database = cls(preset, **parameters)
        for ndt in maps:
            database.add(ndt)
        return database

    def _describe(self, scan: Array | NdtMap) -> Place:
        if isinstance(scan, NdtMap):
            size = self._cell_size or self._parameters.place_cell_size
            ndt = scan.coarsen(max(size, scan.cell_size))
        else:
            points = valid_points(scan, _MOST_POINTS)
            points = points[: 0 if len(points) < LEAST_POINTS else None]
            size = self._cell_size or max(
                self._parameters.place_cell_size, _HALF_CELL * Side(points).finest
            )
            ndt = build_map(points, size, np.zeros(3))
        # Only the cells are kept, and not what matching derives from them.
        histograms = shape_histograms(ndt.cells, 2 * (self._cell_size or ndt.cell_size))
        return Place(NdtMap(ndt.cells, ndt.cell_size, ndt.viewpoint), histograms)

    def _differences(self, place: Place) -> Array:
        if fresh := [new.histograms for new in self._places[self._indexed :]]:
            owners = np.repeat(np.arange(self._indexed, len(self)), list(map(len, fresh)))
            self._histograms = np.concatenate([self._histograms, *fresh])
            self._owners, self._indexed = np.concatenate([self._owners, owners]), len(self)
        least = np.full(len(self), np.inf)
        np.minimum.at(
            least, self._owners, histogram_differences(place.histograms, self._histograms)
        )
        return least

    def _verified(self, place: Place, index: int) -> PlaceMatch | None:
        stored = self._places[index].ndt
        target = NdtMap(stored.cells, stored.cell_size, stored.viewpoint)
        result = register(place.ndt, target, preset=self._preset)
        if not result.success:
            return None
        noise = ViewParameters.create(self._preset).range_noise
        coarse = target.coarsen(2 * target.cell_size)
        confidence = match_confidence(place.ndt, coarse, result.T_target_source, noise)
        if confidence < _LEAST_CONFIDENCE:
            return None
        distance = float(np.linalg.norm(result.T_target_source[:3, 3]))
        difference = distance / (distance + self._parameters.place_radius)
        return PlaceMatch(index, difference, True, result.T_target_source, confidence)
