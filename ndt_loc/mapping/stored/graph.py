"""A map's graph at rest. Nothing in it changes, so any thread may use it."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.components import component_labels
from ndt_loc.geometry.transforms import between
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph import ties
from ndt_loc.mapping.graph.edges import WORLD, Edge, Kind
from ndt_loc.mapping.graph.robot import Robot
from ndt_loc.mapping.keyframes.keyframe import Keyframe
from ndt_loc.ndt.map import NdtMap

_TRACKED = 0.02**2, 0.01**2  # m² and rad², of a step from one keyframe to the next


class StoredGraph(NamedTuple):
    """Node 0 is the map's own frame, and node n is keyframe n - 1."""

    keyframes: list[Keyframe]  # by drive and index
    poses: Array  # T_map_sensor of each
    edges: list[Edge]
    tie_ends: Array
    tie_rows: Array
    robots: dict[int, Robot]  # by drive
    rigid: NdtMap | None  # cells that came with no keyframes, and are fixed to node 0
    home: int  # a node of the group that is the map. Other groups have no known place in it

    @staticmethod
    def of_cells(ndt: NdtMap) -> "StoredGraph":
        no_ties = np.empty((0, 2), np.int64), np.empty((0, ties.WIDTH))
        return StoredGraph([], np.empty((0, 4, 4)), [], *no_ties, {}, ndt, WORLD)

    def groups(self) -> Array:
        """A label for each node."""
        ends = self.tie_ends[self.tie_rows[:, ties.IS_CUT] == 0]
        return component_labels(ends[:, 0], ends[:, 1], len(self.keyframes) + 1)

    def placed(self) -> Array:
        """Marks the keyframes whose place in the map is known."""
        groups = self.groups()
        return groups[1:] == groups[self.home]

    def of_keyframes(self, is_kept: Array) -> "StoredGraph":
        """If its home is not among them, the first of them is."""
        numbers = np.cumsum(np.r_[0, is_kept])
        numbers[1:][~is_kept] = -1
        numbers[WORLD] = -1 if self.rigid is None else WORLD
        rows, has_both = numbers.tolist(), (numbers[self.tie_ends] >= 0).all(axis=1)
        keyframes = list(itertools.compress(self.keyframes, is_kept))
        edges = [
            edge._replace(first=rows[edge.first], second=rows[edge.second])
            for edge in self.edges
            if min(rows[edge.first], rows[edge.second]) >= 0
        ]
        return self._replace(
            keyframes=keyframes,
            poses=self.poses[is_kept],
            edges=edges,
            tie_ends=numbers[self.tie_ends[has_both]],
            tie_rows=self.tie_rows[has_both],
            robots={own.drive: self.robots[own.drive] for own in keyframes},
            home=rows[self.home] if rows[self.home] >= 0 else 1,
        )

    def followed_by(self, keyframe: Keyframe, pose: Array, robot: Robot) -> "StoredGraph":
        """With one more keyframe, which has been tracked from the last but not matched."""
        node = len(self.keyframes) + 1
        graph = self._replace(
            keyframes=[*self.keyframes, keyframe],
            poses=np.concatenate([self.poses, pose[None]]),
            robots=self.robots | {keyframe.drive: robot},
        )
        if node == 1:
            return graph._replace(home=node)
        T, covariance = between(self.poses[-1], pose), np.diag(np.repeat(_TRACKED, 3))
        return graph._replace(
            edges=[*self.edges, Edge.of(node - 1, node, Kind.ODOMETRY, T, covariance)],
            tie_ends=np.vstack([self.tie_ends, (node - 1, node)]),
            tie_rows=np.vstack([self.tie_rows, np.pad(_TRACKED, (0, ties.WIDTH - 2))]),
        )

    def after_drive(self, last: int) -> "StoredGraph":
        """With its drives numbered on from this one."""
        keyframes = [replace(own, drive=own.drive + last) for own in self.keyframes]
        robots = {drive + last: robot for drive, robot in self.robots.items()}
        return self._replace(keyframes=keyframes, robots=robots)

    def transformed(self, T: Array) -> "StoredGraph":
        if np.array_equal(T, np.eye(4)):
            return self
        edges = [edge.with_first(WORLD, T) if edge.first == WORLD else edge for edge in self.edges]
        rigid = None if self.rigid is None else self.rigid.transform(T)
        return self._replace(poses=T @ self.poses, edges=edges, rigid=rigid)
