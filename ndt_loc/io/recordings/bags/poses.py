"""A bag's odometry and sensor mounts, and apart from those, its motion capture."""

import itertools
import statistics
from collections.abc import Iterator

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import pose_from_row
from ndt_loc.geometry.types import Array
from ndt_loc.io.recordings.bags.file import TF, BagFile
from ndt_loc.io.recordings.bags.salvage import Record
from ndt_loc.io.recordings.bags.topics import (
    MOTION_CAPTURE_FRAMES,
    ODOMETRY,
    REFERENCE_FRAMES,
    odometry_topic,
)
from ndt_loc.io.ros_data.messages import is_valid_row, pose_row, seconds
from ndt_loc.io.ros_data.one_source import OdometrySources
from ndt_loc.io.ros_data.transform_tree import Row, TransformTree, frame_name
from ndt_loc.io.trajectory import Trajectory

_PROBE_NANOSECONDS = 10 * 10**9  # of /tf, by when every frame has been named
_LAG_SAMPLES = 15
_BASE_FRAMES = ("base_link", "base_footprint")
_TOPIC_FRAME = "odometry topic"  # stands for the topic's frame, so that it cannot clash with tf
Link = tuple[str, str, float, Row]  # parent, child, stamp, pose


def _links(bag: BagFile, record: Record) -> Iterator[Link]:
    try:
        message = bag.decode(record)
    except InputError:
        return
    if record.kind == ODOMETRY:
        found = [(_TOPIC_FRAME, message, message.pose.pose)]
    else:
        found = [(entry.header.frame_id, entry, entry.transform) for entry in message.transforms]
    for parent, entry, pose in found:
        if is_valid_row(row := pose_row(pose)):
            child = frame_name(entry.child_frame_id) or _BASE_FRAMES[0]
            yield frame_name(parent), child, seconds(entry.header.stamp), row


class BagPoses:
    """Odometry comes from tf if that has an odom frame, else from the topic."""

    def __init__(self, bag: BagFile, sensor_frames: list[str], wanted_topic: str | None) -> None:
        self._bag = bag
        self._static = [name for name in bag.named(TF) if name.endswith("tf_static")]
        self._moving = [name for name in bag.named(TF) if name not in self._static]
        self._probe = self.fixed_tree()
        start, sources, self.source_problem = None, OdometrySources(), ""
        for record in bag.records(self._moving):
            if record.nanoseconds - (start := start or record.nanoseconds) > _PROBE_NANOSECONDS:
                break
            self.add(self._probe, record, sources)
            self.source_problem = sources.problem() or self.source_problem
        reached = {
            sensor: [frame for frame in self._probe.frames() if self._probe.chain(frame, sensor)]
            for sensor in sensor_frames
        }
        sensor_frame, linked = max(reached.items(), key=lambda entry: len(entry[1]))
        odom = next((frame for frame in linked if frame.split("/")[-1].startswith("odom")), None)
        topic = odometry_topic(bag, wanted_topic) if wanted_topic or not odom else None
        self.topics = [*self._moving, *filter(None, [topic])]
        self.base = next(
            (f for name in _BASE_FRAMES for f in linked if f.split("/")[-1] == name), None
        )
        self.odometry_source = topic or (odom and f"tf, from {odom}")
        self._odom = _TOPIC_FRAME if topic else odom
        if topic and not self.base:
            self.base = frame_name(bag.first(topic).child_frame_id) or _BASE_FRAMES[0]
        elif odom and not self.base:
            self.base = [*(self._probe.chain(odom, sensor_frame) or ()), sensor_frame][1]

    def add(
        self, tree: TransformTree, record: Record, sources: OdometrySources | None = None
    ) -> None:
        for link in _links(self._bag, record):
            if link[0] not in REFERENCE_FRAMES and (sources is None or sources.accepts(*link)):
                tree.add(*link, fixed=record.topic in self._static)

    def odometry(self, tree: TransformTree, stamp: float) -> Array | None:
        return tree.lookup(self._odom, self.base, stamp) if self._odom and self.base else None

    def odometry_lag(self) -> float | None:
        """The seconds from odometry's stamps to their being recorded."""
        path = (self._odom and self.base and self._probe.chain(self._odom, self.base)) or ()
        lags = (
            record.nanoseconds / 1e9 - stamp
            for record in self._bag.records(self.topics)
            for parent, child, stamp, _ in _links(self._bag, record)
            if parent == self._odom and (child in path or parent == _TOPIC_FRAME)
        )
        first = list(itertools.islice(lags, _LAG_SAMPLES))
        return statistics.median(first) if first else None

    def mount(self, tree: TransformTree, sensor: str, stamp: float) -> Array | None:
        """None if the bag does not say where on a robot the sensor is."""
        for source, moment in ((tree, stamp), (tree, None), (self._probe, None)):
            if self.base and (T := source.lookup(self.base, sensor, moment)) is not None:
                return T
        return None

    def first_mount(self, sensor: str) -> Array | None:
        return self.mount(self._probe, sensor, 0.0)

    def motion_capture(self, sensor: str) -> Trajectory | None:
        """It takes a pass over the whole bag."""
        stamps, poses = [], []
        for record in self._bag.records(self._moving):
            for parent, child, stamp, row in _links(self._bag, record):
                if parent in MOTION_CAPTURE_FRAMES and child != self._odom:
                    offset = self._probe.lookup(child, sensor, None)
                    if offset is not None:
                        stamps.append(stamp)
                        poses.append(pose_from_row(row) @ offset)
        return Trajectory(stamps, poses) if stamps else None

    def fixed_tree(self) -> TransformTree:
        tree = TransformTree()
        for record in self._bag.records(self._static):
            self.add(tree, record)
        return tree
