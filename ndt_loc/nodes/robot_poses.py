"""Where the base and the sensor were when a frame was taken."""

import numpy as np
from nav_msgs.msg import Odometry

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import pose_from_text, pose_to_text
from ndt_loc.geometry.types import Array
from ndt_loc.io.files import about
from ndt_loc.io.messages import is_valid_row, pose_row, seconds
from ndt_loc.io.transform_tree import Timeline, frame_name
from ndt_loc.mapping.floor import FROM_FLOOR, FloorMount
from ndt_loc.mapping.front_end import View
from ndt_loc.ndt.frame import Frame
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.nodes.conversions import FrameNames
from ndt_loc.nodes.managed import ManagedNode
from ndt_loc.nodes.meter import RateMeter
from ndt_loc.nodes.parameters import InputParameters
from ndt_loc.nodes.sensor_input import Reading
from ndt_loc.nodes.transforms import ANY_PUBLISHER, TransformListener


class RobotPoses:
    def __init__(self, node: ManagedNode, parameters: InputParameters) -> None:
        self.names = FrameNames(
            *map(frame_name, (parameters.odom_frame_id, parameters.base_frame_id))
        )
        self.meter = RateMeter()
        self._node, self._parameters = node, parameters
        self._tf = TransformListener(node, self.names.base)
        self._timeline = Timeline()
        self._topic_names = self.names
        with about("parameter mount"):
            self._floor = FloorMount() if parameters.mount == FROM_FLOOR else None
            self._mount = (
                pose_from_text(parameters.mount) if parameters.mount and not self._floor else None
            )
        if parameters.odometry in ("auto", "topic"):
            node.subscribe(Odometry, "odom", self._add_odometry, ANY_PUBLISHER)

    def mount(self, reading: Reading, stamp: float) -> Array:
        """T_base_sensor."""
        if self._mount is not None:
            return self._mount
        nominal = self._mount_in_tf(reading.header.frame_id, stamp)
        if self._floor:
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
                return [T]
        T = self._timeline.at(stamp)
        child = self._topic_names.base
        offset = (
            np.eye(4) if child == self.names.base else self._tf.lookup(child, self.names.base, None)
        )
        if T is None or offset is None:
            return []
        self.names = self.names._replace(odom=self._topic_names.odom)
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
            self._timeline.add(seconds(message.header.stamp), row)
            self._tf.changed.notify_all()
