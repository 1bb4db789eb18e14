"""The keyframes of all drives, with their poses, their edges and their robots."""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.rigid_fit import fit_rigid
from ndt_loc.geometry.transforms import planar_pose, transform_points, yaw_of
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph.edges import WORLD, Edge, Kind
from ndt_loc.mapping.graph.neighbours import Neighbours
from ndt_loc.mapping.graph.pose_graph import Graph
from ndt_loc.mapping.graph.robot import Robot
from ndt_loc.mapping.graph.ties import Ties
from ndt_loc.mapping.keyframes.keyframe import Keyframe
from ndt_loc.mapping.stored.graph import StoredGraph
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.sensor import SensorModel

RECENT = 8  # keyframes before one, which move when it comes
_PINNED = 1e-6 * np.eye(6)  # the covariance of the edge that holds the map in its frame
_SOUND = 0.04  # share of the depth by which a part of a saved map moves, if it was not bent


class Saved(NamedTuple):
    """The placed nodes of the map that is being continued, and where its file had them."""

    nodes: Array
    poses: Array  # by node


class KeyframeGraph:
    """Nodes ascend by drive and index. Two of them are as far apart as their indices are, up to
    just over `RECENT`, which is also the gap between two drives."""

    def __init__(self, sensor: SensorModel) -> None:
        self.sensor, self.graph = sensor, Graph(sensor.range_noise)
        self.keyframes: dict[int, Keyframe] = {}
        self.robots: dict[int, Robot] = {}  # by drive
        self.ties, self.neighbours = Ties(), Neighbours()
        self.rigid: NdtMap | None = None  # cells with no keyframes, fixed to the map's frame
        self.saved: Saved | None = None
        self._home: int | None = None

    @property
    def last_node(self) -> int:
        return next(reversed(self.keyframes), WORLD)

    def open(self, stored: StoredGraph) -> None:
        """Begin with a saved map, whose frame is then kept."""
        nodes = self.insert(stored)
        self._home = int(nodes[stored.home])
        self.saved = Saved(nodes[1:][stored.placed()], self.graph.poses.copy())
        if stored.rigid is None:
            pose = self.graph.poses[self._home].copy()
            self.graph.add_edge(Edge.of(WORLD, self._home, Kind.ODOMETRY, pose, _PINNED))

    def insert(self, stored: StoredGraph) -> Array:
        """Add earlier drives, whose numbers are new here. Returns each stored node's number."""
        nodes, node, before = [WORLD], self.last_node, None
        for own in stored.keyframes:
            gap = own.index - before.index if before and before.drive == own.drive else RECENT + 1
            node, before = node + min(max(gap, 1), RECENT + 1), own
            nodes.append(node)
        self.graph.first_own = node + RECENT + 1
        self.robots |= stored.robots
        for node, keyframe, pose in zip(nodes[1:], stored.keyframes, stored.poses, strict=True):
            self.add(node, keyframe, pose, self.robots[keyframe.drive].mount(keyframe))
        for edge in stored.edges:
            self.graph.add_edge(edge._replace(first=nodes[edge.first], second=nodes[edge.second]))
        for (first, second), row in zip(stored.tie_ends.tolist(), stored.tie_rows, strict=True):
            self.ties.add_row(nodes[first], nodes[second], row)
        if stored.rigid is not None:
            self.rigid = stored.rigid if self.rigid is None else self.rigid.merge(stored.rigid)
        return np.array(nodes)

    def add(self, node: int, keyframe: Keyframe, pose: Array, mount: Array) -> None:
        self.keyframes[node] = keyframe
        self.graph.add_node(node, pose, mount if keyframe.wheeled else None, keyframe.camera)
        self.neighbours.add(node, keyframe)

    def remove(self, node: int, host: int) -> Array:
        """Hand its edges to a node close by. Returns T_host_node."""
        self.ties.merge(node, host)
        self.neighbours.remove(node)
        del self.keyframes[node]
        self._home = host if node == self._home else self._home
        return self.graph.merge(node, host)

    def robot_of(self, node: int) -> Robot:
        return self.robots[self.keyframes[node].drive]

    def groups(self) -> Array:
        """A label for each node: see `Ties`."""
        return self.ties.groups(self.last_node)

    def pieces(self) -> Array:
        return self.ties.pieces(self.last_node)

    def home(self) -> int:
        """A node of the group that is the map: the saved one, or else the largest."""
        if self._home is not None or not self.keyframes:
            return self._home or WORLD
        nodes = np.fromiter(self.keyframes, np.int64)
        groups = self.groups()[nodes]
        sizes = np.bincount(groups, self.neighbours.have_surfaces(nodes))
        return int(nodes[sizes[groups].argmax()])

    def placed(self) -> Array:
        """Marks the nodes whose place in the map is known."""
        groups = self.groups()
        return groups == groups[self.home()]

    def overlapping(self, node: int, least: float, group_of: int | None = None) -> dict[int, float]:
        """The others of its group, or of another node's, that could see at least this share of its
        view. The best come first."""
        poses, groups = self.graph.poses, self.groups()
        group = groups[group_of or node]
        shared = self.neighbours.of(self.keyframes[node], poses, poses[node], least)
        shared.pop(node, None)
        return {other: share for other, share in shared.items() if groups[other] == group}

    def with_rigid(self, node: int, others: list[int]) -> list[int]:
        """Its partners, after the cells that have no keyframes if it has a place among those."""
        is_there = self.rigid is not None and self.groups()[node] == self.groups()[WORLD]
        return [WORLD, *others] if is_there else others

    def keep_frame(self) -> None:
        """After a saved map's keyframes have moved: put back those that were sound, since users
        have waypoints among them. They are found outwards from the one that is pinned."""
        if self.saved is None or self.rigid is not None:
            return
        own = [self.keyframes[node] for node in self.saved.nodes.tolist()]
        depths = np.array([keyframe.depth for keyframe in own])
        before, now = (
            _marks(poses[self.saved.nodes], depths)
            for poses in (self.saved.poses, self.graph.poses)
        )
        T = np.eye(4)
        for _ in range(5):
            shifts = np.linalg.norm(transform_points(T, now) - before, axis=1)
            sound = np.flatnonzero(shifts < _SOUND * np.repeat(depths, 3))
            if len(sound) < 3:
                break
            T = fit_rigid(now, before, sound)
            if own[0].wheeled:  # whose floor stays level
                T = planar_pose(0.0, 0.0, yaw_of(T))
                T[:3, 3] = (before[sound] - transform_points(T, now[sound])).mean(axis=0)
        self.graph.move_all(T)

    def stored(self, with_edges: bool = True) -> StoredGraph:
        nodes, graph = list(self.keyframes), self.graph
        numbers = np.zeros(len(graph.poses), np.int64)
        numbers[nodes] = np.arange(1, len(nodes) + 1)
        rows, values = numbers.tolist(), graph.estimate.values
        edges = [
            edge.frozen(values, graph.noise_of(edge), rows[edge.first], rows[edge.second])
            for key, edge in graph.edges.items()
            if with_edges and (key[0] != WORLD or key[2] is not Kind.ODOMETRY)
        ]
        ends, ties = self.ties.table()
        keyframes = list(self.keyframes.values())
        robots = {own.drive: self.robots[own.drive] for own in keyframes}
        return StoredGraph(
            keyframes, graph.poses[nodes], edges, numbers[ends], ties.copy(), robots, self.rigid,
            rows[self.home()],
        )  # fmt: skip


def _marks(poses: Array, depths: Array) -> Array:
    """Three points fixed to each pose, about as far apart as what it sees."""
    origins, axes = poses[:, None, :3, 3], poses[:, :3, (0, 0, 2)].transpose(0, 2, 1)
    arms = depths[:, None, None] * np.array([0.0, 0.5, 1.0])[:, None] * axes
    return np.ascontiguousarray((origins + arms).reshape(-1, 3))
