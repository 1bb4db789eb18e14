"""Seeking a drive's stretches among all others, as far off as its drift allows."""

from collections import deque
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import between, change_between, compose, inverse
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph.keyframe_graph import KeyframeGraph
from ndt_loc.mapping.graph.ties import Ways
from ndt_loc.mapping.loops.far import Loop
from ndt_loc.mapping.loops.fragments import Fragments, Stretch
from ndt_loc.mapping.loops.near import NEAR
from ndt_loc.mapping.loops.prior import UNSEEN_SLIP, Prior, log_density
from ndt_loc.mapping.loops.recognition import Candidate, Query, recognize

_SIGMAS = 4.0  # of the drift, that are searched
_OVERLAP = 1.2  # of the sensor's range, between two stretches that may share surfaces
_OWN_TRAIL = 40  # keyframes to each side of one, which show the same place as a matter of course
_BESIDE, _AROUND = (-1, 1, -2), (0, -1, 1)  # witnesses of a stretch, and a candidate's surroundings
_SURE = 7.0  # the log-odds of two witnesses together
_MOST_WAITING = 3  # sightings that have no second witness yet


class _Sighting(NamedTuple):
    stretch: Stretch
    node: int
    other: int
    T_other_node: Array
    log_odds: float


class Places:
    """One stretch may be fooled by one corner. So a second, of other views, must agree."""

    def __init__(self, views: KeyframeGraph, cell_size: float) -> None:
        self._views, self.fragments = views, Fragments(views, cell_size)
        self._waiting: deque[_Sighting] = deque(maxlen=_MOST_WAITING)

    def find(self, stretch: Stretch, may_have_slipped: bool = False) -> Loop | None:
        self._keep_waiting(lambda one: not self._is_settled(one))
        trials = [(sighting, [stretch]) for sighting in self._waiting]
        if sighting := self._sighting(stretch, may_have_slipped):
            self._waiting.append(sighting)
            trials += [(sighting, [one]) for one in self.fragments.beside(stretch, _BESIDE)]
            # A short visit may lie within one stretch.
            if sighting.log_odds > _SURE and (halves := stretch.halves()):
                trials.append((sighting, halves))
        for first, witnesses in trials:
            if all(self._bears_out(first, one, may_have_slipped) for one in witnesses):
                self._waiting.clear()
                nodes = [*first.stretch.nodes, *witnesses[0].nodes]
                return Loop(first.node, first.other, first.T_other_node, nodes, may_have_slipped)
        return None

    def forget(self, node: int) -> None:
        self.fragments.remove(node)
        self._keep_waiting(lambda one: node not in (one.node, one.other))

    def _keep_waiting(self, stays: Callable[[_Sighting], bool]) -> None:
        self._waiting = deque(filter(stays, self._waiting), _MOST_WAITING)

    def _is_settled(self, sighting: _Sighting) -> bool:
        """Whether matches of views have tied its two ends since."""
        views, (_, node, other, *_) = self._views, sighting
        near = views.ties.drifts(
            node, views.graph.poses, [other], NEAR * views.keyframes[node].depth
        )
        return bool(near) and views.pieces()[node] == views.pieces()[other]

    def _sighting(self, stretch: Stretch, may_have_slipped: bool) -> _Sighting | None:
        views, fragments, node = self._views, self.fragments, stretch.anchor
        ways = views.ties.ways(node, views.graph.poses)
        others = self._within_reach(stretch, ways, may_have_slipped)
        if not others:
            return None
        candidates = [self._candidate(stretch, one, ways, may_have_slipped) for one in others]
        query = Query(fragments.map(stretch), fragments.appearance(stretch))
        # The wheels may have been right.
        nearest, distance = self._nearest(others, fragments.centre(stretch))
        as_placed = nearest, between(candidates[nearest].frame, fragments.frame(stretch))
        guesses = [as_placed] if distance < views.sensor.max_range else []
        if (found := recognize(query, candidates, guesses)) is None:
            return None
        other, poses = others[found.candidate].anchor, views.graph.poses
        frame = candidates[found.candidate].frame @ found.T_candidate_query
        pose = compose(frame, between(fragments.frame(stretch), poses[node]))
        sighting = _Sighting(stretch, node, other, between(poses[other], pose), found.odds.log_odds)
        return sighting if found.is_witness else None

    def _bears_out(self, first: _Sighting, witness: Stretch, may_have_slipped: bool) -> bool:
        views, fragments, poses = self._views, self.fragments, self._views.graph.poses
        pieces = views.pieces()
        if witness is first.stretch or pieces[witness.anchor] != pieces[first.node]:
            return False
        # Where the witness is, if the first sighting is right.
        frame, ways = fragments.frame(witness), views.ties.ways(witness.anchor, poses)
        expected = compose(
            poses[first.other] @ first.T_other_node, between(poses[first.node], frame)
        )
        others = self._within_reach(witness, ways, may_have_slipped)
        others = [one for one in others if pieces[one.anchor] == pieces[first.other]]
        if not others or (way := ways.to(first.node)) is None:
            return False
        centre = (expected @ inverse(frame) @ (*fragments.centre(witness), 1.0))[:3]
        nearest, distance = self._nearest(others, centre)
        if distance > views.sensor.max_range:
            return False
        candidate = self._candidate(witness, others[nearest], ways, may_have_slipped)
        guess = compose(inverse(candidate.frame), expected)
        found = recognize(Query(fragments.map(witness), None), [candidate], [(0, guess)])
        if not (found and found.is_witness and first.log_odds + found.odds.log_odds > _SURE):
            return False
        offset = change_between(expected, candidate.frame @ found.T_candidate_query)
        return log_density(offset, way.covariance([]), views.keyframes[first.node].depth) > -np.inf

    def _nearest(self, stretches: list[Stretch], point: Array) -> tuple[int, float]:
        """Its place in the list, and the distance of what it shows."""
        poses = self._views.graph.poses[[one.anchor for one in stretches]]
        rows = np.argsort(np.linalg.norm(poses[:, :3, 3] - point, axis=1), kind="stable")[:8]
        centres = np.array([self.fragments.centre(stretches[row]) for row in rows])
        distances = np.linalg.norm(centres - point, axis=1)
        return int(rows[distances.argmin()]), float(distances.min())

    def _within_reach(self, stretch: Stretch, ways: Ways, may_have_slipped: bool) -> list[Stretch]:
        """Those that it may overlap, and that its views are not matched with anyway."""
        views, stretches, node = self._views, self.fragments.stretches, stretch.anchor
        anchors, poses = np.array([one.anchor for one in stretches]), views.graph.poses
        depth, pieces, groups = views.keyframes[node].depth, views.pieces(), views.groups()
        variances = ways.drifts[anchors] @ (1.0, depth**2) + may_have_slipped * UNSEEN_SLIP[0, 0]
        apart = np.linalg.norm(poses[anchors, :3, 3] - poses[node, :3, 3], axis=1)
        is_within = apart < _SIGMAS * np.sqrt(variances) + _OVERLAP * views.sensor.max_range
        is_within |= groups[anchors] != groups[node]
        is_trail = np.abs(anchors - node) <= _OWN_TRAIL
        is_matched = (pieces[anchors] == pieces[node]) & (
            is_trail | (variances < (NEAR * depth) ** 2)
        )
        return [stretches[row] for row in np.flatnonzero(is_within & ~is_matched)]

    def _candidate(
        self, stretch: Stretch, other: Stretch, ways: Ways, may_have_slipped: bool
    ) -> Candidate:
        fragments, node = self.fragments, stretch.anchor
        pose, depth = self._views.graph.poses[node], self._views.keyframes[node].depth
        frame, T_query_node = fragments.frame(other), between(fragments.frame(stretch), pose)
        prior = cache(lambda: Prior(ways.to(other.anchor), depth, may_have_slipped))

        def nats(T: Array) -> float:
            return prior().nats(change_between(pose, compose(frame, T @ T_query_node)))

        around = cache(lambda: fragments.joint_map(fragments.beside(other, _AROUND), frame))
        return Candidate(frame, partial(fragments.appearance, other), around, nats)
