"""The cameras' topics: subscribing with each driver's reliability, and explaining silence."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2
from std_msgs.msg import Header

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.ros_data.camera_topics import (
    CAMERA_INFO,
    CLOUD,
    COMPRESSED,
    IMAGE,
    SENSOR_KINDS,
    is_rectified,
)
from ndt_loc.io.ros_data.messages import Message, cloud_points, depth_image
from ndt_loc.io.ros_data.transform_tree import frame_name
from ndt_loc.ndt.frame import DepthImage
from ndt_loc.nodes.common.camera_finder import CameraFinder
from ndt_loc.nodes.common.managed import ManagedNode
from ndt_loc.nodes.common.meter import RateMeter
from ndt_loc.nodes.parameters import InputParameters

_USUAL = {"depth": ("depth/image", IMAGE), "points": ("points", CLOUD)}
_USUAL_INFO = "depth/camera_info"
_CLASSES = {IMAGE: Image, COMPRESSED: CompressedImage, CLOUD: PointCloud2, CAMERA_INFO: CameraInfo}
SILENT_AFTER = 3.0  # seconds
_REPLAY_PATIENCE = 30.0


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
        mount_of: Callable[[str], Array | None] = lambda _: None,
    ) -> None:
        self.meter, self._backlog = RateMeter(), backlog
        self.meters: dict[str, RateMeter] = {}  # of the topics in use that have had a frame
        self._node, self._parameters, self._deliver = node, parameters, deliver
        self._types = get_typestore(Stores.ROS2_JAZZY)
        self._named = [
            *map(node.resolve_topic_name, parameters.camera_topics.replace(",", " ").split())
        ]
        kinds = _USUAL if parameters.input == "auto" else [parameters.input]
        self._usual = {node.resolve_topic_name(_USUAL[k][0]): _USUAL[k][1] for k in kinds}
        self._finder = CameraFinder(node, self._scope(), mount_of)
        self._used: dict[str, str] = {}  # kinds by topic
        self._info_topics: dict[str, str] = {}  # by image topic
        self._infos: dict[str, CameraInfo] = {}
        self._subscriptions: dict[str, Any] = {}
        self._offered_since = 0.0
        self._match_publishers()
        node.every(0.5, self._match_publishers)
        node.on_stop(lambda: [node.destroy_subscription(s) for s in self._subscriptions.values()])

    def silence_cause(self) -> str:
        """Empty while frames arrive from every camera."""
        if self.meter.silence < SILENT_AFTER:
            quiet = [
                name for name in self._named or self._finder.chosen if not self._is_flowing(name)
            ]
            return f"no frames on {quiet[0]}" if quiet and self.meter.total else ""
        if offered := [name for name in self._used if self._node.count_publishers(name)]:
            self._offered_since = self._offered_since or time.monotonic()
            if time.monotonic() - self._offered_since < SILENT_AFTER and not self.meter.total:
                return f"waiting for the first frame on {offered[0]}"
            return (
                f"no frames on {offered[0]}, though it has a publisher: the driver or playback is "
                "paused, or DDS drops large messages (give the driver config/fastdds.xml)"
            )
        cure = "start the camera driver, or remap the topic"
        if choices := self._finder.choices():
            cure = f"set camera_topics to one of {', '.join(choices)}"
        names = " or ".join(self._named or self._usual)
        return self._finder.problem or f"nothing publishes {names}: {cure}"

    def is_expected_to_be_silent(self) -> bool:
        """On simulated time that stands still, as before, between and after replays."""
        if not self.meter.total and self.meter.silence > _REPLAY_PATIENCE:
            return False
        return self._node.clock_stands_still

    def _scope(self) -> str:
        """Where to look for depth under another name: beside a remapped one, else all around."""
        own = self._node.get_namespace().rstrip("/") + "/"
        asked = self._node.resolve_topic_name(_USUAL["depth"][0])
        below = own if asked.startswith(own) else "/"
        remapped = asked != own + _USUAL["depth"][0]
        return below + asked[len(below) :].split("/")[0] + "/" if remapped else own

    def _match_publishers(self) -> None:
        wanted = self._sensor_topics()
        images = [name for name, kind in self._used.items() if kind != CLOUD]
        self._info_topics = {name: self._info_topic(name) for name in images}
        wanted |= dict.fromkeys(self._info_topics.values(), CAMERA_INFO)
        for topic in [*self._subscriptions]:
            if topic not in wanted or self._subscriptions[
                topic
            ].qos_profile.reliability != self._reliability(topic):
                self._node.destroy_subscription(self._subscriptions.pop(topic))
        for topic, kind in wanted.items():
            if topic not in self._subscriptions:
                qos = QoSProfile(depth=self._backlog + 1, reliability=self._reliability(topic))
                callback, raw = partial(self._receive, topic, kind), kind != CAMERA_INFO
                self._subscriptions[topic] = self._node.create_subscription(
                    _CLASSES[kind], topic, callback, qos, raw=raw
                )

    def _sensor_topics(self) -> dict[str, str]:
        """Those to listen to. It also settles which of them are used."""
        if self._named:
            offered = self._finder.published(*SENSOR_KINDS)
            self._used |= {name: offered[name] for name in self._named if name in offered}
            return dict(self._used)
        self._used = dict(self._usual)
        if self._depth_is_flowing():
            self._used = {name: kind for name, kind in self._usual.items() if kind != CLOUD}
        if self._parameters.input == "points" or any(map(self._node.count_publishers, self._usual)):
            self._finder.chosen = []
            return dict(self._used)
        heard = self._finder.topics_to_hear()
        self._used |= {name: heard[name] for name in self._finder.chosen}
        return self._used | heard

    def _info_topic(self, image_topic: str) -> str:
        usual = self._node.resolve_topic_name(_USUAL_INFO)
        if image_topic in self._usual and (
            self._node.count_publishers(usual) or not self._node.count_publishers(image_topic)
        ):
            return usual
        return self._finder.info_topic(image_topic) or usual

    def _reliability(self, topic: str) -> ReliabilityPolicy:
        """A reliable subscriber hears no best-effort driver, and a best-effort one loses large
        messages that a reliable driver would have repeated."""
        offers = self._node.get_publishers_info_by_topic(topic)
        offered = {offer.qos_profile.reliability for offer in offers}
        small = topic in self._info_topics.values()
        reliable = offered == {ReliabilityPolicy.RELIABLE} and not small
        return ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT

    def _is_flowing(self, topic: str) -> bool:
        return topic in self.meters and self.meters[topic].silence < SILENT_AFTER

    def _depth_is_flowing(self) -> bool:
        return any(
            self._is_flowing(name) and self._info_topics.get(name) in self._infos
            for name, kind in self._usual.items()
            if kind != CLOUD
        )

    def _receive(self, topic: str, kind: str, data: Any) -> None:
        if kind == CAMERA_INFO:
            self._infos[topic] = data
        elif topic not in self._used:
            if self._finder.is_unheard(topic):
                self._finder.note(topic, kind, self._deserialized(topic, kind, data))
        elif kind != CLOUD or self._named or not self._depth_is_flowing():
            if topic not in self.meters:
                self._node.get_logger().info(f"frames come on {topic}")
            self.meters.setdefault(topic, RateMeter()).tick()
            self.meter.tick()
            self._deliver(partial(self._decode, topic, kind, data, self._info_topics.get(topic)))

    def _deserialized(self, topic: str, kind: str, data: bytes) -> Message:
        try:
            return self._types.deserialize_cdr(data, kind)
        except SerdeError as error:
            raise InputError(f"a message on {topic} cannot be decoded") from error

    def _decode(self, topic: str, kind: str, data: bytes, info_topic: str | None) -> Reading:
        message = self._deserialized(topic, kind, data)
        header, stamp = Header(frame_id=frame_name(message.header.frame_id)), message.header.stamp
        header.stamp.sec, header.stamp.nanosec = stamp.sec, stamp.nanosec
        if kind == CLOUD:
            return Reading(header, cloud_points(message))
        if (info := self._infos.get(str(info_topic))) is None:
            raise InputError(f"depth images arrive, but no CameraInfo has come on {info_topic}")
        unit = self._parameters.depth_unit
        return Reading(header, depth_image(message, info, unit, is_rectified(topic)))
