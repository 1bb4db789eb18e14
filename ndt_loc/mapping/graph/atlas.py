"""All keyframes at their best poses: the mapper's back end."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ndt_loc.alignment.view_fit import ViewFitter
from ndt_loc.geometry.transforms import compose, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.frames.floor import FloorGauge, upright
from ndt_loc.mapping.graph.anchor import Anchor
from ndt_loc.mapping.graph.drift import Drift, Ties
from ndt_loc.mapping.graph.edges import WORLD, Kind, Leg
from ndt_loc.mapping.graph.loop_closer import LoopCloser
from ndt_loc.mapping.graph.matcher import Match, Matcher
from ndt_loc.mapping.graph.neighbours import Neighbours
from ndt_loc.mapping.graph.pose_graph import Graph, Key
from ndt_loc.mapping.graph.saved_map import SavedMap
from ndt_loc.mapping.keyframes.camera_track import CONTRADICTED
from ndt_loc.mapping.keyframes.keyframe import Keyframe
from ndt_loc.mapping.keyframes.stretch import STANDSTILL, STEADY
from ndt_loc.memory import release_free_memory
from ndt_loc.motion import unknowns
from ndt_loc.motion.wheels import SLIP
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.sensor import SensorModel

_RECENT = 8  # keyframes, which move when a new one comes
_RECENT_LINKS, _OLD_LINKS, _TRIES = 4, 4, 8  # matches of a keyframe; most partners tried
_LEAST_SHARED = 0.15  # of a view, for a match to be tried
_TIED = 0.025  # drift, as a share of the depth, within which views are matched without a search
_LEFT_OVER = 0.01  # ... and that may remain between views once the graph is solved
_GROWTH = 1.3  # of the keyframes, between solutions of the whole graph
_OUTLIER = 150.0  # squared residual of an edge that is removed
# A match's true squared error is about three times what is left once the poses have given way.
_USUAL_MISFIT = 1.2
_LEAST_MATCHES = 30  # before their residuals are trusted
_VIEW_NOISES = 1.0, 2.0  # never less, as errors that all matches share leave no trace
_SAME_PLACE = 0.1, 0.2  # share of the depth, and rad
_VIEWS_A_PLACE = 2  # keyframes that are kept, so memory follows the area
_NEW_SLIP = 0.3  # share by which its level changes, before odometry's edges are made again
_TIDY_EVERY = 50  # keyframes
_VAGUE = np.eye(6) * 1e-2  # information of 10 m and 10 rad, so that it inverts


class Atlas:
    """A place keeps its latest few keyframes, so memory follows the area and not the time."""

    def __init__(self, sensor: SensorModel, close_loops: bool, saved: SavedMap | None) -> None:
        self.graph, self.keyframes = Graph(sensor.range_noise), dict[int, Keyframe]()
        self.floors = defaultdict[int, FloorGauge](FloorGauge)  # by camera
        self.merged: dict[int, tuple[int, Array]] | None = {}  # each one's host, and pose on it
        self._neighbours, self._ties, self._legs = Neighbours(), Ties(), dict[Key, Leg]()
        fitter = ViewFitter(sensor.least_noise)
        self._matcher = Matcher(self.graph, self.keyframes, fitter, saved)
        self.closer = LoopCloser(self.graph, self._matcher, self._neighbours, self._ties)
        self._anchor = saved and Anchor(saved, self.graph, self._matcher, self._ties)
        self._close_loops = close_loops
        self._last: Keyframe | None = None
        self._next_solution, self._legs_made_with = 1, self.graph.estimate
        self._wheels_then = self._slip_then = np.zeros(5)
        self.distance = self.first_stamp = 0.0

    def add(self, keyframe: Keyframe) -> None:
        node, graph = keyframe.number, self.graph
        # 1. Odometry places it, and tells which keyframes show the same surfaces.
        previous = self._last
        self._append(keyframe)
        shared = self._neighbours.of(keyframe, graph.poses, graph.poses[node], _LEAST_SHARED)
        recent = [other for other in shared if other >= node - _RECENT]
        old = [other for other in shared if other < node - _RECENT and self._close_loops]
        old = [WORLD, *old] if self.is_anchored else old
        # 2. Match it with the recent ones, and with old ones from which it has hardly drifted.
        if previous:
            self._follow(keyframe, previous.number, recent)
        tied = self._link_to_old(keyframe, old)
        graph.optimize(self._latest(_RECENT), steps=2)
        # 3. Any other old one may close a loop, and a saved map may be found.
        self.closer.add(keyframe, [other for other in old if other not in tied], shared)
        if self._anchor:
            self._anchor.add(keyframe)
        # 4. Whenever the graph has grown by a share, solve all of it, with the calibration.
        if node >= self._next_solution or self._wheels_have_changed(keyframe):
            self._next_solution = max(node + 1, node + int((_GROWTH - 1) * len(self.keyframes)))
            self._solve_whole()
        # 5. A place keeps only its latest keyframes.
        self._thin_out(keyframe, [other for other in shared if other in tied or other in recent])
        if node % _TIDY_EVERY == 0:
            release_free_memory()

    def refine(self) -> None:
        """Match all keyframes again, now that poses and distortion are nearly right."""
        if not self.keyframes:
            return
        graph = self.graph
        self._solve_whole()
        graph.distortion_evidence[:] = 0.0
        self.clashing.clear()
        for keyframe in self.keyframes.values():
            self._match_again(keyframe)
            if keyframe.number % _TIDY_EVERY == 0:
                release_free_memory()
        self._solve_whole()

    @property
    def is_anchored(self) -> bool:
        """In a saved map."""
        return bool(self._anchor and self._anchor.holds)

    @property
    def clashing(self) -> set[int]:
        return self._matcher.clashing

    def calibrations(self) -> dict[int, Calibration]:
        """By camera, of those that are fixed on a wheeled robot."""
        found = {}
        for camera in range(len(self.graph.floor_evidence)):
            own = [keyframe for keyframe in self.keyframes.values() if keyframe.camera == camera]
            mounts = np.array([keyframe.mount for keyframe in own if keyframe.wheeled])
            # A mount that moves has none; nor has one that was knocked, and has stayed so.
            if len(mounts) and 2 * np.sum(
                np.abs(mounts - mounts[-1]).max(axis=(1, 2)) <= 1e-3
            ) > len(own):
                estimate = self.graph.estimate.of_camera(camera)
                found[camera] = estimate.calibration(mounts[-1], own[-1].noise)
        return found

    def calibration(self) -> Calibration | None:
        found = list(self.calibrations().values())
        return replace(found[0], others=tuple(found[1:])) if found else None

    def pose_of(self, node: int) -> Array:
        T = np.eye(4)
        while node not in self.keyframes:
            assert self.merged is not None
            node, T_host_node = self.merged[node]
            T = T_host_node @ T
        return compose(self.graph.poses[node], T)

    def _wheels_have_changed(self, keyframe: Keyframe) -> bool:
        change = np.abs(keyframe.wheels - self._wheels_then)
        return bool((change > 2 * unknowns.ROBOT_SIGMAS[unknowns.WHEELS]).any())

    def _latest(self, count: int) -> list[int]:
        return list(itertools.islice(reversed(self.keyframes), count))[::-1]

    def _append(self, keyframe: Keyframe) -> None:
        """Add its node, and the odometry that leads to it."""
        last, node, graph = self._last, keyframe.number, self.graph
        if last is None:
            start = STANDSTILL._replace(motion=keyframe.first_base)
            leg = Leg(start, (None, keyframe.mount), (STEADY, STEADY), keyframe.wheeled, False)
            pose, self.first_stamp = compose(keyframe.first_base, keyframe.mount), keyframe.stamp
        else:
            around, wheeled = (
                (last.surroundings, keyframe.surroundings),
                last.wheeled and keyframe.wheeled,
            )
            around = (STEADY, STEADY) if keyframe.has_slipped else around
            leg = Leg(
                keyframe.stretch,
                (last.mount, keyframe.mount),
                around,
                wheeled,
                bool(keyframe.fault),
                (last.camera, keyframe.camera),
            )
            pose = compose(graph.poses[last.number], keyframe.step)
        graph.add_node(node, pose, keyframe.mount if keyframe.wheeled else None, keyframe.camera)
        self.keyframes[node] = self._last = keyframe
        self.distance += float(np.linalg.norm(keyframe.stretch.motion[:3, 3]))
        edge = leg.edge(last.number if last else WORLD, node, graph.estimate, keyframe.noise[SLIP])
        self._legs[graph.add_edge(edge)] = leg
        self._neighbours.add(keyframe)
        if keyframe.wheeled:
            own = graph.estimate.of_camera(keyframe.camera)
            self.floors[keyframe.camera].add(keyframe.patches, keyframe.mount, own)

    def _follow(self, keyframe: Keyframe, previous: int, recent: list[int]) -> None:
        """Tie it to the keyframes just before."""
        node = keyframe.number
        others = dict.fromkeys([previous, *recent], 0.005 * keyframe.depth)
        matches = [] if keyframe.fault == CONTRADICTED else self._link(node, others, _RECENT_LINKS)
        odometry = Match((previous, node, Kind.ODOMETRY), 0.0)
        self._ties.add(node, previous, Drift.of(self._covariance([odometry, *matches], previous)))

    def _link_to_old(self, keyframe: Keyframe, old: list[int]) -> set[int]:
        """Returns those of `old` that are tied so firmly that a match cannot be a look-alike."""
        node, depth = keyframe.number, keyframe.depth
        tied = self._ties.drifts(node, self.graph.poses, old, _TIED * depth)
        drifts = {other: tied[other].at(depth) for other in old if other in tied}
        if matches := self._link(node, drifts, _OLD_LINKS):
            best = max(matches, key=lambda match: (match.key[0] == WORLD, match.agreeing))
            self._ties.add(node, best.key[0], Drift.of(self._covariance(matches)))
        return set(tied)

    def _match_again(self, keyframe: Keyframe) -> None:
        node, graph = keyframe.number, self.graph
        for key in sorted(graph.touching[node]):
            if key[1:] == (node, Kind.VIEW) and not self._matcher.link(key[0], node):
                graph.remove_edge(key)
        linked = {key[0] + key[1] - node for key in graph.touching[node] if key[2] is Kind.VIEW}
        drift = _LEFT_OVER * keyframe.depth
        if self.is_anchored and WORLD not in linked:
            self._matcher.link(WORLD, node, drift)
        wanted = _OLD_LINKS - sum(abs(other - node) > _RECENT for other in linked)
        if self._close_loops and wanted > 0:
            shared = self._neighbours.of(keyframe, graph.poses, graph.poses[node], _LEAST_SHARED)
            fresh = [
                other for other in shared if abs(other - node) > _RECENT and other not in linked
            ]
            self._link(node, dict.fromkeys(fresh, drift), wanted)

    def _link(self, node: int, drifts: dict[int, float], limit: int) -> list[Match]:
        tried = (self._matcher.link(other, node, drifts[other]) for other in list(drifts)[:_TRIES])
        return list(itertools.islice(filter(None, tried), limit))

    def _covariance(self, matches: Iterable[Match], axes_of: int = WORLD) -> Array:
        return np.linalg.inv(
            self.graph.information((match.key for match in matches), axes_of) + _VAGUE
        )

    def _solve_whole(self) -> None:
        graph = self.graph
        for camera, floor in self.floors.items():
            graph.floor_evidence[camera] = floor.evidence()
        self._wheels_then = self._last.wheels if self._last else self._wheels_then
        # Wheels that are far from ordinary are another kind, with a prior of its own.
        is_unusual = np.abs(self._wheels_then) > 2 * unknowns.ROBOT_SIGMAS[unknowns.WHEELS]
        graph.likely_wheels = self._wheels_then * is_unusual
        self._legs = {key: leg for key, leg in self._legs.items() if key in graph.edges}
        slip = self._last.noise[SLIP] if self._last else self._slip_then
        has_changed = bool((np.abs(slip - self._slip_then) > _NEW_SLIP * slip).any())
        if has_changed or graph.estimate.differs_from(self._legs_made_with):
            self._legs_made_with, self._slip_then = graph.estimate, slip
            for key, leg in self._legs.items():
                graph.add_edge(leg.edge(key[0], key[1], graph.estimate, slip))
        graph.optimize()
        keys = [key for key in graph.edges if key[2] is Kind.VIEW]
        misfits = graph.misfits(keys)
        if len(keys) > max(_LEAST_MATCHES, 2 * len(self.keyframes)):
            noise = graph.view_noise * math.sqrt(np.median(misfits) / _USUAL_MISFIT)
            graph.view_noise = min(max(noise, _VIEW_NOISES[0]), _VIEW_NOISES[1])
        for key in itertools.compress(keys, misfits > _OUTLIER):
            graph.remove_edge(key)
            if (*key[:2], Kind.ODOMETRY) not in graph.edges:
                self._ties.remove(*key[:2])
        if not self._anchor and not any(keyframe.wheeled for keyframe in self.keyframes.values()):
            self._set_upright()
        release_free_memory()

    def _set_upright(self) -> None:
        nodes = list(self.keyframes)[:: len(self.keyframes) // 60 + 1]
        views = [(self.keyframes[node].patches, self.graph.poses[node]) for node in nodes]
        ups = np.array(
            [T[:3, :3] @ self.keyframes[node].up for node, (_, T) in zip(nodes, views, strict=True)]
        )
        if (T := upright(views, ups)) is not None:
            self.graph.move_all(T)
            self._legs = {key: leg for key, leg in self._legs.items() if key[0] != WORLD}

    def _thin_out(self, keyframe: Keyframe, candidates: list[int]) -> None:
        node, poses = keyframe.number, self.graph.poses

        def distance(other: int) -> float:
            metres, radians = pose_distance(poses[node], poses[other])
            return math.hypot(metres / keyframe.depth / _SAME_PLACE[0], radians / _SAME_PLACE[1])

        same = [other for other in candidates if other in self.keyframes and distance(other) < 1]
        if len(same) >= _VIEWS_A_PLACE and (oldest := min(same)) < node - _RECENT:
            for key in self.graph.touching[oldest]:
                self._legs.pop(key, None)
            T = self.graph.merge(oldest, node)
            self._ties.merge(oldest, node)
            self._neighbours.remove(oldest)
            del self.keyframes[oldest]
            if self.merged is not None:
                self.merged[oldest] = node, T
