"""A sparse outline of the graph: each keyframe's step, and its best match with an old one.

A break is a step that no view bears out. The wheels are believed across it until views contradict
them, and it is then cut. Keyframes that no break parts are a piece, and those that no cut parts
are a group: they have poses in one frame.
"""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.components import component_labels
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph.drift import Drift, surest_ways, swung_covariance

# A tie's row: its drift, what a slip would add to that, and two flags.
DRIFT, SLIP, IS_CUT, MAY_BE_CARRIED, WIDTH = slice(0, 2), slice(2, 4), 4, 5, 6
Ends = tuple[int, int]  # the earlier node first
_NO_SLIP = Drift(0.0, 0.0)


class Way(NamedTuple):
    """From one node to another."""

    ends: Array  # of each step
    rows: Array
    levers: Array  # from each step to the start

    @property
    def is_cut(self) -> bool:
        return bool(self.rows[:, IS_CUT].any())

    @property
    def may_be_carried(self) -> bool:
        return self.is_cut and bool(self.rows[:, MAY_BE_CARRIED].any())

    def carried_at(self) -> list[Ends]:
        """The breaks that are cut, or at which the robot may have been carried."""
        chosen = self.rows[:, [IS_CUT, MAY_BE_CARRIED]].any(axis=1)
        return [(first, second) for first, second in self.ends[chosen].tolist()]

    def covariance(self, slipped: list[Ends]) -> Array:
        """Of the start's pose, if the wheels have slipped at these breaks."""
        slips = (
            np.isin(self.ends[:, 1], [ends[1] for ends in slipped])[:, None] * self.rows[:, SLIP]
        )
        return swung_covariance(self.rows[:, DRIFT] + slips, self.levers)

    def breaks(self) -> list[list[Ends]]:
        """Each run of breaks in a row. The one that may hide the largest slip comes first."""
        steps = np.flatnonzero(self.rows[:, SLIP].any(axis=1))
        runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if len(steps) else []
        runs.sort(key=lambda run: (-self.rows[run, SLIP].sum(), -self.ends[run].max()))
        return [[(first, second) for first, second in self.ends[run].tolist()] for run in runs]


class Ways:
    """From one node to all others, by the ways that need the least trust in the wheels."""

    def __init__(self, ends: Array, rows: Array, poses: Array, start: int) -> None:
        self._ends, self._rows, self._start = ends.copy(), rows.copy(), start
        self._places = poses[:, :3, 3].copy()
        steps = rows[:, DRIFT] + rows[:, SLIP]
        self.drifts, self._last_steps = surest_ways(ends, steps, poses, start, math.inf)

    def to(self, node: int) -> Way | None:
        if not np.isfinite(self.drifts[node, 0]):
            return None
        steps = []
        while node != self._start:
            steps.append(row := self._last_steps.item(node))
            node = self._ends.item(row, 0) + self._ends.item(row, 1) - node
        ends = self._ends[steps]
        return Way(ends, self._rows[steps], self._places[self._start] - self._places[ends[:, 1]])


class Ties:
    def __init__(self) -> None:
        self._ends, self._rows = np.zeros((64, 2), np.int64), np.zeros((64, WIDTH))
        self._places: dict[Ends, int] = {}
        self._labels = np.tile(np.arange(64), (2, 1))  # of pieces and of groups, by node
        self._labels_hold = True

    def table(self) -> tuple[Array, Array]:
        """The ends and the row of each. Copy them to keep them."""
        return self._ends[: len(self._places)], self._rows[: len(self._places)]

    def all(self) -> list[Ends]:
        return list(self._places)

    def of(self, node: int) -> set[int]:
        ends = self.table()[0]
        return set((ends[(ends == node).any(axis=1)].sum(axis=1) - node).tolist())

    def cuts(self) -> list[Ends]:
        return [ends for ends, place in self._places.items() if self._rows[place, IS_CUT]]

    def add(
        self, node: int, other: int, drift: Drift, slip: Drift = _NO_SLIP, carried: bool = False
    ) -> None:
        self.add_row(node, other, np.array([*drift, *slip, False, carried], np.float64))

    def add_row(self, node: int, other: int, row: Array) -> None:
        """Of two ties between the same nodes, the surer one stays."""
        ends = min(node, other), max(node, other)
        place = self._places.get(ends)
        if node == other or (place is not None and _doubt(self._rows[place]) <= _doubt(row)):
            return
        place = self._places.setdefault(ends, len(self._places))
        if place == len(self._ends):
            self._ends, self._rows = np.tile(self._ends, (2, 1)), np.tile(self._rows, (2, 1))
        self._ends[place], self._rows[place] = ends, row
        for labels, holds in zip(self._up_to(ends[1]), _holding(row), strict=True):
            if holds and labels[node] != labels[other]:
                labels[labels == labels[ends[1]]] = labels[ends[0]]

    def remove(self, node: int, other: int, is_bypassed: bool = False) -> None:
        """If the two stay in one piece by other ties, say so, and no labels are made again."""
        if (place := self._places.pop((min(node, other), max(node, other)), None)) is None:
            return
        last = len(self._places)
        self._labels_hold &= is_bypassed
        if place != last:
            self._ends[place], self._rows[place] = self._ends[last], self._rows[last]
            self._places[self._ends.item(place, 0), self._ends.item(place, 1)] = place

    def merge(self, node: int, host: int) -> None:
        """Hand a node's ties to one of its own piece."""
        ends, rows = self.table()
        own = (ends == node).any(axis=1)
        for pair, row in zip(ends[own].tolist(), rows[own], strict=True):
            self.remove(pair[0], pair[1], is_bypassed=True)
            self.add_row(host, sum(pair) - node, row)

    def set_cut(self, breaks: Iterable[Ends], is_cut: bool) -> None:
        for ends in breaks:
            if ends in self._places:
                self._rows[self._places[ends], IS_CUT], self._labels_hold = is_cut, False

    def pieces(self, last_node: int) -> Array:
        """A label for each node up to this one."""
        return self._up_to(last_node)[0]

    def groups(self, last_node: int) -> Array:
        return self._up_to(last_node)[1]

    def drifts(
        self, node: int, poses: Array, wanted: Collection[int], most: float = math.inf
    ) -> dict[int, Drift]:
        """Of a node against the wanted ones, if the wheels were right wherever no cut says not."""
        if not wanted:
            return {}
        ends, rows = self.table()
        steps = np.where(rows[:, IS_CUT, None] > 0, np.inf, rows[:, DRIFT])
        found = surest_ways(ends, steps, poses, node, most)[0][list(wanted)].tolist()
        pairs = zip(wanted, found, strict=True)
        return {other: Drift(*drift) for other, drift in pairs if drift[0] < math.inf}

    def ways(self, node: int, poses: Array) -> Ways:
        return Ways(*self.table(), poses, node)

    def _up_to(self, node: int) -> Array:
        while node >= (size := self._labels.shape[1]):
            self._labels = np.hstack([self._labels, np.tile(np.arange(size, 2 * size), (2, 1))])
        if not self._labels_hold:
            ends, rows = self.table()
            for labels, holds in zip(self._labels, _holding(rows), strict=True):
                labels[:] = component_labels(ends[holds, 0], ends[holds, 1], len(labels))
            self._labels_hold = True
        return self._labels


def _doubt(row: Array) -> tuple[float, float]:
    return row[IS_CUT], row[DRIFT][0] + row[SLIP][0]


def _holding(rows: Array) -> tuple[Array, Array]:
    """Whether ties hold a piece together, and a group."""
    return rows[..., SLIP.start] == 0, rows[..., IS_CUT] == 0
