"""Opening the recording that a command was given."""

import itertools
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from ndt_loc.errors import InputError
from ndt_loc.evaluation.offline import with_odometry
from ndt_loc.geometry.camera import Camera
from ndt_loc.geometry.transforms import pose_from_text, pose_to_text
from ndt_loc.geometry.types import Array
from ndt_loc.io.recordings.bags.bag import Bag
from ndt_loc.io.recordings.bags.file import BagFile, is_bag
from ndt_loc.io.recordings.recording import Recording
from ndt_loc.io.recordings.scan_folder import ScanFolder, scans_in
from ndt_loc.io.recordings.tum import TumFolder
from ndt_loc.mapping.frames.floor import FROM_FLOOR, FloorMount
from ndt_loc.mapping.frames.front_end import View
from ndt_loc.ndt.frame import Frame
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.storage.files import about

_FLOOR_SEARCH_FRAMES = 300


def open_recording(arguments: Namespace, bag_file: BagFile | None = None) -> Recording:
    path: Path = arguments.input
    camera, unit = _camera(arguments.intrinsics), arguments.depth_unit
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if (path / "depth.txt").exists():
        return TumFolder(path, camera, unit)
    if is_bag(path):
        topics = arguments.topic, arguments.odom_topic
        bag = Bag(path, *topics, camera, unit, bool(arguments.mount), bag_file)
        _check_flags_of_one_camera(bag, arguments)
        return bag
    if path.is_dir() and scans_in(path):
        return ScanFolder(path)
    raise InputError(f"{path} is not a bag, a TUM folder with a depth.txt, or a folder of clouds")


def _check_flags_of_one_camera(bag: Bag, arguments: Namespace) -> None:
    for flag in ("mount", "intrinsics", "poses", "odometry"):
        if len(bag.streams) > 1 and getattr(arguments, flag, None) not in (None, "none"):
            raise InputError(
                f"--{flag} is for one camera: give --topic one of {', '.join(bag.streams)}"
            )


def frames_of(recording: Recording, arguments: Namespace, activity: str) -> Iterable[Frame]:
    """With a progress bar, and the mount and odometry that the flags ask for."""
    frames: Iterable[Frame] = with_progress(recording, activity)
    if arguments.mount:
        with about("--mount"):
            mount = (
                _floor_mount(recording)
                if arguments.mount == FROM_FLOOR
                else pose_from_text(arguments.mount)
            )
        frames = _mounted(frames, mount)
    odometry = getattr(arguments, "odometry", None)
    if odometry == "none":
        return (replace(frame, T_odom_base=None) for frame in frames)
    return with_odometry(frames, recording.read_poses(Path(odometry))) if odometry else frames


def _mounted(frames: Iterable[Frame], mount: Array) -> Iterator[Frame]:
    first = None
    for frame in frames:
        if frame.sensor != (first := frame.sensor if first is None else first):
            raise InputError(f"--mount is for one camera, and there are {first} and {frame.sensor}")
        yield replace(frame, T_base_sensor=mount)


def with_progress(recording: Recording, activity: str) -> Iterator[Frame]:
    with tqdm(recording.frames(), activity, len(recording), unit=" frames", disable=None) as frames:
        count = 0
        for frame in frames:
            count += 1
            yield frame
    if not count:
        raise InputError("none of the recording's frames could be used")


def _floor_mount(recording: Recording) -> Array:
    finder, views = FloorMount(), ViewParameters()
    for frame in itertools.islice(recording.frames(), _FLOOR_SEARCH_FRAMES):
        if (mount := finder.add(View(frame, views).patches, frame.T_base_sensor)) is not None:
            print(f"mount from the floor: {pose_to_text(mount)}", file=sys.stderr)
            return mount
    raise InputError(
        f"too few of the first {_FLOOR_SEARCH_FRAMES} frames show a floor: give a pose"
    )


def _camera(text: str | None) -> Camera | None:
    if text is None:
        return None
    try:
        fx, fy, cx, cy = map(float, text.replace(",", " ").split())
    except ValueError as error:
        raise InputError(f'--intrinsics takes four numbers, "fx fy cx cy", not {text!r}') from error
    return Camera(fx, fy, cx, cy)
