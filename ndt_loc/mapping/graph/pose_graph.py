"""The poses of the keyframes and the robot's calibration, held together by edges."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from ndt_loc.geometry.transforms import between, compose, inverse, move_each, rotation_jacobian
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph import least_squares
from ndt_loc.mapping.graph.edges import WORLD, Edge, Kind, row_width
from ndt_loc.memory import release_free_memory
from ndt_loc.motion import unknowns
from ndt_loc.ndt.distortion import MODES

Key = tuple[int, int, Kind]
_SETTLED = 0.002  # m or rad, of a step after which no other is taken
_LARGE = 500  # nodes, whose solution sets the peak of memory
_FROZEN_WIDTH = 7  # of the rows of an edge that no calibration changes
_NO_PRIOR = np.zeros((0, 1))


def key_of(edge: Edge) -> Key:
    return min(edge.first, edge.second), max(edge.first, edge.second), edge.kind


class Graph:
    """Nodes are numbered as they come. Two nodes have one edge of each kind at most. Those
    before `first_own` are of earlier drives, whose calibration is no longer estimated."""

    def __init__(self, range_noise: float) -> None:
        self.poses = np.tile(np.eye(4), (64, 1, 1))  # T_map_sensor by node, with room to spare
        self.edges: dict[Key, Edge] = {}
        self.touching: dict[int, set[Key]] = defaultdict(set)
        self.nodes: dict[int, Array | None] = {}  # the mount of each that is on a floor
        self.first_own = 1
        self._prior_sigmas = unknowns.prior_sigmas(range_noise)
        self.estimate = unknowns.Estimate(np.zeros(unknowns.COUNT), self._prior_sigmas)
        self.likely_wheels = np.zeros(5)  # the middle of their prior
        self._cameras: dict[int, int] = {}  # by node
        # For each camera, normal equations of its calibration, with the gradient at zero last.
        self.distortion_evidence = np.zeros((1, MODES, MODES + 1))
        self.floor_evidence = np.zeros((1, 6, 7))
        self.view_noise = 1.0  # of this camera's matches, over what the sensor model expects

    def add_node(
        self, node: int, pose: Array, mount_on_floor: Array | None, camera: int = 0
    ) -> None:
        """The mount is the stated one, or for an earlier drive the measured one."""
        while node >= len(self.poses):
            self.poses = np.concatenate([self.poses, self.poses])
        self.poses[node], self.nodes[node] = pose, mount_on_floor
        self._cameras[node] = camera if node >= self.first_own else -1
        while self._cameras[node] >= len(self.floor_evidence):
            self._add_camera()

    def add_edge(self, edge: Edge) -> Key:
        key = key_of(edge)
        self.edges[key] = edge
        for node in key[:2]:
            self.touching[node].add(key)
        return key

    def remove_edge(self, key: Key) -> None:
        if self.edges.pop(key, None):
            for node in key[:2]:
                self.touching[node].discard(key)

    def merge(self, node: int, host: int) -> Array:
        """Remove a node, and hand its edges to one close by. Returns T_host_node."""
        T = between(self.poses[host], self.poses[node])
        for key in sorted(self.touching[node]):
            edge = self.edges[key]
            self.remove_edge(key)
            edge = edge.with_first(host, T) if edge.first == node else edge.with_second(host, T)
            if edge.first != edge.second and key_of(edge) not in self.edges:
                self.add_edge(edge)
        del self.nodes[node], self._cameras[node], self.touching[node]
        return T

    def move_all(self, T_new_old: Array) -> None:
        self.move(self.nodes, T_new_old)
        for key in self.touching[WORLD]:
            self.edges[key] = self.edges[key].with_first(WORLD, T_new_old)

    def move(self, nodes: Iterable[int], T_new_old: Array) -> None:
        for node in nodes:
            self.poses[node] = compose(T_new_old, self.poses[node])

    def misfits(self, keys: Iterable[Key]) -> Array:
        """The squared residual of each edge, in its own standard deviations."""
        stacked = self._stacked(list(keys))
        factors = least_squares.edge_factors(self.poses, self.estimate.values, *stacked)
        return (factors.residuals**2).sum(axis=1)

    def information(self, keys: Iterable[Key]) -> Array:
        """What edges to one node say of its pose if their other nodes are right."""
        total = np.zeros((6, 6))
        for edge in map(self.edges.__getitem__, keys):
            rows = edge.rows[:, :6] @ rotation_jacobian(inverse(self.poses[edge.first]))
            total += rows.T @ rows / self.noise_of(edge) ** 2
        return total

    def keys_at(self, nodes: Iterable[int]) -> list[Key]:
        keys = {key for node in nodes for key in self.touching[node]}
        return sorted(keys)

    def optimize(
        self,
        nodes: Sequence[int] | None = None,
        trusted: Collection[Key] = (),
        steps: int = 8,
        calibrate: bool = False,
    ) -> None:
        """Move these nodes, or else all. The robust loss would take a loop after a long drift for
        an outlier, so at first `trusted` edges count fully."""
        free = list(self.nodes if nodes is None else nodes)
        if not free:
            return
        keys, moving = (
            list(self.edges) if len(free) == len(self.nodes) else self.keys_at(free),
            np.array(free),
        )
        stacked, on_floor = self._stacked(keys), self._on_floor(free)
        forced = np.array([key in trusted for key in keys]) if trusted else None
        for step in range(steps):
            values = self.estimate.values
            edges = least_squares.edge_factors(self.poses, values, *stacked)
            if forced is not None and step < 2:
                edges.weights[forced] = 1.0
            parts = [
                least_squares.accumulate(
                    factors, _slots(moving, factors.ends), len(free), calibrate * len(values)
                )
                for factors in (edges, least_squares.floor_factors(self.poses, values, *on_floor))
            ]
            del edges
            if len(free) > _LARGE:
                release_free_memory()
            changes, change, covariance = least_squares.solve(
                parts, self._prior() if calibrate else _NO_PRIOR
            )
            if not np.isfinite(changes).all():
                raise ArithmeticError("the pose graph could not be solved")
            move_each(self.poses, moving, changes)
            if calibrate:
                sigmas = np.sqrt(covariance.diagonal())
                self.estimate = unknowns.Estimate(values + change, sigmas)
            if np.abs(changes).max() < _SETTLED and (forced is None or step >= 2):
                break

    def _add_camera(self) -> None:
        one_more = (0, 1), (0, 0), (0, 0)
        self.distortion_evidence = np.pad(self.distortion_evidence, one_more)
        self.floor_evidence = np.pad(self.floor_evidence, one_more)
        self.estimate = self.estimate.with_cameras(len(self.floor_evidence))
        for key, edge in self.edges.items():
            if edge.rows.shape[1] > _FROZEN_WIDTH:
                wider = np.insert(edge.rows, [-1] * unknowns.COUNT, 0, 1)
                self.edges[key] = edge._replace(rows=wider)

    def _stacked(self, keys: list[Key]) -> tuple[Array, Array, Array]:
        edges = [self.edges[key] for key in keys]
        ends = np.array([edge[:2] for edge in edges], np.int64).reshape(-1, 2)
        measured = np.array([edge.T for edge in edges]).reshape(-1, 4, 4)
        rows = np.zeros((len(edges), 6, row_width(self.estimate)))
        for place, edge in zip(rows, edges, strict=True):
            if edge.rows.shape[1] > _FROZEN_WIDTH:
                place[:] = edge.rows
            else:
                place[:, :6], place[:, -1] = edge.rows[:, :6], edge.rows[:, 6]
        rows /= np.array(list(map(self.noise_of, edges))).reshape(-1, 1, 1)
        return ends, measured, rows

    def noise_of(self, edge: Edge) -> float:
        return (
            self.view_noise
            if edge.kind is Kind.VIEW and edge.rows.shape[1] > _FROZEN_WIDTH
            else 1.0
        )

    def _on_floor(self, nodes: list[int]) -> tuple[Array, Array, Array]:
        ends = []
        for node in nodes:
            if self.nodes[node] is not None:
                # Where a saved map is matched, its own floor decides the height.
                held = (
                    self.nodes.get(node - 1) is not None
                    and (WORLD, node, Kind.VIEW) not in self.edges
                )
                ends.append((node - 1 if held else node, node))
        mounts = np.array([[self.nodes[node] for node in pair] for pair in ends], np.float64)
        cameras = np.array([self._cameras[node] for pair in ends for node in pair], np.int64)
        blocks = np.maximum(unknowns.COUNT * cameras.reshape(-1, 2), -1)
        return np.array(ends, np.int64).reshape(-1, 2), mounts.reshape(-1, 2, 4, 4), blocks

    def _prior(self) -> Array:
        count = len(self.estimate.values)
        prior = np.zeros((count, count + 1))
        prior[:, :-1] = np.diag(np.resize(self._prior_sigmas, count) ** -2)
        prior[unknowns.WHEELS, -1] = -self.likely_wheels / self._prior_sigmas[unknowns.WHEELS] ** 2
        known = (
            (unknowns.MOUNT, self.floor_evidence),
            (unknowns.DISTORTION, self.distortion_evidence / self.view_noise**2),
        )
        for part, evidence in known:
            for camera, equations in enumerate(evidence):
                own = unknowns.columns(camera)[part]
                prior[np.ix_(own, own)] += equations[:, :-1]
                prior[own, -1] += equations[:, -1]
        prior[:, -1] += prior[:, :-1] @ self.estimate.values
        return prior


def _slots(free: Array, ends: Array) -> Array:
    """Each node's place among the free ones, which ascend, or -1."""
    places = np.searchsorted(free, ends).clip(max=len(free) - 1)
    return np.where(free[places] == ends, places, -1)
