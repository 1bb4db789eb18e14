"""Mapping with no reference poses: from frames to keyframes, to their graph, to a map."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple, TypeVar

from ndt_loc.geometry.transforms import compose, inverse
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.assembly.assembler import Assembler, Layout
from ndt_loc.mapping.frames.front_end import View
from ndt_loc.mapping.graph.atlas import Atlas
from ndt_loc.mapping.graph.saved_map import SavedMap
from ndt_loc.mapping.keyframes.keyframe import Keyframe
from ndt_loc.mapping.keyframes.keyframer import Keyframer
from ndt_loc.mapping.parameters import MapperParameters
from ndt_loc.mapping.summary import Summary, summarize
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters

Outcome = TypeVar("Outcome")
_LEAST_TO_MERGE = 4  # keyframes, before a saved map that is still being continued takes any
_LEAST_TO_RECALIBRATE = 30.0  # m; a shorter drive knows the robot less well than the saved map does


class _Settled(NamedTuple):
    """The atlas's latest keyframe. It is replaced whole, so that no lock is needed to read it."""

    number: int
    pose: Array | None  # None before the first, and while the robot is not found in a saved map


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
        self._start, self._keyframer = start, Keyframer(views.sensor)
        saved = None if start is None else SavedMap(start, views.sensor)
        self.atlas = Atlas(views.sensor, parameters.close_loops, saved)
        self._views, self._assembler = views, Assembler(views.cell_size, views.sensor, start)
        self._thread = ThreadPoolExecutor(1, "graph") if background else None
        self._jobs: deque[Future[None]] = deque()
        self._unsettled: deque[Keyframe] = deque()
        self._settled, self._finished = _Settled(0, None), False
        self._trail: list[tuple[float, int, Array]] = []
        if background:  # a robot may run for days
            self.atlas.merged = None

    @property
    def is_searching(self) -> bool:
        return self._start is not None and not self.atlas.is_anchored

    @property
    def trouble(self) -> str:
        """Which witness failed at the last frame, if one did."""
        return self._keyframer.trouble

    def add(self, view: View) -> Array | None:
        """Returns T_map_odom, or None while the robot has not found itself in the saved map."""
        # 1. Follow the frame against the last keyframes. It may become the next.
        before, estimate = self._keyframer.latest, self.atlas.graph.estimate
        T_keyframe_sensor = self._keyframer.add(view, estimate, self.is_searching)
        self._note_frame(view, before)
        # 2. New keyframes go to the graph, which matches them and closes loops: see `Atlas.add`.
        self._hand_over(everything=False)
        # 3. The pose is that of the graph's latest keyframe, and what was followed since.
        placed = self._placed_after(self._settled, list(self._unsettled))
        T_map_keyframe = placed[-1][1] if placed else self._settled.pose
        if T_map_keyframe is None:
            return None
        return T_map_keyframe @ T_keyframe_sensor @ inverse(self._keyframer.T_odom_sensor)

    def finish(self) -> None:
        """Refine all keyframes together. More frames may follow."""
        self._hand_over(everything=True)
        self._finished = True
        self._on_graph_thread(self._refine).result()

    def sensor_poses(self) -> list[tuple[float, Array]]:
        """Of the frames whose keyframes the graph has taken: all, after `finish`. None are kept in
        the background."""
        numbers = {number for _, number, _ in self._trail if number <= self._settled.number}
        poses = {number: self.atlas.pose_of(number) for number in numbers}
        return [(stamp, poses[number] @ T) for stamp, number, T in self._trail if number in poses]

    def snapshot(self, afresh: bool = True) -> Callable[[], NdtMap]:
        """Quick. The slow work of making the map as it is now can then be done in another thread.
        Unless `afresh`, that goes on from the last map made."""
        unsettled, finished = list(self._unsettled), self._finished
        layout = self._on_graph_thread(lambda: self._layout(unsettled, finished))
        return lambda: self._assembler.map(layout.result(), afresh)

    def drive_alone(self) -> NdtMap | None:
        """Without the saved map, for a drive that is not placed in it. Any thread may ask. A single
        view is no drive."""

        def layout() -> Layout:
            atlas = self.atlas
            placed = [(keyframe, atlas.pose_of(n)) for n, keyframe in atlas.keyframes.items()]
            return Layout(placed, atlas.graph.estimate, atlas.calibration())

        own = self._on_graph_thread(layout).result()
        assembler = Assembler(self._views.cell_size, self._views.sensor, None)
        return assembler.map(own, afresh=True) if len(own.keyframes) > 1 else None

    def overview(self) -> tuple[list[Array], list[tuple[Array, Array]]]:
        """The base's pose at each keyframe, and its places at both ends of the latest loops. Any
        thread may ask."""

        def look() -> tuple[list[Array], list[tuple[Array, Array]]]:
            atlas, keyframes = self.atlas, {} if self.is_searching else self.atlas.keyframes
            poses = {n: atlas.graph.poses[n] @ inverse(own.mount) for n, own in keyframes.items()}
            loops = [ends for ends in atlas.closer.latest if poses.keys() >= set(ends)]
            return list(poses.values()), [(poses[a][:3, 3], poses[b][:3, 3]) for a, b in loops]

        return self._on_graph_thread(look).result()

    def summary(self) -> Summary:
        """Any thread may ask."""
        return self._on_graph_thread(lambda: summarize(self.atlas)).result()

    def _note_frame(self, view: View, keyframe_before: Keyframe | None) -> None:
        latest, self._finished = self._keyframer.latest, False
        if latest and latest is not keyframe_before:
            self._unsettled.append(latest)
        if self._thread is None:
            self._trail.append((view.frame.stamp, *self._keyframer.last_pose_of(view.frame.sensor)))

    def _hand_over(self, everything: bool) -> None:
        for keyframe in self._keyframer.ready(everything):
            self._jobs.append(self._on_graph_thread(partial(self._settle, keyframe)))
        while self._unsettled and self._unsettled[0].number <= self._settled.number:
            self._unsettled.popleft()
        while self._jobs and self._jobs[0].done():
            self._jobs.popleft().result()  # raises here what went wrong there

    def _on_graph_thread(self, job: Callable[[], Outcome]) -> "Future[Outcome]":
        if self._thread:
            return self._thread.submit(job)
        done: Future[Outcome] = Future()
        done.set_result(job())
        return done

    def _settle(self, keyframe: Keyframe) -> None:
        try:
            self.atlas.add(keyframe)
        finally:
            self._note_latest()

    def _refine(self) -> None:
        self.atlas.refine()
        self._note_latest()

    def _note_latest(self) -> None:
        if self.atlas.keyframes:
            number = next(reversed(self.atlas.keyframes))
            self._settled = _Settled(
                number, None if self.is_searching else self.atlas.pose_of(number)
            )

    def _placed_after(
        self, settled: _Settled, keyframes: list[Keyframe]
    ) -> list[tuple[Keyframe, Array]]:
        """The keyframes that the graph has not taken yet, as tracked from the last that it has."""
        placed, pose = [], settled.pose
        for keyframe in keyframes:
            if keyframe.number == 1 > settled.number and self._start is None:
                pose = compose(keyframe.first_base, keyframe.mount)
            elif keyframe.number > settled.number and pose is not None:
                pose = compose(pose, keyframe.step)
            else:
                continue
            placed.append((keyframe, pose))
        return placed

    def _layout(self, unsettled: list[Keyframe], finished: bool) -> Layout:
        atlas = self.atlas
        placed = [(keyframe, atlas.pose_of(number)) for number, keyframe in atlas.keyframes.items()]
        placed += self._placed_after(self._settled, unsettled)
        if self._start is not None and (
            self.is_searching or not finished and len(placed) < _LEAST_TO_MERGE
        ):
            placed = []
        found, known = (
            atlas.calibration(),
            None if self._start is None else self._start.survey.calibration,
        )
        if (
            found
            and known
            and all(known.of_camera_at(own.stated_mount) for own in (found, *found.others))
            and atlas.distance < _LEAST_TO_RECALIBRATE
        ):
            found = known
        return Layout(placed, atlas.graph.estimate, found)
