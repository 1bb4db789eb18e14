"""Making the graph's edges from keyframes that show the same surfaces."""

import itertools
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.view_fit import Placed, ViewFitter
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import between, compose
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph.edges import WORLD, Edge, Kind, view_rows
from ndt_loc.mapping.graph.loops import Pair
from ndt_loc.mapping.graph.pose_graph import Graph, Key
from ndt_loc.mapping.graph.saved_map import SavedMap
from ndt_loc.mapping.keyframes.keyframe import Keyframe
from ndt_loc.trust.gate import MATCHING

_LEAST_SLACK = 0.004  # share of the depth
_IDENTITY = np.eye(4)


class Match(NamedTuple):
    key: Key
    agreeing: float


class Matcher:
    def __init__(
        self,
        graph: Graph,
        keyframes: dict[int, Keyframe],
        fitter: ViewFitter,
        saved: SavedMap | None,
    ) -> None:
        self._graph, self.keyframes, self.fitter, self.saved = graph, keyframes, fitter, saved
        self.clashing: set[int] = set()  # nodes whose view contradicted another's

    def _placed(self, node: int, pose: Array) -> Placed:
        own = self.keyframes[node]
        return Placed(own.patches, pose, self._graph.estimate.of_camera(own.camera).distortion)

    def _target(self, other: int, node: int, pose: Array) -> Placed:
        """Another node in the map, as a target for a node that is thought to be at this pose."""
        if other != WORLD:
            return self._placed(other, self._graph.poses[other].copy())
        assert self.saved
        return self.saved.view_like(self.keyframes[node].patches, pose)

    def latest_stretch(self, count: int) -> list[int]:
        """The latest nodes, newest first, back to the last fault."""
        nodes = []
        for node in itertools.islice(reversed(self.keyframes), count):
            nodes.append(node)
            if self.keyframes[node].fault:
                break
        return nodes

    def pairs(self, ends: list[tuple[int, int]], newest: int, pose: Array) -> list[Pair]:
        """The second ends are a rigid group on the newest node, thought to be at a pose."""
        pairs, poses = [], self._graph.poses
        for other, node in ends:
            on_newest = between(poses[newest], poses[node])
            target = self._target(other, node, compose(pose, on_newest))
            pairs.append((self._placed(node, on_newest), target))
        return pairs

    def link_all(self, ends: list[tuple[int, int]], pairs: list[Pair], pose: Array) -> list[Key]:
        """With the group of `pairs` at a pose."""
        matches = (
            self.link(other, node, pose=compose(pose, source.pose))
            for (other, node), (source, _) in zip(ends, pairs, strict=True)
        )
        return [match.key for match in matches if match]

    def link(
        self, other: int, node: int, drift: float = 0.0, pose: Array | None = None
    ) -> Match | None:
        """Add an edge if the two views agree near their poses, which may be off by `drift`."""
        pose = self._graph.poses[node] if pose is None else pose
        source, target = self._placed(node, _IDENTITY), self._target(other, node, pose)
        depth = self.keyframes[node].depth
        sigma = drift + _LEAST_SLACK * depth
        prior = Belief(
            between(target.pose, pose), np.diag(np.repeat([sigma, sigma / depth], 3) ** 2)
        )
        fit = self.fitter.fit(
            [(source, target._replace(pose=_IDENTITY))], prior, depth, slack=drift
        )
        if MATCHING.is_contradicted(*fit.counts) and fit.counts[1] > MATCHING.least_agreeing:
            self.clashing.add(node)
        if not MATCHING.admits(*fit.counts, fit.surprise):
            return None
        T, estimate, noise = fit.belief.pose, self._graph.estimate, self.fitter.least_noise
        camera = self.keyframes[node].camera
        cameras = camera, None if other == WORLD else self.keyframes[other].camera
        rows, of_distortion = view_rows((source, target), T, estimate, cameras, noise)
        edge = Edge(other, node, Kind.VIEW, T, rows)
        if other == WORLD:
            edge = edge.with_first(WORLD, target.pose)
        elif camera == cameras[1]:
            self._graph.distortion_evidence[camera] += of_distortion
        return Match(self._graph.add_edge(edge), float(fit.agreeing[0]))
