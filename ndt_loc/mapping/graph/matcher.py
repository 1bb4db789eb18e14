"""Making the graph's edges from keyframes that show the same surfaces."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.view_fit import Placed, ViewFitter
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import between, compose
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph.drift import Drift
from ndt_loc.mapping.graph.edges import WORLD, Edge, Kind, view_rows
from ndt_loc.mapping.graph.keyframe_graph import RECENT, KeyframeGraph
from ndt_loc.mapping.graph.pose_graph import Key
from ndt_loc.mapping.graph.rigid_map import view_like
from ndt_loc.trust.gate import MATCHING

Pair = tuple[Placed, Placed]
LEAST_SHARED = 0.15  # of a view, for a match to be tried
_OLD_LINKS, _TRIES = 4, 8  # matches of a keyframe with old ones; most partners tried
TIED = 0.025  # drift, as a share of the depth, within which views are matched without a search
_LEFT_OVER = 0.01  # ... and that may remain between views once the graph is solved
_FIRM = 0.1  # ... and beyond which matches have left a direction free
_LEAST_SLACK = 0.004  # share of the depth
_RIGID_REACH = 1.2  # of the sensor's range
_VAGUE = np.eye(6) * 1e-2  # information of 10 m and 10 rad, so that it inverts
_LEVEL = np.diag([0, 0, 1e6, 1e6, 1e6, 0])  # what the floor adds to it
_IDENTITY = np.eye(4)


class Match(NamedTuple):
    key: Key
    agreeing: float


class Matcher:
    def __init__(self, views: KeyframeGraph) -> None:
        self._views, self._graph, self._keyframes = views, views.graph, views.keyframes
        self.fitter = ViewFitter(views.sensor.least_noise)
        self.clashing: set[int] = set()  # nodes whose view contradicted another's

    def placed(self, node: int, pose: Array) -> Placed:
        own = self._keyframes[node]
        return Placed(own.patches, pose, self._views.robot_of(node).distortion(own))

    def target(self, other: int, node: int, pose: Array) -> Placed:
        """Another node in the map, as a target for a node that is thought to be at this pose."""
        if other != WORLD:
            return self.placed(other, self._graph.poses[other].copy())
        assert self._views.rigid is not None
        reach = _RIGID_REACH * self._views.robot_of(node).sensor.max_range
        return view_like(self._views.rigid, self._keyframes[node].patches, pose, reach)

    def pairs(self, ends: list[tuple[int, int]], newest: int, pose: Array) -> list[Pair]:
        """The second ends are a rigid group on the newest node, thought to be at a pose."""
        pairs, poses = [], self._graph.poses
        for other, node in ends:
            on_newest = between(poses[newest], poses[node])
            target = self.target(other, node, compose(pose, on_newest))
            pairs.append((self.placed(node, on_newest), target))
        return pairs

    def link_all(self, ends: list[tuple[int, int]], pairs: list[Pair], pose: Array) -> list[Key]:
        """With the group of `pairs` at a pose."""
        matches = (
            self.link(other, node, pose=compose(pose, source.pose))
            for (other, node), (source, _) in zip(ends, pairs, strict=True)
        )
        return [match.key for match in matches if match]

    def link_to_tied(self, node: int, others: list[int], most: float = TIED) -> set[int]:
        """Match it with those that are tied so firmly that they cannot be look-alikes, and return
        all of those. `most` is their drift, as a share of the depth."""
        depth = self._keyframes[node].depth
        tied = self._views.ties.drifts(node, self._graph.poses, others, most * depth)
        drifts = {other: drift.at(depth) for other, drift in tied.items()}
        self.tie(node, self.link_best(node, drifts, _OLD_LINKS))
        return set(tied)

    def tie(self, node: int, matches: list[Match]) -> None:
        """To its best match, if all of them together hold its pose."""
        depth = self._keyframes[node].depth
        if matches and (drift := self.drift_by(node, matches)).at(depth) < _FIRM * depth:
            best = max(matches, key=lambda match: (match.key[0] == WORLD, match.agreeing))
            self._views.ties.add(node, best.key[0] + best.key[1] - node, drift)

    def drift_by(self, node: int, matches: Iterable[Match]) -> Drift:
        information = self._graph.information(match.key for match in matches) + _VAGUE
        return Drift.of(np.linalg.inv(information + self._keyframes[node].wheeled * _LEVEL))

    def link_again(self, node: int) -> None:
        """Make its matches anew, now that poses and distortion are nearly right."""
        for key in sorted(self._graph.touching[node]):
            if key[1:] == (node, Kind.VIEW) and not self.link(key[0], node):
                self._graph.remove_edge(key)

    def link_further(self, node: int, close_loops: bool) -> None:
        """In a solved graph: match it with old ones that it has none with, until it has enough."""
        keys = self._graph.touching[node]
        linked = {key[0] + key[1] - node for key in keys if key[2] is Kind.VIEW}
        drift = _LEFT_OVER * self._keyframes[node].depth
        if self._views.pieces()[node] == self._views.pieces()[WORLD] and WORLD not in linked:
            self.link(WORLD, node, drift)
        wanted = _OLD_LINKS - sum(abs(other - node) > RECENT for other in linked)
        if close_loops and wanted > 0:
            shared = self._views.overlapping(node, LEAST_SHARED)
            pieces = self._views.pieces()  # across a break, even a solved graph may be far off
            fresh = [one for one in shared if abs(one - node) > RECENT and one not in linked]
            fresh = [one for one in fresh if pieces[one] == pieces[node]]
            self.link_best(node, dict.fromkeys(fresh, drift), wanted)

    def link_best(self, node: int, drifts: dict[int, float], limit: int) -> list[Match]:
        """With the first of these that match, each of which may be off by its drift."""
        tried = (self.link(other, node, drifts[other]) for other in list(drifts)[:_TRIES])
        return list(itertools.islice(filter(None, tried), limit))

    def link(
        self, other: int, node: int, drift: float = 0.0, pose: Array | None = None
    ) -> Match | None:
        """Add an edge if the two views agree near their poses, which may be off by `drift`."""
        pose = self._graph.poses[node] if pose is None else pose
        source, target = self.placed(node, _IDENTITY), self.target(other, node, pose)
        depth = self._keyframes[node].depth
        sigma = drift + _LEAST_SLACK * depth
        variances = [sigma**2] * 3 + [(sigma / depth) ** 2] * 3
        prior = Belief(between(target.pose, pose), np.diag(variances))
        fit = self.fitter.fit(
            [(source, target._replace(pose=_IDENTITY))], prior, depth, slack=drift
        )
        agreeing, conflicting = fit.counts
        if (
            MATCHING.is_contradicted(agreeing, conflicting)
            and conflicting > MATCHING.least_agreeing
        ):
            self.clashing.add(node)
        if not MATCHING.admits(agreeing, conflicting, fit.surprise):
            return None
        T, estimate, noise = fit.belief.pose, self._graph.estimate, self.fitter.least_noise
        cameras = self._own_camera(node), self._own_camera(other)
        rows, of_distortion = view_rows((source, target), T, estimate, cameras, noise)
        edge = Edge(other, node, Kind.VIEW, T, rows)
        if other == WORLD:
            edge = edge.with_first(WORLD, target.pose)
        elif cameras[0] is not None and cameras[0] == cameras[1]:
            self._graph.distortion_evidence[cameras[0]] += of_distortion
        return Match(self._graph.add_edge(edge), agreeing)

    def _own_camera(self, node: int) -> int | None:
        return self._keyframes[node].camera if node >= self._graph.first_own else None
