"""The poses of the submaps, held together by odometry and by loops."""

from typing import NamedTuple

import gtsam
import numpy as np

from ndt_loc.geometry.transforms import change_between, inverse, rotate_covariance
from ndt_loc.geometry.types import Array

_SWAP = np.ix_([3, 4, 5, 0, 1, 2], [3, 4, 5, 0, 1, 2])  # GTSAM lists rotation first
_MOST_SURPRISE = 40.0  # squared Mahalanobis distance of a loop from what the graph expects
_CAUCHY_SIGMAS = 4.0
_ANCHOR = gtsam.noiseModel.Isotropic.Sigma(6, 1e-4)


class Edge(NamedTuple):
    first: int
    second: int
    T_first_second: Array
    covariance: Array  # in the first's axes


class PoseGraph:
    """Node 0 stays where it is. Two nodes have one edge at most, so laps add none."""

    def __init__(self) -> None:
        self.poses: dict[int, Array] = {}
        self.loops: dict[frozenset[int], Edge] = {}
        self._steps: dict[frozenset[int], Edge] = {}

    def add_node(self, step: Edge) -> None:
        self.poses[step.second] = self.poses[step.first] @ step.T_first_second
        self._steps[frozenset(step[:2])] = step

    def add_loop(self, loop: Edge) -> bool:
        """Refuses a loop that would bend the graph more than odometry can have drifted."""
        expected = inverse(self.poses[loop.first]) @ self.poses[loop.second]
        spread = self.spreads_from(loop.first, [loop.second])[0]
        miss = change_between(expected, loop.T_first_second)
        if miss @ np.linalg.solve(spread + loop.covariance, miss) > _MOST_SURPRISE:
            return False
        # A robust loss would take the first loop after a long drift for an outlier.
        self._solve(self._factors(0, trusted=loop))
        self.loops[frozenset(loop[:2])] = loop
        return True

    def optimize(self) -> None:
        self._solve(self._factors(0))

    def spreads_from(self, node: int, others: list[int]) -> list[Array]:
        """The covariance of each other node's pose as seen from this one, in this one's axes."""
        marginals = gtsam.Marginals(self._factors(node), self._values())
        back = inverse(self.poses[node])
        return [
            rotate_covariance(back @ self.poses[other], marginals.marginalCovariance(other)[_SWAP])
            for other in others
        ]

    def fold(self, node: int, host: int) -> None:
        """Remove the newest node. Its step from the one before now leads to the host."""
        T_node_host = inverse(self.poses.pop(node)) @ self.poses[host]
        self.loops = {pair: loop for pair, loop in self.loops.items() if node not in pair}
        first, _, T, covariance = self._steps.pop(
            next(pair for pair in self._steps if node in pair)
        )
        pair = frozenset((first, host))
        if first != host and pair not in self._steps:
            self.loops.setdefault(pair, Edge(first, host, T @ T_node_host, covariance))

    def _values(self) -> gtsam.Values:
        values = gtsam.Values()
        for node, pose in self.poses.items():
            values.insert(node, gtsam.Pose3(pose))
        return values

    def _factors(self, anchor: int, trusted: Edge | None = None) -> gtsam.NonlinearFactorGraph:
        graph = gtsam.NonlinearFactorGraph()
        graph.add(gtsam.PriorFactorPose3(anchor, gtsam.Pose3(self.poses[anchor]), _ANCHOR))
        for edge in [*self._steps.values(), *([trusted] if trusted else [])]:
            graph.add(_factor(edge, robust=False))
        for edge in self.loops.values():
            graph.add(_factor(edge, robust=True))
        return graph

    def _solve(self, graph: gtsam.NonlinearFactorGraph) -> None:
        values = gtsam.LevenbergMarquardtOptimizer(graph, self._values()).optimize()
        moved = {node: np.ascontiguousarray(values.atPose3(node).matrix()) for node in self.poses}
        self.poses = {**moved, 0: self.poses[0]}


def _factor(edge: Edge, robust: bool) -> gtsam.BetweenFactorPose3:
    first, second, T, covariance = edge
    noise = gtsam.noiseModel.Gaussian.Covariance(rotate_covariance(inverse(T), covariance)[_SWAP])
    if robust:
        loss = gtsam.noiseModel.mEstimator.Cauchy.Create(_CAUCHY_SIGMAS)
        noise = gtsam.noiseModel.Robust.Create(loss, noise)
    return gtsam.BetweenFactorPose3(first, second, gtsam.Pose3(T), noise)
