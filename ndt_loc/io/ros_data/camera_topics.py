"""Which topics of a bag or of a running robot hold depth, and which of them are one camera."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.ros_data.messages import DEPTH_ENCODINGS, Message
from ndt_loc.io.ros_data.transform_tree import frame_name

IMAGE, COMPRESSED, CLOUD, CAMERA_INFO = (
    f"sensor_msgs/msg/{name}" for name in ("Image", "CompressedImage", "PointCloud2", "CameraInfo")
)
SENSOR_KINDS = IMAGE, COMPRESSED, CLOUD  # in order of preference
_NOT_DEPTH = re.compile(
    r"(^|[/_])(ir\d?|infra\w*|amplitude|intensity|confidence|disparity|thermal|gr[ae]y|nir)($|[/_])"
)
_COLOUR = re.compile(r"(^|/)(rgb|color|rgb_to_depth)($|/)")
_REPROJECTED = re.compile(r"aligned|registered|depth_to_")  # into the colour camera's pixels
_SAME_CAMERA = 0.08, 0.97  # metres between two optical frames, and the cosine between their axes


class Stream(NamedTuple):
    topic: str
    kind: str
    frame: str


def may_hold_depth(topic: str, kind: str) -> bool:
    """By name and type alone. Infrared images have the same encodings as depth."""
    if kind == CLOUD:
        return True
    if kind == COMPRESSED and topic.endswith(("/compressed", "/theora", "/zstd")):
        return False
    if kind not in SENSOR_KINDS or _NOT_DEPTH.search(topic.lower()):
        return False
    return "depth" in topic.lower().replace("rgb_to_depth", "") or not _COLOUR.search(topic)


def stream_of(topic: str, kind: str, first: Message) -> Stream | None:
    """None if the topic's first message is no depth image or cloud."""
    if kind == IMAGE and first.encoding not in DEPTH_ENCODINGS:
        return None
    if kind == COMPRESSED and "compressedDepth" not in topic + first.format:
        return None
    return Stream(topic, kind, frame_name(first.header.frame_id))


def one_for_each_camera(
    streams: Iterable[Stream], mount_of: Callable[[str], Array | None], option: str
) -> list[Stream]:
    """Drivers offer one camera's depth in many forms. Clouds count only where there are no images,
    as their frames do not tell whose they are. `option` is how a user names a topic."""
    ranked = sorted(streams, key=lambda one: (_rank(one), len(one.topic), one.topic))
    named_depth = any("depth" in one.topic.lower() and one.kind != CLOUD for one in ranked)
    chosen: list[Stream] = []
    for stream in ranked:
        if chosen and (stream.kind == CLOUD) != (chosen[0].kind == CLOUD):
            continue
        if named_depth and "depth" not in stream.topic.lower():
            continue
        twin = next((one for one in chosen if _may_be_one(one, stream, mount_of)), None)
        if twin is None:
            chosen.append(stream)
        elif _rank(twin) == _rank(stream) and (stream.kind == CLOUD or twin.frame != stream.frame):
            choices = ", ".join(sorted(one.topic for one in ranked))
            raise InputError(f"several topics could be meant: give {option} one of {choices}")
    return chosen


def info_topic(image: Stream, infos: Mapping[str, str]) -> str | None:
    """Of CameraInfo topics with their frames, the one nearest to the image's topic, as drivers
    name them; of equals, that in its frame."""

    def nearness(name: str) -> tuple[int, bool, int]:
        shared = os.path.commonprefix([name.split("/"), image.topic.split("/")])
        return len(shared), infos[name] == image.frame, -len(name)

    return max(sorted(infos), key=nearness, default=None)


def is_rectified(topic: str) -> bool:
    """Nothing but the name says so: image_rect, image_rect_raw and the like."""
    return re.search(r"(^|[/_])rect(ified)?($|[/_])", topic) is not None


def _rank(stream: Stream) -> tuple[int, bool]:
    return SENSOR_KINDS.index(stream.kind), _REPROJECTED.search(stream.topic) is not None


def _may_be_one(a: Stream, b: Stream, mount_of: Callable[[str], Array | None]) -> bool:
    A, B = mount_of(a.frame), mount_of(b.frame)
    if A is None or B is None:
        return True
    near = np.linalg.norm(A[:3, 3] - B[:3, 3]) < _SAME_CAMERA[0]
    # A cloud may be in a frame with x forward, where z does not tell which way it looks.
    return bool(near and (A[:3, :3] * B[:3, :3]).sum(axis=0).min() > _SAME_CAMERA[1])
