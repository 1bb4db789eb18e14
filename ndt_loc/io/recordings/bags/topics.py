"""Finding a bag's depth, calibration and odometry topics by their types."""

from collections.abc import Sequence

from ndt_loc.errors import InputError
from ndt_loc.io.recordings.bags.file import BagFile
from ndt_loc.io.ros_data.camera_topics import SENSOR_KINDS, Stream, may_hold_depth, stream_of
from ndt_loc.io.ros_data.transform_tree import frame_name

ODOMETRY = "nav_msgs/msg/Odometry"
MOTION_CAPTURE_FRAMES = ("world", "mocap", "vicon", "optitrack")
REFERENCE_FRAMES = (*MOTION_CAPTURE_FRAMES, "map")  # poses in these never reach an estimator


def sensor_streams(bag: BagFile, wanted: Sequence[str]) -> list[Stream]:
    """Those that are wanted; or else all that may hold depth."""
    found = (
        stream_of(name, kind, bag.first(name)) for kind in SENSOR_KINDS for name in bag.named(kind)
    )
    usable = {stream.topic: stream for stream in found if stream}
    if wanted and usable:
        names = dict.fromkeys(_chosen(list(usable), name, "--topic") for name in wanted)
        return [usable[name] for name in names]
    likely = [stream for stream in usable.values() if may_hold_depth(stream.topic, stream.kind)]
    if not likely:
        advice = f". If {next(iter(usable))} is depth, name it with --topic" if usable else ""
        raise InputError(f"it has no depth images or clouds, only {', '.join(bag.topics)}{advice}")
    return likely


def odometry_topic(bag: BagFile, wanted: str | None) -> str | None:
    names = bag.named(ODOMETRY)
    if not wanted:
        names = [
            n for n in names if frame_name(bag.first(n).header.frame_id) not in REFERENCE_FRAMES
        ]
        names = [name for name in names if name.lstrip("/") == "odom"] or names
    return _chosen(names, wanted, "--odom-topic") if names or wanted else None


def _chosen(choices: list[str], wanted: str | None, flag: str) -> str:
    names = [name for name in choices if not wanted or name.lstrip("/") == wanted.lstrip("/")]
    if len(names) != 1:
        problem = f"{wanted} is not a usable topic" if wanted else "several topics could be meant"
        raise InputError(f"{problem}: give {flag} one of {', '.join(choices) or '(there is none)'}")
    return names[0]
