"""Publishing a recording as a robot's drivers would."""

import queue
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import inverse
from ndt_loc.io.trajectory import Trajectory
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.nodes.common.conversions import (
    byte_array,
    cloud_message,
    header,
    pose_message,
    stamped_transform,
    time_message,
)
from ndt_loc.nodes.common.managed import LATCHED

SENSOR_FRAME = "camera_depth_optical_frame"
_PATH_POSES = 2000
_MATCHING_TIME = 1.0  # seconds for the other side to finish discovery and choose its QoS


@contextmanager
def ros_node(name: str, ros_args: Sequence[str] = ()) -> Iterator[Node]:
    """A node in a context of its own, for a command that is not otherwise a ROS program."""
    context = rclpy.Context()
    rclpy.init(
        args=["--ros-args", *ros_args],
        context=context,
        signal_handler_options=SignalHandlerOptions.NO,
    )
    node = Node(name, context=context)
    try:
        yield node
    finally:
        node.destroy_node()
        context.try_shutdown()


def image_message(depth: DepthImage, head: Header) -> Image:
    pixels = depth.pixels
    millimetres = pixels.dtype == np.uint16 and depth.unit == 0.001
    if not millimetres:
        valid = (pixels > 0) & (pixels < 65535)
        pixels = np.where(valid, pixels * np.float32(depth.unit), np.nan).astype("<f4")
    height, width = pixels.shape
    image = Image(header=head, height=height, width=width, step=width * pixels.itemsize)
    image.encoding, image.data = "16UC1" if millimetres else "32FC1", byte_array(pixels.tobytes())
    return image


def camera_info(depth: DepthImage, head: Header) -> CameraInfo:
    camera, (height, width) = depth.camera, depth.pixels.shape
    k = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]], np.float64)
    info = CameraInfo(header=head, height=height, width=width, k=k.ravel(), r=np.eye(3).ravel())
    info.p, info.distortion_model = (k @ np.eye(3, 4)).ravel(), camera.distortion_model
    info.d = list(camera.distortion) or [0.0] * 5
    return info


class Player:
    def __init__(self, node: Node, clouds: bool = False, best_effort: bool = False) -> None:
        self._node, self._clouds = node, clouds
        qos = qos_profile_sensor_data if best_effort else 5
        self._clock = node.create_publisher(Clock, "/clock", 10)
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._tf_static = node.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._odometry = node.create_publisher(Odometry, "odom", 10)
        if clouds:
            self._sensor = node.create_publisher(PointCloud2, "points", qos)
        else:
            self._sensor = node.create_publisher(Image, "depth/image", qos)
            self._info = node.create_publisher(CameraInfo, "depth/camera_info", qos)
        self._mount = np.zeros((4, 4))
        self._truth: Trajectory | None = None
        self._offered_truth: Trajectory | None = None

    def offer_groundtruth(self, truth: Trajectory | None) -> None:
        """From any thread. It is shown from the next frame on."""
        self._offered_truth = truth

    def _show_groundtruth(self, truth: Trajectory) -> None:
        """Of the base. On topics of its own and never in tf, so that no estimator can take it."""
        self._truth, head = truth, header(time_message(truth.stamps[0]), "map")
        self._true_pose = self._node.create_publisher(PoseStamped, "groundtruth/pose", 10)
        shown = truth.poses[:: len(truth) // _PATH_POSES + 1] @ inverse(self._mount)
        path = Path(
            header=head, poses=[PoseStamped(header=head, pose=pose_message(T)) for T in shown]
        )
        self._node.create_publisher(Path, "groundtruth/path", LATCHED).publish(path)

    def wait_for_listeners(self, first: Frame, topics: Sequence[str], timeout: float) -> None:
        """Until the sensor topic and each of `topics` has a subscriber."""
        deadline = time.monotonic() + timeout
        for topic in (self._sensor.topic_name, *map(self._node.resolve_topic_name, topics)):
            while not self._node.count_subscribers(topic):
                if time.monotonic() > deadline:
                    raise InputError(f"nobody subscribed to {topic} within {timeout:g} s")
                time.sleep(0.05)
        for _ in range(10):
            self.publish_context(first)
            time.sleep(_MATCHING_TIME / 10)

    def play(self, frames: Iterable[Frame], rate: float = 1.0) -> None:
        start: tuple[float, float] | None = None
        for frame in _read_ahead(frames):
            start = start or (time.monotonic(), frame.stamp)
            time.sleep(max(0.0, start[0] + (frame.stamp - start[1]) / rate - time.monotonic()))
            self.publish(frame)
        self._sensor.wait_for_all_acked(rclpy.duration.Duration(seconds=2.0))

    def publish(self, frame: Frame) -> None:
        head, data = self.publish_context(frame), frame.data
        if not isinstance(data, DepthImage):
            self._sensor.publish(cloud_message(data, head))
        elif self._clouds:
            self._sensor.publish(
                cloud_message(data.camera.back_project(data.pixels, data.unit), head)
            )
        else:
            self._sensor.publish(image_message(data, head))

    def publish_context(self, frame: Frame) -> Header:
        """All of a frame but its pixels or points; returns the header for those."""
        stamp = time_message(frame.stamp)
        self._clock.publish(Clock(clock=stamp))
        if not np.allclose(self._mount, frame.T_base_sensor):
            self._mount = frame.T_base_sensor
            mount = stamped_transform(self._mount, stamp, "base_link", SENSOR_FRAME)
            self._tf_static.publish(TFMessage(transforms=[mount]))
        if frame.T_odom_base is not None:
            odometry = Odometry(header=header(stamp, "odom"), child_frame_id="base_link")
            odometry.pose.pose = pose_message(frame.T_odom_base)
            self._odometry.publish(odometry)
            transform = stamped_transform(frame.T_odom_base, stamp, "odom", "base_link")
            self._tf.publish(TFMessage(transforms=[transform]))
        if self._offered_truth and not self._truth:
            self._show_groundtruth(self._offered_truth)
        if self._truth and (T := self._truth.at(frame.stamp)) is not None:
            self._true_pose.publish(
                PoseStamped(
                    header=header(stamp, "map"), pose=pose_message(T @ inverse(self._mount))
                )
            )
        head = header(stamp, SENSOR_FRAME)
        if isinstance(frame.data, DepthImage) and not self._clouds:
            self._info.publish(camera_info(frame.data, head))
        return head


def _read_ahead(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Decode in a thread, so that a slow chunk of a file does not delay its frame."""
    ready: queue.Queue[Frame | Exception | None] = queue.Queue(maxsize=8)

    def read() -> None:
        try:
            for frame in frames:
                ready.put(frame)
            ready.put(None)
        except Exception as error:
            ready.put(error)

    threading.Thread(target=read, daemon=True).start()
    while (item := ready.get()) is not None:
        if isinstance(item, Exception):
            raise item
        yield item
