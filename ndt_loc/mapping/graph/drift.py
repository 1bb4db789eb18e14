"""How far one keyframe may be off as seen from another, along the surest way between them."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import dot, sub, translation_of
from ndt_loc.jit import kernel

_VARIANCE_FACTOR = 2.0  # steps along a way share some of their errors


class Drift(NamedTuple):
    """Variances, along and about the worst axis."""

    position: float
    turn: float

    @staticmethod
    def of(covariance: Array) -> "Drift":
        blocks = np.array([covariance[:3, :3], covariance[3:, 3:]])
        return Drift(*(_VARIANCE_FACTOR * np.linalg.eigvalsh(blocks)[:, -1]).tolist())

    def at(self, depth: float) -> float:
        """The standard deviation of a point this far away."""
        return math.sqrt(self.position + self.turn * depth * depth)


@kernel
def surest_ways(
    ends: Array, steps: Array, poses: Array, start: int, most: float
) -> tuple[Array, Array]:
    """Each node's drift against the start, up to a standard deviation of `most`, and the last step
    of its way. A turn at any step swings the start about that step's place, so variances add up
    along a way, and Dijkstra's search finds the least. `steps` are rows of `Drift`."""
    heads, following = np.full(len(poses), -1), np.empty(2 * len(ends), np.int64)
    for entry in range(2 * len(ends)):
        node = ends[entry >> 1, entry & 1]
        following[entry], heads[node] = heads[node], entry
    drifts, last_steps = np.full((len(poses), 2), np.inf), np.full(len(poses), -1)
    drifts[start], here = 0.0, translation_of(poses[start])
    queue = [(0.0, start)]
    while queue:
        position, node = heapq.heappop(queue)
        entry = heads[node] if position == drifts[node, 0] else -1
        while entry >= 0:
            row, other = entry >> 1, ends[entry >> 1, 1 - (entry & 1)]
            # The map's own frame is node 0, and is tied where the other node stands.
            lever = sub(here, translation_of(poses[node if node else other]))
            variance = position + steps[row, 0] + steps[row, 1] * dot(lever, lever)
            if variance < min(drifts[other, 0], most * most):
                drifts[other, 0], drifts[other, 1] = variance, drifts[node, 1] + steps[row, 1]
                last_steps[other] = row
                heapq.heappush(queue, (variance, other))
            entry = following[entry]
    return drifts, last_steps


def swung_covariance(steps: Array, levers: Array) -> Array:
    """6x6, of a pose at the end of a way. `levers` reach from each step's place to it. Unlike a
    `Drift`, it knows that a place far to one side also means a turn."""
    positions, turns = steps.T
    x, y, z = turns @ levers
    spread = (levers.T * turns) @ levers
    covariance = np.zeros((6, 6))
    covariance[:3, :3] = (positions.sum() + spread.trace()) * np.eye(3) - spread
    covariance[:3, 3:] = (0.0, z, -y), (-z, 0.0, x), (y, -x, 0.0)
    covariance[3:, :3] = covariance[:3, 3:].T
    covariance[3:, 3:] = turns.sum() * np.eye(3)
    return covariance
