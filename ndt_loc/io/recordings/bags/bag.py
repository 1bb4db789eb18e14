"""A bag as a recording: its cameras' frames, each with the odometry and the mount at its stamp."""

import logging
import statistics
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.camera import Camera
from ndt_loc.geometry.types import Array
from ndt_loc.io.recordings.bags.file import BagFile
from ndt_loc.io.recordings.bags.poses import BagPoses
from ndt_loc.io.recordings.bags.salvage import Record
from ndt_loc.io.recordings.bags.topics import sensor_streams
from ndt_loc.io.recordings.recording import Recording
from ndt_loc.io.ros_data import camera_topics
from ndt_loc.io.ros_data.camera_topics import CAMERA_INFO, CLOUD, Stream
from ndt_loc.io.ros_data.clocks import clock_problem
from ndt_loc.io.ros_data.messages import Message, cloud_points, depth_image, seconds
from ndt_loc.io.ros_data.one_source import OdometrySources
from ndt_loc.io.ros_data.transform_tree import TransformTree, frame_name
from ndt_loc.io.trajectory import Trajectory
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.storage.files import about

log = logging.getLogger(__name__)
_LOOK_AHEAD_NANOSECONDS = 5 * 10**8  # that a frame waits for the odometry recorded after it
_CLOCK_SAMPLES = 15


class Bag(Recording):
    """`camera` stands in for a missing CameraInfo. With `mounted`, the caller sets the mount."""

    def __init__(
        self,
        path: Path,
        topics: str | Sequence[str] | None = None,
        odometry_topic: str | None = None,
        camera: Camera | None = None,
        depth_unit: float | None = None,
        mounted: bool = False,
        file: BagFile | None = None,
    ) -> None:
        self._path, self._file, self._unit = path, file or BagFile(path), depth_unit or 0.001
        with about(path):
            streams = sensor_streams(
                self._file, [topics] if isinstance(topics, str) else topics or ()
            )
            self._poses = BagPoses(self._file, [one.frame for one in streams], odometry_topic)
            if not topics:
                streams = camera_topics.one_for_each_camera(
                    streams, self._poses.first_mount, "--topic"
                )
            self.streams = {stream.topic: stream for stream in streams}
            self._calibrations = {one.topic: camera or self._camera_info(one) for one in streams}
        self.odometry_source, self.base, self._mounted = (
            self._poses.odometry_source,
            self._poses.base,
            mounted,
        )
        self._unmounted = ""
        if not mounted and self.base and self._poses.first_mount(streams[0].frame) is None:
            self._unmounted = (
                f"it does not say where {streams[0].frame} is on {self.base}, so its odometry is "
                "not used: give --mount"
            )
            self.odometry_source = self.base = None

    def __len__(self) -> int:
        return sum(self._file.topics[topic].messages for topic in self.streams)

    def frames(self) -> Iterator[Frame]:
        tree, problems = self._poses.fixed_tree(), Counter[str]()
        for _, problem in self.problems():
            log.warning("%s: %s", self._path, problem)
        for record in self._delayed(tree):
            try:
                yield self._frame(record, tree)
            except InputError as error:
                problems[str(error)] += 1
        for problem, count in problems.most_common(5):
            log.warning("%s: skipped %d frames: %s", self._path, count, problem)

    def groundtruth(self) -> Trajectory | None:
        return self._poses.motion_capture(next(iter(self.streams.values())).frame)

    def problems(self) -> list[tuple[str, str]]:
        """Of the set-up, each with its subject."""
        unmounted = [("tf", self._unmounted)] if self._unmounted else []
        twice = [("odometry", self._poses.source_problem)] if self._poses.source_problem else []
        return [*unmounted, *twice, *(("clocks", problem) for problem in self._clock_problems)]

    @cached_property
    def _clock_problems(self) -> list[str]:
        """The recorder's own clock ties the stamps of each camera to those of odometry."""
        if not self.odometry_source or (odometry_lag := self._poses.odometry_lag()) is None:
            return []
        problems = []
        for topic in self.streams:
            lags, recorded = [], 0.0
            for record, _ in zip(self._file.records([topic]), range(_CLOCK_SAMPLES), strict=False):
                recorded = record.nanoseconds / 1e9
                lags.append(recorded - self._stamp(record, self._header(record)))
            if problem := clock_problem(
                recorded - statistics.median(lags), recorded - odometry_lag
            ):
                problems.append(f"on {topic}, {problem}")
        return problems

    def _camera_info(self, stream: Stream) -> Message:
        if stream.kind == CLOUD:
            return None
        infos = {name: self._file.first(name) for name in self._file.named(CAMERA_INFO)}
        frames = {name: frame_name(info.header.frame_id) for name, info in infos.items()}
        if (topic := camera_topics.info_topic(stream, frames)) is None:
            raise InputError('it has no CameraInfo: pass --intrinsics "fx fy cx cy"')
        return infos[topic]

    def _delayed(self, tree: TransformTree) -> Iterator[Record]:
        """The sensors' records, each once the tree holds what was recorded just after it."""
        waiting, sources, is_told = (
            deque[Record](),
            OdometrySources(),
            bool(self._poses.source_problem),
        )
        for record in self._file.records({*self.streams, *self._poses.topics}):
            while waiting and record.nanoseconds - waiting[0].nanoseconds > _LOOK_AHEAD_NANOSECONDS:
                yield waiting.popleft()
            if record.topic in self.streams:
                waiting.append(record)
            else:
                self._poses.add(tree, record, sources)
                if not is_told and (problem := sources.problem()):  # they have only now parted
                    log.warning("%s: %s", self._path, problem)
                    is_told = True
        yield from waiting

    def _header(self, record: Record) -> Message:
        try:
            return self._file.decode(record).header
        except InputError:
            return None

    @staticmethod
    def _stamp(record: Record, header: Message) -> float:
        return (header and seconds(header.stamp)) or record.nanoseconds / 1e9

    def _frame(self, record: Record, tree: TransformTree) -> Frame:
        message = self._file.decode(record)
        stamp, sensor = self._stamp(record, message.header), frame_name(message.header.frame_id)
        odometry = self._poses.odometry(tree, stamp) if self.odometry_source else None
        if self.odometry_source and odometry is None:
            raise InputError("no odometry at their stamps")
        mount = self._poses.mount(tree, sensor, stamp) if self.base else np.eye(4)
        if mount is None and not self._mounted:
            raise InputError(f"tf does not say where {sensor} is on {self.base}")
        if self.streams[record.topic].kind == CLOUD:
            data: DepthImage | Array = cloud_points(message)
        else:
            info, rectified = (
                self._calibrations[record.topic],
                camera_topics.is_rectified(record.topic),
            )
            data = depth_image(message, info, self._unit, rectified)
        return Frame(stamp, data, odometry, np.eye(4) if mount is None else mount, sensor)
