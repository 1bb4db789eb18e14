"""Finding a running robot's depth topics by their types, when none has the expected name."""

import time
from collections.abc import Callable

from rclpy.node import Node

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.ros_data import camera_topics
from ndt_loc.io.ros_data.camera_topics import CAMERA_INFO, CLOUD, IMAGE, SENSOR_KINDS, Stream
from ndt_loc.io.ros_data.messages import Message

_PATIENCE = 2.0  # seconds that a topic has for its first message, before others are chosen
_MAPPER = "ndt_mapper"


class CameraFinder:
    """It listens to each likely topic once, and then keeps one for each camera. Clouds are only
    listed, since maps and lasers have their type too."""

    def __init__(self, node: Node, scope: str, mount_of: Callable[[str], Array | None]) -> None:
        """Only topics that begin with `scope` are taken."""
        self._node, self._scope, self._mount_of = node, scope, mount_of
        self._streams: dict[str, Stream | None] = {}  # None for what turned out to be no depth
        self._offered_at: dict[str, float] = {}
        self.chosen: list[str] = []
        self.problem = ""

    def published(self, *kinds: str) -> dict[str, str]:
        """The kinds of such topics, by name."""
        return {
            name: kind
            for name, types in self._node.get_topic_names_and_types()
            for kind in types
            if kind in kinds and self._node.count_publishers(name)
        }

    def choices(self) -> list[str]:
        return sorted(
            name
            for name, kind in self.published(*SENSOR_KINDS).items()
            if camera_topics.may_hold_depth(name, kind)
            and self._streams.get(name, True)
            and not name.endswith(("/map_cells", "/keypoints"))
        )

    def topics_to_hear(self) -> dict[str, str]:
        """The chosen ones, and those that have not been heard yet. Call it regularly."""
        candidates, now = self._candidates(), time.monotonic()
        self._streams = {name: one for name, one in self._streams.items() if name in candidates}
        self._offered_at = {name: self._offered_at.get(name, now) for name in candidates}
        unheard = [name for name in candidates if name not in self._streams]
        self.chosen, self.problem = [name for name in self.chosen if name in candidates], ""
        if all(now - self._offered_at[name] > _PATIENCE for name in unheard):
            streams = filter(None, self._streams.values())
            try:
                found = camera_topics.one_for_each_camera(streams, self._mount_of, "camera_topics")
                self.chosen = [stream.topic for stream in found]
            except InputError as error:
                self.problem = str(error)
        return {name: candidates[name] for name in (*self.chosen, *unheard)}

    def is_unheard(self, topic: str) -> bool:
        return topic in self._offered_at and topic not in self._streams

    def note(self, topic: str, kind: str, first: Message) -> None:
        self._streams[topic] = camera_topics.stream_of(topic, kind, first)

    def info_topic(self, image_topic: str) -> str | None:
        infos = dict.fromkeys(filter(self._is_ours, self.published(CAMERA_INFO)), "")
        return camera_topics.info_topic(Stream(image_topic, IMAGE, ""), infos)

    def _candidates(self) -> dict[str, str]:
        """As few as may be: a driver starts a stream when somebody listens."""
        found = {
            name: kind
            for name, kind in self.published(*SENSOR_KINDS).items()
            if kind != CLOUD and name.startswith(self._scope) and self._is_ours(name)
            if camera_topics.may_hold_depth(name, kind)
        }
        found = {name: kind for name, kind in found.items() if "depth" in name.lower()} or found
        return {name: kind for name, kind in found.items() if kind == IMAGE} or found

    def _is_ours(self, topic: str) -> bool:
        """Another mapper's namespace is another robot."""
        own = self._node.get_namespace().rstrip("/") + "/"
        return not any(
            topic.startswith(f"{space}/") and not own.startswith(f"{space}/")
            for name, space in self._node.get_node_names_and_namespaces()
            if name == _MAPPER
        )
