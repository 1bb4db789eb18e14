"""All keyframes at their best poses: the mapper's back end."""

import itertools
import math

import numpy as np

from ndt_loc.geometry.transforms import compose, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph.breaks import add_break, bridge_restart, drop_bypassed_odometry, is_break
from ndt_loc.mapping.graph.drive import Drive, Mishap
from ndt_loc.mapping.graph.edges import Kind
from ndt_loc.mapping.graph.keyframe_graph import RECENT, KeyframeGraph
from ndt_loc.mapping.graph.matcher import LEAST_SHARED, Match, Matcher
from ndt_loc.mapping.keyframes.camera_track import CONTRADICTED
from ndt_loc.mapping.keyframes.keyframe import Arrival
from ndt_loc.mapping.loops.conflicts import contradict
from ndt_loc.mapping.loops.mender import Mender
from ndt_loc.mapping.loops.near import NearLoops
from ndt_loc.mapping.parameters import MapperParameters
from ndt_loc.mapping.stored.file import graph_of
from ndt_loc.memory import release_free_memory
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters

_RECENT_LINKS = 4  # matches of a keyframe with those just before
_FOLLOWED = 0.005  # share of the depth by which those may be off
_GROWTH = 1.3  # of the keyframes, between solutions of the whole drive
_SAME_PLACE = 0.1, 0.2  # share of the depth, and rad
_VIEWS_A_PLACE = 2  # keyframes that are kept, so memory follows the area
_TIDY_EVERY = 50  # keyframes


class Atlas:
    """A place keeps its latest few keyframes, so memory follows the area and not the time."""

    def __init__(
        self, views: ViewParameters, parameters: MapperParameters, saved: NdtMap | None
    ) -> None:
        self.views = KeyframeGraph(views.sensor)
        if saved is not None:
            self.views.open(graph_of(saved))
        self.graph, self.keyframes = self.views.graph, self.views.keyframes
        self.drive, self.matcher = Drive(self.views), Matcher(self.views)
        self.near_loops = NearLoops(self.views, self.matcher)
        recognizes = parameters.close_loops and parameters.recognize_places
        self.mender = Mender(self.views, self.matcher, views.cell_size, saved, recognizes)
        self.merged: dict[int, tuple[int, Array]] | None = {}  # each one's host, and pose on it
        self._close_loops, self._next_solution = parameters.close_loops, 1
        self._first_matched = 0  # a new keyframe is not followed against any before this one

    def add(self, arrival: Arrival) -> None:
        # 1. Odometry places it, and tells which keyframes show the same surfaces.
        previous = self.views.last_node if self.drive.last else None
        index = arrival.keyframe.index
        node = self.drive.add(arrival)
        # 2. Match it with the recent ones, and with old ones from which it has hardly drifted.
        shared = self._follow(previous, node, arrival)
        old = self.views.with_rigid(node, self._old_ones(node, shared))
        tied = self.matcher.link_to_tied(node, old)
        self.graph.optimize(self._latest(RECENT), steps=2)
        # 3. Any other old one may close a loop.
        if self.near_loops.add(node, [other for other in old if other not in tied], shared):
            self._settle_breaks()
        # 4. Views that conflict part the map, and places that are recognized join it.
        is_matched = any((other, node, Kind.VIEW) in self.graph.edges for other in old)
        self.mender.add(node, arrival, list(shared), is_matched)
        # 5. Whenever the drive has grown by a share, solve all of it, with the calibration.
        if index >= self._next_solution or self.drive.wheels_have_changed():
            self._next_solution = index + max(1, int((_GROWTH - 1) * len(self.drive.nodes())))
            self.drive.solve(with_earlier_drives=False)
        # 6. A place keeps only its latest keyframes.
        self._thin_out(node, [one for one in shared if one in tied or one >= node - RECENT])
        if index % _TIDY_EVERY == 0:
            release_free_memory()

    def refine(self) -> None:
        """Match the drive's keyframes again, now that poses and distortion are nearly right."""
        if self.drive.last is None:
            return
        self.mender.finish()
        self._settle_breaks()
        self.drive.solve(with_earlier_drives=True)
        self.graph.distortion_evidence[:] = 0.0
        self.matcher.clashing.clear()
        for node in self.drive.nodes():
            self.matcher.link_again(node)
            self.matcher.link_further(node, self._close_loops)
            if node % _TIDY_EVERY == 0:
                release_free_memory()
        self.drive.solve(with_earlier_drives=True)

    @property
    def loops(self) -> int:
        return self.near_loops.closed + len(self.mender.loops.closed)

    def locate(self, node: int) -> tuple[int, Array]:
        """The node that stands for one, which may have been thinned out, and that one's pose."""
        T = np.eye(4)
        while node not in self.keyframes:
            assert self.merged is not None
            node, T_host_node = self.merged[node]
            T = T_host_node @ T
        return node, compose(self.graph.poses[node], T)

    def _settle_breaks(self) -> None:
        if drop_bypassed_odometry(self.views):
            self.graph.optimize()
            self.views.keep_frame()

    def _latest(self, count: int) -> list[int]:
        latest = itertools.islice(reversed(self.keyframes), count)
        return [node for node in latest if node >= self.graph.first_own][::-1]

    def _old_ones(self, node: int, shared: dict[int, float]) -> list[int]:
        """With no loops, a drive still keeps to the map that it continues."""
        end = node - RECENT if self._close_loops else self.graph.first_own
        return [other for other in shared if other < end]

    def _follow(self, previous: int | None, node: int, arrival: Arrival) -> dict[int, float]:
        """Tie it to the keyframes just before. Returns all that it overlaps."""
        if previous is None:
            bridge_restart(self.views, node)
            return self.views.overlapping(node, LEAST_SHARED)
        matcher, shared = self.matcher, self.views.overlapping(node, LEAST_SHARED, previous)
        ends = (matcher.placed(one, self.graph.poses[one]) for one in (previous, node))
        if arrival.fault == CONTRADICTED or (arrival.keyframe.wheeled and contradict(*ends)):
            arrival.fault, self._first_matched = CONTRADICTED, node
            self.drive.mishaps[node] = Mishap(CONTRADICTED, "")
        first = max(node - RECENT, self._first_matched)
        recent = [other for other in (previous, *shared) if other >= first]
        drifts = dict.fromkeys(recent, _FOLLOWED * arrival.keyframe.depth)
        matches = matcher.link_best(node, drifts, _RECENT_LINKS)
        drift = matcher.drift_by(node, [Match((previous, node, Kind.ODOMETRY), 0.0), *matches])
        if is_break(arrival, lambda: matcher.drift_by(node, matches), drift):
            add_break(self.views, previous, node, arrival, drift)
            self._first_matched = node if arrival.has_slipped else self._first_matched
            return shared
        self.views.ties.add(node, previous, drift)
        pieces = self.views.pieces()
        matcher.tie(node, [one for one in matches if pieces[one.key[0]] != pieces[node]])
        return shared

    def _thin_out(self, node: int, candidates: list[int]) -> None:
        poses, pieces = self.graph.poses, self.views.pieces()
        depth = self.keyframes[node].depth

        def is_same(other: int) -> bool:
            metres, radians = pose_distance(poses[node], poses[other])
            return (
                math.hypot(metres / depth / _SAME_PLACE[0], radians / _SAME_PLACE[1]) < 1
                and pieces[other] == pieces[node]
                and not self.mender.loops.keeps_apart(other, node)
                and all(key[2] is not Kind.BREAK for key in self.graph.touching[other])
            )

        same = list(filter(is_same, (one for one in candidates if one >= self.graph.first_own)))
        if len(same) >= _VIEWS_A_PLACE and (oldest := min(same)) < node - RECENT:
            self.drive.forget(oldest)
            self.mender.forget(oldest)
            T = self.views.remove(oldest, node)
            if self.merged is not None:
                self.merged[oldest] = node, T
