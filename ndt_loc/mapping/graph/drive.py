"""The drive that is under way: its odometry as edges, and the calibration of its robot."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import compose
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.frames.floor import FloorGauge, upright
from ndt_loc.mapping.graph.edges import WORLD, Kind, Leg
from ndt_loc.mapping.graph.keyframe_graph import KeyframeGraph
from ndt_loc.mapping.graph.pose_graph import Key
from ndt_loc.mapping.graph.robot import MountedCamera, Robot
from ndt_loc.mapping.keyframes.keyframe import Arrival, Keyframe
from ndt_loc.mapping.keyframes.stretch import STANDSTILL, STEADY
from ndt_loc.memory import release_free_memory
from ndt_loc.motion import unknowns
from ndt_loc.motion.wheels import SLIP
from ndt_loc.ndt.calibration import Calibration

_OUTLIER = 150.0  # squared residual of an edge that is removed
# A match's true squared error is about three times what is left once the poses have given way.
_USUAL_MISFIT = 1.2
_LEAST_MATCHES = 30  # before their residuals are trusted
_VIEW_NOISES = 1.0, 2.0  # never less, as errors that all matches share leave no trace
_NEW_SLIP = 0.3  # share by which its level changes, before odometry's edges are made again
_NO_BODY = np.empty((0, 3))


class Mishap(NamedTuple):
    """On the way to a keyframe."""

    fault: str
    remark: str


class Drive:
    def __init__(self, views: KeyframeGraph) -> None:
        self._views, self._graph = views, views.graph
        self.number = max(views.robots, default=0) + 1
        self.floors = defaultdict[int, FloorGauge](FloorGauge)  # by camera
        self.mishaps: dict[int, Mishap] = {}  # by node
        self.last: Arrival | None = None
        self.distance = self.first_stamp = 0.0
        self._latest_of: dict[int, Arrival] = {}  # by camera
        self._legs: dict[Key, Leg] = {}
        self._legs_made_with = self._graph.estimate
        self._wheels_then = self._slip_then = np.zeros(5)

    def node_of(self, index: int) -> int:
        return self._graph.first_own + index - 1

    def nodes(self) -> list[int]:
        first = self._graph.first_own
        return [*itertools.takewhile(lambda n: n >= first, reversed(self._views.keyframes))][::-1]

    def add(self, arrival: Arrival) -> int:
        """Add its node, and the odometry that leads to it. Returns the node."""
        keyframe, last, graph = arrival.keyframe, self.last, self._graph
        node = self.node_of(keyframe.index)
        if last is None:
            before, self.first_stamp = WORLD, keyframe.stamp
            pose = compose(keyframe.first_base, keyframe.mount)
        else:
            before = self.node_of(last.keyframe.index)
            pose = compose(graph.poses[before], arrival.step)
        self._views.add(node, keyframe, pose, keyframe.mount)
        self.last = self._latest_of[keyframe.camera] = arrival
        self._views.robots[self.number] = self.robot()
        self.distance += float(np.linalg.norm(arrival.stretch.motion[:3, 3]))
        if arrival.fault or arrival.remark:
            self.mishaps[node] = Mishap(arrival.fault, arrival.remark)
        if last or self._views.saved is None:  # a saved map has a frame of its own
            leg = _leg(last, arrival)
            edge = leg.edge(before, node, graph.estimate, arrival.noise[SLIP])
            self._legs[graph.add_edge(edge)] = leg
        if keyframe.wheeled:
            own = graph.estimate.of_camera(keyframe.camera)
            self.floors[keyframe.camera].add(keyframe.patches, keyframe.mount, own)
        return node

    def forget(self, node: int) -> None:
        self.mishaps.pop(node, None)
        for key in self._graph.touching[node]:
            self._legs.pop(key, None)

    def wheels_have_changed(self) -> bool:
        """Since the last solution."""
        assert self.last
        change = np.abs(self.last.wheels - self._wheels_then)
        return bool((change > 2 * unknowns.ROBOT_SIGMAS[unknowns.WHEELS]).any())

    def solve(self, with_earlier_drives: bool) -> None:
        """All of its poses, with the calibration."""
        assert self.last
        graph, nodes = self._graph, self.nodes()
        for camera, floor in self.floors.items():
            graph.floor_evidence[camera] = floor.evidence()
        self._wheels_then = self.last.wheels
        # Wheels that are far from ordinary are another kind, with a prior of its own.
        is_unusual = np.abs(self._wheels_then) > 2 * unknowns.ROBOT_SIGMAS[unknowns.WHEELS]
        graph.likely_wheels = self._wheels_then * is_unusual
        self._remake_legs(self.last.noise[SLIP])
        graph.optimize(None if with_earlier_drives else nodes, calibrate=True)
        self._views.robots[self.number] = self.robot()
        self._weigh_matches(len(nodes))
        if with_earlier_drives:
            self._views.keep_frame()
        if self._views.saved is None and not any(own.wheeled for own in self._keyframes()):
            self._set_upright(nodes)
        release_free_memory()

    def robot(self, further: Iterable[Arrival] = ()) -> Robot:
        """As it is known now. Keyframes that are still on their way may bring `further` cameras."""
        latest_of, cameras = self._latest_of | {one.keyframe.camera: one for one in further}, []
        for camera in range(max(latest_of, default=-1) + 1):
            own, latest = self._graph.estimate.of_camera(camera), latest_of.get(camera)
            name = latest.sensor if latest else ""
            body = latest.body.places if latest and latest.body else _NO_BODY
            cameras.append(MountedCamera(name, own.values[unknowns.MOUNT], own.distortion, body))
        return Robot(self._views.sensor, tuple(cameras))

    def calibrations(self) -> dict[int, Calibration]:
        """By camera, of those that are fixed on a wheeled robot."""
        found, keyframes = {}, self._keyframes()
        for camera, latest in self._latest_of.items():
            own = [keyframe for keyframe in keyframes if keyframe.camera == camera]
            mounts = np.array([keyframe.mount for keyframe in own if keyframe.wheeled])
            if len(mounts) == 0:
                continue
            # A mount that moves has none; nor has one that was knocked, and has stayed so.
            if 2 * np.sum(np.abs(mounts - mounts[-1]).max(axis=(1, 2)) <= 1e-3) > len(own):
                estimate = self._graph.estimate.of_camera(camera)
                found[camera] = estimate.calibration(mounts[-1], latest.noise)
        return found

    def calibration(self) -> Calibration | None:
        found = list(self.calibrations().values())
        return replace(found[0], others=tuple(found[1:])) if found else None

    def _keyframes(self) -> list[Keyframe]:
        return [self._views.keyframes[node] for node in self.nodes()]

    def _remake_legs(self, slip: Array) -> None:
        graph = self._graph
        self._legs = {key: leg for key, leg in self._legs.items() if key in graph.edges}
        has_changed = bool((np.abs(slip - self._slip_then) > _NEW_SLIP * slip).any())
        if has_changed or graph.estimate.differs_from(self._legs_made_with):
            self._legs_made_with, self._slip_then = graph.estimate, slip
            for key, leg in self._legs.items():
                graph.add_edge(leg.edge(key[0], key[1], graph.estimate, slip))

    def _weigh_matches(self, keyframes: int) -> None:
        """Measure this camera's noise by its matches, and drop those that cannot be right."""
        graph = self._graph
        keys = [key for key in graph.edges if key[2] is Kind.VIEW and key[1] >= graph.first_own]
        misfits = graph.misfits(keys)
        if len(keys) > max(_LEAST_MATCHES, 2 * keyframes):
            noise = graph.view_noise * math.sqrt(np.median(misfits) / _USUAL_MISFIT)
            graph.view_noise = min(max(noise, _VIEW_NOISES[0]), _VIEW_NOISES[1])
        for key in itertools.compress(keys, misfits > _OUTLIER):
            graph.remove_edge(key)
            if not any((*key[:2], kind) in graph.edges for kind in Kind):
                self._views.ties.remove(*key[:2])

    def _set_upright(self, nodes: list[int]) -> None:
        keyframes, poses = self._views.keyframes, self._graph.poses
        nodes = nodes[:: len(nodes) // 60 + 1]
        views = [(keyframes[node].patches, poses[node]) for node in nodes]
        ups = np.array([poses[node, :3, :3] @ keyframes[node].up for node in nodes])
        if (T := upright(views, ups)) is not None:
            self._graph.move_all(T)
            self._legs = {key: leg for key, leg in self._legs.items() if key[0] != WORLD}


def _leg(last: Arrival | None, arrival: Arrival) -> Leg:
    own = arrival.keyframe
    if last is None:
        start = STANDSTILL._replace(motion=own.first_base)
        return Leg(start, (None, own.mount), (STEADY, STEADY), own.wheeled, False)
    before = last.keyframe
    return Leg(
        arrival.stretch,
        (before.mount, own.mount),
        (STEADY, STEADY) if arrival.has_slipped else (last.surroundings, arrival.surroundings),
        before.wheeled and own.wheeled,
        bool(arrival.fault),
        (before.camera, own.camera),
    )
