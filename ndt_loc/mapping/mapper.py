"""Mapping with no reference poses: from frames to keyframes, to their graph, to a map."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ndt_loc.geometry.transforms import compose, inverse
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.assembly.assembler import Assembler, layout_of
from ndt_loc.mapping.atlas import Atlas
from ndt_loc.mapping.frames.front_end import View
from ndt_loc.mapping.keyframes.keyframe import Arrival
from ndt_loc.mapping.keyframes.keyframer import Keyframer
from ndt_loc.mapping.parameters import MapperParameters
from ndt_loc.mapping.stored.file import with_graph
from ndt_loc.mapping.stored.graph import StoredGraph
from ndt_loc.mapping.stored.thinning import thinned
from ndt_loc.mapping.summary import Summary, summarize
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters

Outcome = TypeVar("Outcome")
ADRIFT = "the drive has broken, and its place in the map has not been recognized yet"
_LEAST_TO_MERGE = 4  # keyframes, before a saved map that is still being continued takes any
_LEAST_TO_RECALIBRATE = 30.0  # m; a shorter drive knows the robot less well than the saved map does


class _Settled(NamedTuple):
    """The atlas's latest keyframe. It is replaced whole, so that no lock is needed to read it."""

    number: int  # its index in the drive
    pose: Array | None  # None before the first, and while the robot is not found in a saved map
    is_adrift: bool = False  # whether it has no place in the map
    has_joined: bool = False  # whether any keyframe of the drive has one
    is_sought: bool = True  # whether the tracker is to look for it in the saved map


class Mapper:
    """Call it from one thread. With `background`, the graph is worked on in a second one.

    A saved map, `start`, takes the whole drive once the robot has found itself in it.
    """

    def __init__(
        self,
        views: ViewParameters,
        parameters: MapperParameters,
        start: NdtMap | None = None,
        background: bool = False,
    ) -> None:
        self._start, self.atlas = start, Atlas(views, parameters, start)
        self._keyframer = Keyframer(views.sensor, self.atlas.drive.number)
        self._views, self._assembler = views, Assembler(views.cell_size, views.sensor)
        self._thread = ThreadPoolExecutor(1, "graph") if background else None
        self._jobs: deque[Future[None]] = deque()
        self._unsettled: deque[Arrival] = deque()
        self._settled, self._finished = _Settled(0, None), False
        self._trail: list[tuple[float, int, Array]] = []
        if background:  # a robot may run for days
            self.atlas.merged = None

    @property
    def is_searching(self) -> bool:
        """For the robot, in the saved map."""
        return self._start is not None and self._settled.pose is None

    @property
    def has_joined(self) -> bool:
        """Whether the map has taken any of the drive."""
        return self._start is None or self._settled.has_joined

    @property
    def trouble(self) -> str:
        """Which witness failed at the last frame, if one did."""
        return ADRIFT if self._settled.is_adrift else self._keyframer.trouble

    def add(self, view: View) -> Array | None:
        """Returns T_map_odom, or None while the robot has not found itself in the saved map."""
        # 1. Follow the frame against the last keyframes. It may become the next.
        before, estimate = self._keyframer.latest, self.atlas.graph.estimate
        is_sought = self._start is not None and self._settled.is_sought
        T_keyframe_sensor = self._keyframer.add(view, estimate, is_sought)
        self._note_frame(view, before)
        # 2. New keyframes go to the graph, which matches them and closes loops: see `Atlas.add`.
        self._hand_over(everything=False)
        # 3. The pose is that of the graph's latest keyframe, and what was followed since.
        settled = self._settled
        placed = self._placed_after(settled, list(self._unsettled))
        T_map_keyframe = placed[-1][1] if placed else settled.pose
        if T_map_keyframe is None:
            return None
        return T_map_keyframe @ T_keyframe_sensor @ inverse(self._keyframer.T_odom_sensor)

    def finish(self) -> None:
        """Refine all keyframes together. More frames may follow."""
        self._hand_over(everything=True)
        self._finished = True
        self._on_graph_thread(self._refine).result()

    def sensor_poses(self) -> list[tuple[float, Array]]:
        """Of the frames whose keyframes the graph has taken: all, after `finish`, but for those of
        a piece that has no place. None are kept in the background."""
        atlas, poses = self.atlas, {}
        placed = atlas.views.placed()
        for index in {index for _, index, _ in self._trail if index <= self._settled.number}:
            node, pose = atlas.locate(atlas.drive.node_of(index))
            if placed[node] or not atlas.views.neighbours.have_surfaces(np.array([node]))[0]:
                poses[index] = pose
        return [(stamp, poses[index] @ T) for stamp, index, T in self._trail if index in poses]

    def snapshot(self, afresh: bool = True, keep_graph: bool = True) -> Callable[[], NdtMap]:
        """Quick. The slow work of making the map as it is now can then be done in another thread.
        Unless `afresh`, that goes on from the last map made, and outdated keyframes stay."""
        unsettled, finished = [replace(one) for one in self._unsettled], self._finished
        state = self._on_graph_thread(lambda: self._state(unsettled, finished, keep_graph))

        def make() -> NdtMap:
            if (found := state.result()) is None:
                assert self._start is not None
                return self._start
            graph, calibration = found
            ndt = self._assembler.map(layout_of(graph, calibration), afresh)
            if not keep_graph or not graph.keyframes:
                return ndt
            return with_graph(ndt, thinned(graph, ndt) if afresh else graph)

        return make

    def drive_alone(self) -> NdtMap | None:
        """Without the saved map, for a drive that is not placed in it. Any thread may ask. A single
        view is no drive."""
        atlas = self.atlas
        job = self._on_graph_thread(lambda: (atlas.views.stored(), atlas.drive.calibration()))
        graph, calibration = job.result()
        is_own = np.array([own.drive == atlas.drive.number for own in graph.keyframes], bool)
        if is_own.sum() < 2:
            return None
        graph = graph._replace(rigid=None).of_keyframes(is_own)
        assembler = Assembler(self._views.cell_size, self._views.sensor)
        return with_graph(assembler.map(layout_of(graph, calibration), afresh=True), graph)

    def overview(self) -> tuple[list[Array], list[tuple[Array, Array]]]:
        """The base's pose at each keyframe of the drive, and its places at both ends of the latest
        loops. Any thread may ask."""

        def look() -> tuple[list[Array], list[tuple[Array, Array]]]:
            atlas, placed = self.atlas, self.atlas.views.placed()

            def base(node: int) -> Array:
                return atlas.graph.poses[node] @ inverse(atlas.keyframes[node].mount)

            loops = [*atlas.near_loops.latest, *(one[:2] for one in atlas.mender.loops.closed)]
            loops = [
                ends for ends in loops if all(n in atlas.keyframes and placed[n] for n in ends)
            ]
            poses = [base(node) for node in atlas.drive.nodes() if placed[node]]
            return poses, [(base(first)[:3, 3], base(second)[:3, 3]) for first, second in loops]

        return self._on_graph_thread(look).result()

    def summary(self) -> Summary:
        """Any thread may ask."""
        return self._on_graph_thread(lambda: summarize(self.atlas)).result()

    def _note_frame(self, view: View, keyframe_before: Arrival | None) -> None:
        latest, self._finished = self._keyframer.latest, False
        if latest and latest is not keyframe_before:
            self._unsettled.append(latest)
        if self._thread is None:
            self._trail.append((view.frame.stamp, *self._keyframer.last_pose_of(view.frame.sensor)))

    def _hand_over(self, everything: bool) -> None:
        for arrival in self._keyframer.ready(everything):
            self._jobs.append(self._on_graph_thread(partial(self._settle, arrival)))
        while self._unsettled and self._unsettled[0].keyframe.index <= self._settled.number:
            self._unsettled.popleft()
        while self._jobs and self._jobs[0].done():
            self._jobs.popleft().result()  # raises here what went wrong there

    def _on_graph_thread(self, job: Callable[[], Outcome]) -> "Future[Outcome]":
        if self._thread:
            return self._thread.submit(job)
        done: Future[Outcome] = Future()
        done.set_result(job())
        return done

    def _settle(self, arrival: Arrival) -> None:
        try:
            self.atlas.add(arrival)
        finally:
            self._note_latest()

    def _refine(self) -> None:
        self.atlas.refine()
        self._note_latest()

    def _note_latest(self) -> None:
        atlas = self.atlas
        if atlas.drive.last:
            node, placed = atlas.views.last_node, atlas.views.placed()
            has_pose = self._start is None or placed[node]
            self._settled = _Settled(
                atlas.drive.last.keyframe.index,
                atlas.graph.poses[node].copy() if has_pose else None,
                not placed[node],
                bool(placed[atlas.graph.first_own : node + 1].any()),
                atlas.mender.seeks_the_robot(),
            )

    def _placed_after(
        self, settled: _Settled, arrivals: list[Arrival]
    ) -> list[tuple[Arrival, Array]]:
        """The keyframes that the graph has not taken yet, as tracked from the last that it has."""
        placed, pose = [], settled.pose
        for arrival in arrivals:
            keyframe = arrival.keyframe
            if keyframe.index == 1 > settled.number and self._start is None:
                pose = compose(keyframe.first_base, keyframe.mount)
            elif keyframe.index > settled.number and pose is not None:
                pose = compose(pose, arrival.step)
            else:
                continue
            placed.append((arrival, pose))
        return placed

    def _state(
        self, unsettled: list[Arrival], finished: bool, with_edges: bool
    ) -> tuple[StoredGraph, Calibration | None] | None:
        """None while the saved map is as it was."""
        drive, further = self.atlas.drive, self._placed_after(self._settled, unsettled)
        is_short = not finished and self._settled.number + len(further) < _LEAST_TO_MERGE
        if self._start is not None and (is_short or not self.has_joined):
            return None
        graph, robot = self.atlas.views.stored(with_edges), drive.robot(unsettled)
        for arrival, pose in further:
            graph = graph.followed_by(arrival.keyframe, pose, robot)
        return graph, self._calibration()

    def _calibration(self) -> Calibration | None:
        found = self.atlas.drive.calibration()
        known = None if self._start is None else self._start.survey.calibration
        if found is None or (
            known
            and all(known.of_camera_at(own.stated_mount) for own in (found, *found.others))
            and self.atlas.drive.distance < _LEAST_TO_RECALIBRATE
        ):
            return known
        return found
