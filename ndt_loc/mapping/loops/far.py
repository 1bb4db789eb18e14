"""Bending the graph to a place that was recognized, and taking that back if it was a look-alike."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import change_between, compose, inverse
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph.drift import Drift
from ndt_loc.mapping.graph.edges import WORLD, Edge, Kind
from ndt_loc.mapping.graph.keyframe_graph import RECENT, KeyframeGraph
from ndt_loc.mapping.graph.matcher import LEAST_SHARED, TIED, Matcher
from ndt_loc.mapping.graph.pose_graph import Key
from ndt_loc.mapping.graph.ties import Ends, Way
from ndt_loc.mapping.loops.conflicts import Conflicts
from ndt_loc.mapping.loops.near import MOST_STRAIN, loss
from ndt_loc.mapping.loops.prior import log_density

_PLACE_ERROR = 0.03  # of a recognized pose: a share of the depth, and half as many radians
_MOST_EXPLANATIONS = 3  # of where the wheels slipped, that are tried
_CHECKED = 100  # keyframes of a group, whose views must bear its new place out
_MOST_STITCHED = 300  # keyframes
_CREDIT = 1500.0  # voxels of agreement that a loop keeps: about a room and a half
_PROBATION = 600  # keyframes, after which a loop stays


class Loop(NamedTuple):
    node: int
    other: int
    T_other_node: Array
    stretch: list[int]  # the nodes that were recognized
    may_strain: bool = False  # the wheels have slipped somewhere with no break to show for it


class Join(NamedTuple):
    """A loop that was closed."""

    node: int
    other: int
    stamp: float


class _Probation(NamedTuple):
    """A loop, and how things were before it."""

    place: Key
    last_node: int
    new_side: set[int]  # and all later nodes
    poses: Array
    edges: dict[Key, Edge]
    ties: set[Ends]
    cuts: list[Ends]
    conflicts: Conflicts

    def is_new(self, node: int) -> bool:
        return node > self.last_node or node in self.new_side

    def crosses(self, first: int, second: int) -> bool:
        return self.is_new(first) != self.is_new(second)


def add_place(views: KeyframeGraph, node: int, other: int, T_other_node: Array) -> Key:
    """The edge and the tie of a place that was recognized."""
    drift = Drift((_PLACE_ERROR * views.keyframes[node].depth) ** 2, (_PLACE_ERROR / 2) ** 2)
    views.ties.add(node, other, drift)
    covariance = np.diag(np.repeat(drift, 3))
    return views.graph.add_edge(Edge.of(other, node, Kind.PLACE, T_other_node, covariance))


class FarLoops:
    def __init__(self, views: KeyframeGraph, matcher: Matcher) -> None:
        self._views, self._graph, self._matcher = views, views.graph, matcher
        self.closed: list[Join] = []
        self.taken_back = 0
        self._probations: list[_Probation] = []

    def close(self, loop: Loop) -> bool:
        """False, with nothing changed, if the rest of the graph speaks against it."""
        way = self._views.ties.ways(loop.node, self._graph.poses).to(loop.other)
        for slipped in itertools.islice(self._explanations(loop, way), _MOST_EXPLANATIONS):
            if self._try(loop, way.breaks() if way else [], slipped):
                stamp = self._views.keyframes[loop.node].stamp
                self.closed.append(Join(loop.node, loop.other, stamp))
                return True
        return False

    def keeps_apart(self, first: int, second: int) -> bool:
        """Whether two nodes may yet have to be parted again."""
        return any(probation.crosses(first, second) for probation in self._probations)

    def check(self, node: int, others: list[int]) -> bool:
        """Weigh a new keyframe against those of its piece that it overlaps. Returns whether the
        last loop has been taken back: a look-alike gives itself away once the robot has left it."""
        self._probations = [one for one in self._probations if node - one.last_node < _PROBATION]
        if not self._probations:
            return False
        latest = self._probations[-1]
        latest.conflicts.add(node, [other for other in others if latest.crosses(node, other)])
        if not latest.conflicts.is_contradicted:
            return False
        self._undo(self._probations.pop())
        self._graph.optimize()
        self._views.keep_frame()
        self.closed.pop()
        self.taken_back += 1
        return True

    def _explanations(self, loop: Loop, way: Way | None) -> Iterator[list[Ends]]:
        """The breaks at which the wheels may have slipped, likeliest first."""
        runs = way.breaks() if way else []
        if way is None or not runs:
            yield []
            return
        offset = change_between(self._graph.poses[loop.node], self._pose_by(loop))
        depth = self._views.keyframes[loop.node].depth
        choices = [[], *runs, *([list(itertools.chain(*runs))] if runs[1:] else [])]
        densities = [log_density(offset, way.covariance(slipped), depth) for slipped in choices]
        if way.may_be_carried and max(densities) == -math.inf:
            yield way.carried_at()
        for density, slipped in sorted(zip(densities, choices, strict=True), reverse=True):
            if density > -math.inf:
                yield slipped
        if loop.may_strain:
            yield []

    def _try(self, loop: Loop, runs: list[list[Ends]], slipped: list[Ends]) -> bool:
        views, graph, ties = self._views, self._graph, self._views.ties
        before = self._as_it_is(loop)
        ties.set_cut(itertools.chain(*runs), False)
        ties.set_cut(slipped, True)
        for ends in slipped:
            graph.remove_edge((*ends, Kind.ODOMETRY))
        groups = views.groups()
        if groups[loop.node] == groups[loop.other]:
            holds = self._bend(loop)
        else:
            side = [node for node in views.keyframes if groups[node] == groups[loop.node]]
            before = before._replace(new_side=set(side))
            holds = self._join(loop, side, before.conflicts)
        if not holds:
            self._undo(before)
            return False
        self._stitch(loop, before)
        self._probations.append(before)
        return True

    def _bend(self, loop: Loop) -> bool:
        """The loop is within one group, whose other edges must give way."""
        graph = self._graph
        graph.optimize()  # or what is left to gain would hide the strain
        keys = [key for key in graph.edges if key[2] is not Kind.BREAK]
        strain = loss(graph.misfits(keys))
        place = add_place(self._views, *loop[:3])
        graph.optimize(trusted={place})
        strain = loss(graph.misfits([*keys, place])) - strain
        return bool(
            graph.misfits([place])[0] < MOST_STRAIN and (strain < MOST_STRAIN or loop.may_strain)
        )

    def _join(self, loop: Loop, side: list[int], conflicts: Conflicts) -> bool:
        """The loop is between two groups. The one that is not the map moves, whole."""
        views, graph = self._views, self._graph
        T, groups = compose(self._pose_by(loop), inverse(graph.poses[loop.node])), views.groups()
        for key in graph.keys_at(side):
            if key[2] is Kind.VIEW and groups[key[0]] != groups[key[1]]:
                graph.remove_edge(key)  # a floor or a wall that seemed to go on across the break
        if views.placed()[loop.node]:
            side, T = [n for n in views.keyframes if groups[n] == groups[loop.other]], inverse(T)
        graph.move(side, T)
        add_place(views, *loop[:3])
        moved = set(side)
        for node in side[:: -(len(side) // _CHECKED + 1)]:
            others = [n for n in views.overlapping(node, LEAST_SHARED) if n not in moved]
            conflicts.add(node, views.with_rigid(node, others))
        return not conflicts.is_contradicted

    def _stitch(self, loop: Loop, before: _Probation) -> None:
        """Match the views across the seam: first those that were recognized, then outwards."""
        views, matcher = self._views, self._matcher
        nodes = sorted(before.new_side, key=lambda node: abs(node - loop.node))[:_MOST_STITCHED]
        for node in nodes:
            shared = views.overlapping(node, LEAST_SHARED)
            others = [n for n in shared if not before.is_new(n) and abs(n - node) > RECENT]
            most = 2 * _PLACE_ERROR if node in loop.stretch else TIED
            matcher.link_to_tied(node, views.with_rigid(node, others), most)
        self._graph.optimize()
        views.keep_frame()

    def _pose_by(self, loop: Loop) -> Array:
        return compose(self._graph.poses[loop.other], loop.T_other_node)

    def _as_it_is(self, loop: Loop) -> _Probation:
        views = self._views
        new_side = {node for node in views.keyframes if node >= min(loop.stretch)}
        return _Probation(
            (min(loop[:2]), max(loop[:2]), Kind.PLACE),
            views.last_node,
            new_side,
            self._graph.poses.copy(),
            dict(self._graph.edges),
            set(views.ties.all()),
            views.ties.cuts(),
            Conflicts(views, self._matcher, _CREDIT),
        )

    def _undo(self, before: _Probation) -> None:
        """Part the two sides, and put them back where they were."""
        views, graph = self._views, self._graph
        for key in [key for key in graph.edges if key not in before.edges]:
            is_loop = key[2] is Kind.PLACE or (key[2] is Kind.VIEW and key[1] - key[0] > RECENT)
            if key == before.place or (is_loop and before.crosses(*key[:2])):
                graph.remove_edge(key)
        for key, edge in before.edges.items():
            is_there = all(node == WORLD or node in views.keyframes for node in key[:2])
            if key[2] is Kind.ODOMETRY and is_there and (key[0] == WORLD or key not in graph.edges):
                graph.add_edge(edge)
        for ends in views.ties.all():
            if ends not in before.ties and not any((*ends, kind) in graph.edges for kind in Kind):
                views.ties.remove(*ends)
        later_cuts = [ends for ends in views.ties.cuts() if ends[1] > before.last_node]
        views.ties.set_cut(views.ties.cuts(), False)
        views.ties.set_cut([*before.cuts, *later_cuts], True)
        old = [node for node in views.keyframes if node <= before.last_node]
        T = compose(before.poses[old[-1]], inverse(graph.poses[old[-1]]))
        graph.move([node for node in views.keyframes if node > before.last_node], T)
        graph.poses[old] = before.poses[old]
