"""Keeping the pieces of a map together: parting those that conflict, and joining them again."""

from ndt_loc.mapping.graph.keyframe_graph import RECENT, KeyframeGraph
from ndt_loc.mapping.graph.matcher import Matcher
from ndt_loc.mapping.keyframes.keyframe import Arrival
from ndt_loc.mapping.loops.anchor import Anchor
from ndt_loc.mapping.loops.conflicts import Conflicts
from ndt_loc.mapping.loops.far import FarLoops
from ndt_loc.mapping.loops.fragments import Stretch
from ndt_loc.mapping.loops.places import Places
from ndt_loc.ndt.map import NdtMap

_FRAGMENT_CELL = 2.0  # in the map's cell sizes
_CREDIT = 100.0  # voxels. A slip is sudden, so what agreed before it says little
_SUSPICION = 30  # keyframes for which a slip is looked for, after views have conflicted


class Mender:
    def __init__(
        self,
        views: KeyframeGraph,
        matcher: Matcher,
        cell_size: float,
        saved: NdtMap | None,
        recognizes: bool,
    ) -> None:
        self._views, self._matcher, self._recognizes = views, matcher, recognizes
        self.loops = FarLoops(views, matcher)
        self._places = Places(views, _FRAGMENT_CELL * cell_size)
        self._anchor = None if saved is None else Anchor(views, saved)
        self._across_breaks = Conflicts(views, matcher, _CREDIT)
        self._within = Conflicts(views, matcher, _CREDIT)
        self._conflicted_at, self._has_met = -_SUSPICION, False
        for node in views.keyframes:
            self._places.fragments.add(node)

    def add(self, node: int, arrival: Arrival, shared: list[int], is_matched: bool) -> None:
        """`shared` are the nodes that it overlaps, and `is_matched` says whether old ones agree."""
        self._check(node, shared, is_matched)
        if self._anchor and arrival.observation and self.seeks_the_robot():
            loop = self._anchor.find(node, arrival.observation)
            if loop:
                self.loops.close(loop)
        elif self._anchor:
            self._anchor.start_again()
        if self._places.fragments.add(node):
            self._seek(self._places.fragments.stretches[-1])

    def seeks_the_robot(self) -> bool:
        """In the saved map: while it has no place there, or has one by odometry alone."""
        views, node = self._views, self._views.last_node
        if self._anchor is None:
            return False
        pieces = views.pieces()
        self._has_met |= bool((pieces[: views.graph.first_own] == pieces[node]).any())
        return not (self._has_met and views.placed()[node])

    def forget(self, node: int) -> None:
        self._places.forget(node)

    def finish(self) -> None:
        """Seek the last stretch, and once more all that have no place: the map has grown since."""
        stretches = self._places.fragments.stretches
        for stretch in reversed(stretches):
            if stretch is stretches[-1] or not self._views.placed()[stretch.anchor]:
                self._seek(stretch)

    def _seek(self, stretch: Stretch) -> None:
        may_have_slipped = self._views.last_node - self._conflicted_at < _SUSPICION
        loop = self._places.find(stretch, may_have_slipped) if self._recognizes else None
        if loop and self.loops.close(loop):
            self._across_breaks.clear()
            self._within.clear()
            self._conflicted_at = -_SUSPICION

    def _check(self, node: int, shared: list[int], is_matched: bool) -> None:
        """Conflicts are blamed on a break, or else on the last far loop, or else on a slip."""
        views = self._views
        pieces = views.pieces()
        others = views.with_rigid(node, shared)
        if apart := [other for other in others if pieces[other] != pieces[node]]:
            compared = self._across_breaks.add(node, apart)
            if self._across_breaks.is_contradicted:
                self._cut(node, compared[0])
                return
        old = [other for other in others if pieces[other] == pieces[node] and other < node - RECENT]
        if self.loops.check(node, old) or is_matched:
            self._within.clear()
            return
        self._within.add(node, old)
        if self._within.is_contradicted:
            self._within.clear()
            self._conflicted_at = node

    def _cut(self, node: int, other: int) -> None:
        way = self._views.ties.ways(node, self._views.graph.poses).to(other)
        assert way
        if (self._recognizes or self._anchor) and (runs := way.breaks()):
            self._views.ties.set_cut(runs[0], True)
        self._across_breaks.clear()
