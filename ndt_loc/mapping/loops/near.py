"""Closing loops between views that still overlap where the drift has put them."""

import itertools
from collections import deque
from functools import cache

import numpy as np

from ndt_loc.alignment.view_fit import Fit
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph.drift import Drift
from ndt_loc.mapping.graph.edges import WORLD
from ndt_loc.mapping.graph.keyframe_graph import KeyframeGraph
from ndt_loc.mapping.graph.matcher import Matcher, Pair
from ndt_loc.mapping.loops.fragments import cells_of
from ndt_loc.mapping.loops.nearby_fit import drift_covariance, find_loop
from ndt_loc.ndt.map import NdtMap

_STRETCH = 6  # keyframes that are matched at once
_TARGETS = 2  # for each of them
_LEAST_SHARED = 0.25  # of a view, for a loop to be looked for
_LOCAL_CELL = 0.04  # share of the depth
# Drift, as a share of the depth. Beyond the first, places are also recognized; beyond the second,
# or the first across a break, only that can close a loop.
NEAR, _MOST_DRIFT = 0.16, 0.4
_RETRY = 2  # keyframes
_RIGID = 0.03  # drift among the targets, as a share of the depth
MOST_STRAIN = 60.0  # of squared residuals that a loop may add to the other edges
_CREDIT = 25  # nodes that may be solved for loops, for each keyframe; it bounds the time a frame
_LEAST_BENT, _MOST_BENT = 24, 100  # nodes that a loop moves, unless it moves all
_GAP_A_NODE = 0.0003  # share of the depth
_MOST_SHOWN = 200  # loops
_MOST_MISFIT = 25.0  # the median squared residual of a loop's own edges


class NearLoops:
    def __init__(self, views: KeyframeGraph, matcher: Matcher) -> None:
        self._views, self._matcher = views, matcher
        self._graph, self._ties, self._keyframes = views.graph, views.ties, views.keyframes
        self.closed = 0
        self.latest = deque[tuple[int, int]](maxlen=_MOST_SHOWN)  # the nodes at their ends
        self._tried_at, self._credit = -_RETRY, 0

    def add(self, node: int, untied: list[int], shared: dict[int, float]) -> bool:
        """`untied` are the old nodes that it may show again, and has drifted from. Returns whether
        a loop has closed."""
        before = self.closed
        self._credit += _CREDIT
        untied = [other for other in untied if other == WORLD or shared[other] >= _LEAST_SHARED]
        if untied and node >= self._tried_at + _RETRY:
            self._tried_at = node
            self._close(node, untied)
        return self.closed > before

    def _close(self, node: int, untied: list[int]) -> None:
        keyframe, poses = self._keyframes[node], self._graph.poses
        depth = keyframe.depth
        drifts = self._ties.drifts(node, poses, untied[:3], _MOST_DRIFT * depth)
        pieces = self._views.pieces()
        drifts = {
            other: drift
            for other, drift in drifts.items()
            if pieces[other] == pieces[node] or drift.at(depth) < NEAR * depth
        }
        if not drifts:
            return
        # The one that has drifted most has the most to mend.
        old = WORLD if WORLD in drifts else max(drifts, key=drifts.__getitem__)
        stretch = self._latest_stretch()
        ends = (
            [(WORLD, own) for own in stretch]
            if old == WORLD
            else self._ends_around(old, stretch, depth)
        )
        pairs = self._matcher.pairs(ends, node, poses[node])
        depth = float(np.mean([self._keyframes[own].depth for own in stretch]))
        prior = Belief(poses[node].copy(), drift_covariance(drifts[old], depth, keyframe.wheeled))
        local_maps = cache(lambda: self._local_maps(ends, node, depth))
        fit = find_loop(self._matcher.fitter, pairs, prior, depth, local_maps) if ends else None
        if fit and self._bend(ends, pairs, fit):
            self._ties.add(node, old, Drift.of(fit.belief.covariance))
            self.closed += 1
            self.latest.append((node, old))

    def _latest_stretch(self) -> list[int]:
        """The latest nodes of the drive, newest first, back to the last break."""
        pieces, newest = self._views.pieces(), self._views.last_node
        latest = itertools.islice(reversed(self._keyframes), _STRETCH)
        return [n for n in latest if n >= self._graph.first_own and pieces[n] == pieces[newest]]

    def _ends_around(self, old: int, stretch: list[int], depth: float) -> list[tuple[int, int]]:
        """For each node of the stretch, its best targets among those that are rigid with `old`."""
        poses = self._graph.poses
        shared = {node: self._views.overlapping(node, 0.5 * _LEAST_SHARED) for node in stretch}
        middle = (old + stretch[-1]) / 2
        wanted = {
            other
            for others in shared.values()
            for other in others
            if other < max(middle, stretch[-1] - 2 * _STRETCH)
        }
        rigid = self._ties.drifts(old, poses, wanted, _RIGID * depth)
        return [
            (other, node)
            for node, others in shared.items()
            for other in [other for other in others if other in rigid][:_TARGETS]
        ]

    def _local_maps(
        self, ends: list[tuple[int, int]], newest: int, depth: float
    ) -> tuple[NdtMap, NdtMap]:
        """Of the new ends, in the newest node's frame, and of the old ones, in the map's."""
        olds, news = ({pair[side] for pair in ends} for side in range(2))
        pose = self._graph.poses[newest]
        if self._views.rigid is not None and WORLD in olds:
            target = self._views.rigid.crop(pose[:3, 3], 3 * depth)
        else:
            target = self._local_map(olds, np.eye(4), _LOCAL_CELL * depth)
        return self._local_map(news, pose, target.cell_size), target

    def _local_map(self, nodes: set[int], origin: Array, cell_size: float) -> NdtMap:
        return NdtMap(cells_of(self._views, sorted(nodes), origin, cell_size), cell_size)

    def _bend(self, ends: list[tuple[int, int]], pairs: list[Pair], fit: Fit) -> bool:
        """Bend the graph to a loop. If that strains the other edges, all is put back."""
        graph = self._graph
        newest = self._views.last_node
        metres, radians = pose_distance(graph.poses[newest], fit.belief.pose)
        # The larger the gap, the more nodes share it.
        count = _LEAST_BENT + int((metres / self._keyframes[newest].depth + radians) / _GAP_A_NODE)
        if count > _MOST_BENT and self._credit >= len(graph.nodes):
            count, self._credit = len(graph.nodes), self._credit - len(graph.nodes)
        else:
            count = min(count, _MOST_BENT, newest + 1 - graph.first_own)
        nodes = list(itertools.islice(reversed(graph.nodes), count))[::-1]
        before, edges = graph.poses[nodes], {key: graph.edges[key] for key in graph.keys_at(nodes)}
        strain = loss(graph.misfits(edges))
        loop = self._matcher.link_all(ends, pairs, fit.belief.pose)
        if not loop:
            return False
        graph.optimize(nodes, trusted=set(loop), steps=4)
        if (
            loss(graph.misfits(edges)) - strain < MOST_STRAIN + 6 * len(loop)
            and np.median(graph.misfits(loop)) < _MOST_MISFIT
        ):
            if nodes[0] < graph.first_own:
                self._views.keep_frame()
            return True
        for key in loop:
            graph.remove_edge(key)
            if key in edges:
                graph.add_edge(edges[key])
        graph.poses[nodes] = before
        return False


def loss(squares: Array) -> float:
    """Nearly their sum, but for edges that were outliers already."""
    return float(100 * np.log1p(squares / 100).sum())
