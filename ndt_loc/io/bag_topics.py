"""Finding a bag's depth, calibration and odometry topics by their types."""

import os

from ndt_loc.errors import InputError
from ndt_loc.io.bag_file import BagFile
from ndt_loc.io.messages import DEPTH_ENCODINGS
from ndt_loc.io.transform_tree import frame_name

IMAGE, COMPRESSED, CLOUD, CAMERA_INFO = (
    f"sensor_msgs/msg/{name}" for name in ("Image", "CompressedImage", "PointCloud2", "CameraInfo")
)
ODOMETRY = "nav_msgs/msg/Odometry"
MOTION_CAPTURE_FRAMES = ("world", "mocap", "vicon", "optitrack")
REFERENCE_FRAMES = (*MOTION_CAPTURE_FRAMES, "map")  # poses in these never reach an estimator


def sensor_topic(bag: BagFile, wanted: str | None) -> str:
    """Raw depth is preferred to compressed depth, and that to clouds."""
    kinds = [
        [name for name in bag.named(IMAGE) if bag.first(name).encoding in DEPTH_ENCODINGS],
        [
            name
            for name in bag.named(COMPRESSED)
            if "compressedDepth" in name + bag.first(name).format
        ],
        bag.named(CLOUD),
    ]
    usable = [name for names in kinds for name in names]
    if not usable:
        raise InputError(f"it has no depth images or clouds, only {', '.join(bag.topics)}")
    return _chosen(usable if wanted else next(filter(None, kinds)), wanted, "--topic", usable)


def camera_info_topic(bag: BagFile, image_topic: str) -> str | None:
    """The one nearest to the image's topic, as drivers name them; of equals, that in its frame."""
    frame = frame_name(bag.first(image_topic).header.frame_id)

    def nearness(name: str) -> tuple[int, bool, int]:
        shared = os.path.commonprefix([name.split("/"), image_topic.split("/")])
        return len(shared), frame_name(bag.first(name).header.frame_id) == frame, -len(name)

    return max(bag.named(CAMERA_INFO), key=nearness, default=None)


def odometry_topic(bag: BagFile, wanted: str | None) -> str | None:
    names = bag.named(ODOMETRY)
    if not wanted:
        names = [
            n for n in names if frame_name(bag.first(n).header.frame_id) not in REFERENCE_FRAMES
        ]
        names = [name for name in names if name.lstrip("/") == "odom"] or names
    return _chosen(names, wanted, "--odom-topic", names) if names or wanted else None


def _chosen(names: list[str], wanted: str | None, flag: str, choices: list[str]) -> str:
    if wanted:
        names = [name for name in names if name.lstrip("/") == wanted.lstrip("/")]
    if len(names) != 1:
        problem = f"{wanted} is not a usable topic" if wanted else "several topics could be meant"
        raise InputError(f"{problem}: give {flag} one of {', '.join(choices) or '(there is none)'}")
    return names[0]
