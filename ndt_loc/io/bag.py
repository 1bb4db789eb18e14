"""A bag as a recording: its frames, each with the odometry and the mount at its stamp."""

import logging
from collections import Counter, deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.camera import Camera
from ndt_loc.io import bag_topics
from ndt_loc.io.bag_file import BagFile
from ndt_loc.io.bag_poses import BagPoses
from ndt_loc.io.bag_salvage import Record
from ndt_loc.io.files import about
from ndt_loc.io.messages import cloud_points, depth_image, seconds
from ndt_loc.io.recording import Recording
from ndt_loc.io.trajectory import Trajectory
from ndt_loc.io.transform_tree import TransformTree, frame_name
from ndt_loc.ndt.frame import Frame

log = logging.getLogger(__name__)
_LOOK_AHEAD_NANOSECONDS = 5 * 10**8  # that a frame waits for the odometry recorded after it


class Bag(Recording):
    """`camera` stands in for a missing CameraInfo. With `mounted`, the caller sets the mount."""

    def __init__(
        self,
        path: Path,
        topic: str | None = None,
        odometry_topic: str | None = None,
        camera: Camera | None = None,
        depth_unit: float | None = None,
        mounted: bool = False,
        file: BagFile | None = None,
    ) -> None:
        self._path, self._file, self._unit = path, file or BagFile(path), depth_unit or 0.001
        with about(path):
            self.topic = bag_topics.sensor_topic(self._file, topic)
            self._is_cloud = self._file.topics[self.topic].kind == bag_topics.CLOUD
            info = (
                None
                if self._is_cloud or camera
                else bag_topics.camera_info_topic(self._file, self.topic)
            )
            self._calibration = self._file.first(info) if info else camera
            if not (self._is_cloud or self._calibration):
                raise InputError('it has no CameraInfo: pass --intrinsics "fx fy cx cy"')
            sensor = frame_name(self._file.first(self.topic).header.frame_id)
            self._poses = BagPoses(self._file, sensor, odometry_topic)
        self.odometry_source = self._poses.odometry_source
        if not mounted and self._poses.mount(TransformTree(), 0.0) is None:
            log.warning(
                "%s does not say where %s is on %s, so its odometry is not used: give --mount",
                *(path, sensor, self._poses.base),
            )
            self.odometry_source = None

    def __len__(self) -> int:
        return self._file.topics[self.topic].messages

    def frames(self) -> Iterator[Frame]:
        tree, problems = self._poses.fixed_tree(), Counter[str]()
        for record in self._delayed(tree):
            try:
                yield self._frame(record, tree)
            except InputError as error:
                problems[str(error)] += 1
        for problem, count in problems.most_common(5):
            log.warning("%s: skipped %d frames: %s", self._path, count, problem)

    def groundtruth(self) -> Trajectory | None:
        return self._poses.motion_capture()

    def _delayed(self, tree: TransformTree) -> Iterator[Record]:
        """The sensor's records, each once the tree holds what was recorded just after it."""
        waiting = deque[Record]()
        for record in self._file.records({self.topic, *self._poses.topics}):
            while waiting and record.nanoseconds - waiting[0].nanoseconds > _LOOK_AHEAD_NANOSECONDS:
                yield waiting.popleft()
            if record.topic == self.topic:
                waiting.append(record)
            else:
                self._poses.add(tree, record)
        yield from waiting

    def _frame(self, record: Record, tree: TransformTree) -> Frame:
        message = self._file.decode(record)
        stamp = seconds(message.header.stamp) or record.nanoseconds / 1e9
        odometry = self._poses.odometry(tree, stamp) if self.odometry_source else None
        if self.odometry_source and odometry is None:
            raise InputError("no odometry at their stamps")
        mount = self._poses.mount(tree, stamp)
        data = (
            cloud_points(message)
            if self._is_cloud
            else depth_image(message, self._calibration, self._unit)
        )
        return Frame(stamp, data, odometry, np.eye(4) if mount is None else mount)
