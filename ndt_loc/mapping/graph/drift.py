"""How far one keyframe may be off as seen from another, along the surest way between them."""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.types import Array

_VARIANCE_FACTOR = 2.0  # steps along a way share some of their errors


class Drift(NamedTuple):
    """Variances, along and about the worst axis."""

    position: float
    turn: float

    @staticmethod
    def of(covariance: Array) -> "Drift":
        position, turn = (np.linalg.eigvalsh(covariance[s, s])[-1] for s in (slice(3), slice(3, 6)))
        return Drift(_VARIANCE_FACTOR * float(position), _VARIANCE_FACTOR * float(turn))

    def at(self, depth: float) -> float:
        """The standard deviation of a point this far away."""
        return math.sqrt(self.position + self.turn * depth * depth)


class Ties:
    """A sparse outline of the graph: each keyframe's step, and its best match with an old one."""

    def __init__(self) -> None:
        self._ties: dict[int, dict[int, Drift]] = defaultdict(dict)

    def add(self, node: int, other: int, drift: Drift) -> None:
        if node != other and (other not in self._ties[node] or drift < self._ties[node][other]):
            self._ties[node][other] = self._ties[other][node] = drift

    def remove(self, node: int, other: int) -> None:
        self._ties[node].pop(other, None)
        self._ties[other].pop(node, None)

    def merge(self, node: int, host: int) -> None:
        for other, drift in self._ties.pop(node, {}).items():
            del self._ties[other][node]
            self.add(host, other, drift)

    def drifts(
        self, node: int, poses: Array, wanted: Collection[int], most: float = math.inf
    ) -> dict[int, Drift]:
        """Of a node against the wanted ones, up to a standard deviation of `most`. A turn at any
        step swings the node about that step's place, so variances add up along a way, and
        Dijkstra's search finds the least."""
        here, left = poses[node, :3, 3].tolist(), set(wanted)
        found, queue, done = {}, [(0.0, 0.0, node)], set()
        while queue and left:
            position, turn, current = heapq.heappop(queue)
            if current in done:
                continue
            done.add(current)
            if current in left:
                left.remove(current)
                found[current] = Drift(position, turn)
            for other, step in self._ties[current].items():
                if other not in done:
                    # The map's own frame is node 0, and is tied where the other node stands.
                    lever = math.dist(here, poses[current or other, :3, 3].tolist())
                    variance = position + step.position + step.turn * lever * lever
                    if variance < most * most:
                        heapq.heappush(queue, (variance, turn + step.turn, other))
        return found
