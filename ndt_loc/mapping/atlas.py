"""All finished submaps. One that shows nothing new is folded into the others, so that memory
follows the area mapped and not the time spent."""

import numpy as np

from ndt_loc.geometry.nearest import nearest_to_each
from ndt_loc.geometry.transforms import inverse, rotate_covariance, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.builder import MOST_TRUST
from ndt_loc.mapping.loops import LoopFinder
from ndt_loc.mapping.pose_graph import Edge, PoseGraph
from ndt_loc.mapping.submap import Submap

_MOST_NOVELTY = 0.1  # share of its cells that a submap may add, and still be folded


class Atlas:
    """Submaps are numbered as they come."""

    def __init__(self, cell_size: float, close_loops: bool) -> None:
        self.graph = PoseGraph()
        self._finder = LoopFinder(cell_size) if close_loops else None
        self._submaps: dict[int, Submap] = {}
        self._hosts: list[tuple[int, Array]] = []  # of each number: its node, and its pose on that

    def pose_of(self, number: int) -> Array:
        node, T = self._hosts[number]
        return self.graph.poses[node] @ T

    def placed(self) -> list[tuple[Submap, Array]]:
        return [(submap, self.graph.poses[node]) for node, submap in self._submaps.items()]

    def add(self, submap: Submap, step: Array, covariance: Array) -> None:
        """`step` is its pose on the one before, or in the map if it is the first."""
        node = len(self._hosts)
        if node == 0:
            self.graph.poses[0] = step
        else:
            host, T = self._hosts[-1]
            self.graph.add_node(Edge(host, node, T @ step, rotate_covariance(T, covariance)))
        self._submaps[node] = submap
        self._hosts.append((node, np.eye(4)))
        if self._finder and len(submap.coarse.surfaces.means):
            previous, linked = self._hosts[node - 1][0], []
            for loop in self._finder.find(node, self._submaps, self.graph):
                # Odometry ties it to the one before more exactly than the two submaps can.
                if (
                    loop.first == previous and self._submaps[previous].witnesses
                ) or self.graph.add_loop(loop):
                    linked.append(loop.first)
            if linked:
                self.graph.optimize()
            if not (linked and self._fold(node, linked)):
                self._finder.remember(node, submap)

    def _fold(self, node: int, linked: list[int]) -> bool:
        new, poses = self._submaps[node], self.graph.poses
        novel = np.ones(len(new.fine), bool)
        for other in linked:
            means = transform_points(inverse(poses[other]) @ poses[node], new.fine.cells.means)
            novel &= nearest_to_each(self._submaps[other].coarse.target.search, means) < 0
        if novel.mean() > _MOST_NOVELTY:
            return False
        for other in linked:
            T = inverse(poses[node]) @ poses[other]
            self._submaps[other] = self._submaps[other].cleared_by(new, T)
        host, rows = linked[0], np.flatnonzero(novel & (new.trust == MOST_TRUST))
        T = inverse(poses[host]) @ poses[node]
        if len(rows):
            cells = new.fine.cells.take(rows).transformed(T)
            self._submaps[host] = self._submaps[host].extended(cells, new.trust[rows])
        self.graph.fold(node, host)
        self._hosts[node] = host, T
        del self._submaps[node]
        return True
