"""The camera's topics: subscribing with the driver's reliability, and explaining silence."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from rclpy.qos import QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.messages import cloud_points, depth_image
from ndt_loc.io.transform_tree import frame_name
from ndt_loc.ndt.frame import DepthImage
from ndt_loc.nodes.managed import ManagedNode
from ndt_loc.nodes.meter import RateMeter
from ndt_loc.nodes.parameters import InputParameters

_TOPICS = {"depth": ("depth/image", Image), "points": ("points", PointCloud2)}
SILENT_AFTER = 3.0  # seconds


class Reading(NamedTuple):
    header: Header
    data: DepthImage | Array


class SensorInput:
    """Hands `deliver` a function that decodes the frame. Messages are taken as bytes, so a frame
    that is dropped costs nothing, and one that is used is never copied."""

    def __init__(
        self,
        node: ManagedNode,
        parameters: InputParameters,
        deliver: Callable[[Callable[[], Reading]], None],
        backlog: int = 1,
    ) -> None:
        self.meter, self._backlog = RateMeter(), backlog
        self._node, self._parameters, self._deliver = node, parameters, deliver
        self._kinds = list(_TOPICS) if parameters.input == "auto" else [parameters.input]
        self._types = get_typestore(Stores.ROS2_JAZZY)
        self._depth_meter = RateMeter()
        self._info: CameraInfo | None = None
        self._subscriptions: dict[str, Any] = {}
        if "depth" in self._kinds:
            node.subscribe(
                CameraInfo, "depth/camera_info", self._keep_info, qos_profile_sensor_data
            )
        self._match_publishers()
        node.every(0.5, self._match_publishers)
        node.on_stop(lambda: [node.destroy_subscription(s) for s in self._subscriptions.values()])

    def silence_cause(self) -> str:
        """Empty while frames arrive."""
        if self.meter.silence < SILENT_AFTER:
            return ""
        names = [self._node.resolve_topic_name(_TOPICS[kind][0]) for kind in self._kinds]
        if offered := [name for name in names if self._node.count_publishers(name)]:
            return (
                f"no frames on {offered[0]}, though it has a publisher: the driver or playback is "
                "paused, or DDS drops large messages (give the driver config/fastdds.xml)"
            )
        return (
            f"nothing publishes {' or '.join(names)}: start the camera driver, or remap the topic"
        )

    def _match_publishers(self) -> None:
        """A reliable subscriber hears no best-effort driver, and a best-effort one loses large
        messages that a reliable driver would have repeated."""
        for kind in self._kinds:
            topic, message_type = _TOPICS[kind]
            offers = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic))
            reliable = {offer.qos_profile.reliability for offer in offers} == {
                ReliabilityPolicy.RELIABLE
            }
            wanted = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
            unused = kind == "points" and self._depth_is_flowing()
            current = self._subscriptions.get(kind)
            if current and (unused or current.qos_profile.reliability != wanted):
                self._node.destroy_subscription(self._subscriptions.pop(kind))
            if kind not in self._subscriptions and not unused:
                qos, callback = (
                    QoSProfile(depth=self._backlog + 1, reliability=wanted),
                    partial(self._receive, kind),
                )
                self._subscriptions[kind] = self._node.create_subscription(
                    message_type, topic, callback, qos, raw=True
                )

    def _depth_is_flowing(self) -> bool:
        return self._depth_meter.total > 0 and self._depth_meter.silence < SILENT_AFTER

    def _keep_info(self, info: CameraInfo) -> None:
        self._info = info

    def _receive(self, kind: str, data: bytes) -> None:
        if kind == "depth" and self._info:
            self._depth_meter.tick()
        if kind == "depth" or not self._depth_is_flowing():
            self.meter.tick()
            self._deliver(partial(self._decode, kind, data))

    def _decode(self, kind: str, data: bytes) -> Reading:
        try:
            message = self._types.deserialize_cdr(
                data, f"sensor_msgs/msg/{_TOPICS[kind][1].__name__}"
            )
        except SerdeError as error:
            raise InputError(f"a message on {_TOPICS[kind][0]} cannot be decoded") from error
        header = Header(frame_id=frame_name(message.header.frame_id))
        header.stamp.sec, header.stamp.nanosec = (
            message.header.stamp.sec,
            message.header.stamp.nanosec,
        )
        if kind == "points":
            return Reading(header, cloud_points(message))
        if self._info is None:
            topic = self._node.resolve_topic_name("depth/camera_info")
            raise InputError(f"depth images arrive, but no CameraInfo has come on {topic}")
        return Reading(header, depth_image(message, self._info, self._parameters.depth_unit))
