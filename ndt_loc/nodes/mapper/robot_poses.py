"""Where the base and the sensor were when a frame was taken."""

import math
import time

import numpy as np
from nav_msgs.msg import Odometry

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import pose_from_text, pose_to_text
from ndt_loc.geometry.types import Array
from ndt_loc.io.ros_data.clocks import clock_problem
from ndt_loc.io.ros_data.messages import is_valid_row, pose_row, seconds
from ndt_loc.io.ros_data.one_source import OdometrySources
from ndt_loc.io.ros_data.transform_tree import Timeline, frame_name
from ndt_loc.mapping.frames.floor import FROM_FLOOR, FloorMount
from ndt_loc.mapping.frames.front_end import View
from ndt_loc.ndt.frame import Frame
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.nodes.common.conversions import FrameNames
from ndt_loc.nodes.common.managed import ManagedNode
from ndt_loc.nodes.common.meter import RateMeter
from ndt_loc.nodes.common.sensor_input import SILENT_AFTER, Reading
from ndt_loc.nodes.common.transforms import ANY_PUBLISHER, TransformListener
from ndt_loc.nodes.parameters import InputParameters
from ndt_loc.storage.files import about

_OTHER_CLOCK = 30.0  # seconds between the robot's stamps and this node's time


class RobotPoses:
    def __init__(self, node: ManagedNode, parameters: InputParameters) -> None:
        self.names = FrameNames(
            *map(frame_name, (parameters.odom_frame_id, parameters.base_frame_id))
        )
        self.meter, self.source = RateMeter(), ""  # `source` is where odometry last came from
        self._node, self._parameters = node, parameters
        self._tf = TransformListener(node, self.names.base)
        self._timeline, self._topic_sources = Timeline(), OdometrySources()
        self._topic_names, self._first_sensor = self.names, ("", -math.inf)
        with about("parameter mount"):
            self._floor = FloorMount() if parameters.mount == FROM_FLOOR else None
            self._mount = (
                pose_from_text(parameters.mount) if parameters.mount and not self._floor else None
            )
        if parameters.odometry in ("auto", "topic"):
            node.subscribe(Odometry, "odom", self._add_odometry, ANY_PUBLISHER)

    @property
    def newest_stamp(self) -> float | None:
        """Of odometry."""
        in_tf = (
            None if self._parameters.odometry == "topic" else self._tf.newest.get(self.names.odom)
        )
        return self._timeline.newest if in_tf is None and self.meter.total else in_tf

    def clock_problem(self) -> str:
        """What this node publishes is stamped by its own clock, which must be the robot's."""
        now, newest = self._node.get_clock().now().nanoseconds / 1e9, self.newest_stamp
        is_live = (
            time.monotonic() - self._tf.heard_at.get(self.names.odom, -math.inf) < SILENT_AFTER
        )
        is_live |= self.meter.total > 0 and self.meter.silence < SILENT_AFTER
        if newest is None or not is_live or abs(now - newest) < _OTHER_CLOCK:
            return ""
        simulated, has_clock = (
            self._node.get_parameter("use_sim_time").value,
            self._node.count_publishers("/clock") > 0,
        )
        if simulated and not has_clock:
            cause = "use_sim_time is set, but nothing publishes /clock: play the bag with --clock"
        elif has_clock and not simulated:
            cause = "/clock is published, so set use_sim_time"
        else:
            cause = "synchronize the hosts, or play a bag with --clock and set use_sim_time"
        return f"odometry's stamps are {abs(now - newest):.0f} s from this node's clock: {cause}"

    def source_problem(self) -> str:
        return self._tf.sources.problem() or self._topic_sources.problem()

    def newest_mount(self, sensor_frame: str) -> Array | None:
        return self._tf.lookup(self.names.base, sensor_frame, None)

    def mount(self, reading: Reading, stamp: float) -> Array:
        """T_base_sensor. The parameter `mount` is of one camera: the first, while it sends."""
        sensor = reading.header.frame_id
        name, heard_at = self._first_sensor
        if is_first := sensor == name or time.monotonic() - heard_at > SILENT_AFTER:
            self._first_sensor = sensor, time.monotonic()
        if self._mount is not None and is_first:
            return self._mount
        nominal = self._mount_in_tf(sensor, stamp)
        if self._floor and is_first:
            views = ViewParameters.pick(self._node.settings)
            patches = View(Frame(stamp, reading.data), views).patches
            self._mount = self._floor.add(patches, np.eye(4) if nominal is None else nominal)
            if self._mount is None:
                raise InputError("waiting for frames that show the floor, to measure the mount")
            self._node.get_logger().info(f"mount from the floor: {pose_to_text(self._mount)}")
            return self._mount
        if nominal is None:
            raise InputError(
                f"tf has no transform from {self.names.base!r} to the sensor's frame "
                f"{reading.header.frame_id!r}: publish one, or set base_frame_id or mount"
            )
        return nominal

    def _mount_in_tf(self, sensor_frame: str, stamp: float) -> Array | None:
        if sensor_frame == self.names.base:
            return np.eye(4)
        T = self._tf.lookup(self.names.base, sensor_frame, stamp)
        # A mount that is republished slowly is still fixed.
        return self._tf.lookup(self.names.base, sensor_frame, None) if T is None else T

    def odometry(self, stamp: float) -> Array | None:
        """T_odom_base, waiting briefly for odometry that is newer than the frame."""
        if self._parameters.odometry == "none":
            return None
        with self._tf.changed:
            found = self._tf.changed.wait_for(
                lambda: self._lookup(stamp), self._parameters.odometry_wait
            )
        if not found:
            if (newest := self.newest_stamp) is not None and (
                cause := clock_problem(stamp, newest)
            ):
                raise InputError(
                    f"no odometry at the frame's stamp. If it has not stopped, {cause}"
                )
            raise InputError(
                f"no odometry at the frame's stamp {stamp:.2f}, in tf ({self.names.odom} → "
                f"{self.names.base}) or on {self._node.resolve_topic_name('odom')}: check the "
                "clocks and frame names, or set odometry to none"
            )
        return found[0]

    def _lookup(self, stamp: float) -> list[Array]:
        if self._parameters.odometry != "topic":
            T = self._tf.lookup(self.names.odom, self.names.base, stamp)
            if T is not None:
                self.source = f"tf, from {self.names.odom} to {self.names.base}"
                return [T]
        T = self._timeline.at(stamp)
        child = self._topic_names.base
        offset = (
            np.eye(4) if child == self.names.base else self._tf.lookup(child, self.names.base, None)
        )
        if T is None or offset is None:
            return []
        self.names = self.names._replace(odom=self._topic_names.odom)
        self.source = self._node.resolve_topic_name("odom")
        return [T @ offset]

    def _add_odometry(self, message: Odometry) -> None:
        if not is_valid_row(row := pose_row(message.pose.pose)):
            self._node.warn("ignoring odometry with a NaN or a zero quaternion")
            return
        self.meter.tick()
        with self._tf.changed:
            self._topic_names = FrameNames(
                frame_name(message.header.frame_id) or self.names.odom,
                frame_name(message.child_frame_id) or self.names.base,
            )
            stamp = seconds(message.header.stamp)
            if self._topic_sources.accepts("the odom topic", self._topic_names.base, stamp, row):
                self._timeline.add(stamp, row)
            self._tf.changed.notify_all()
