"""Opening the recording that a command was given."""

from argparse import Namespace
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from ndt_loc.errors import InputError
from ndt_loc.evaluation.offline import with_odometry
from ndt_loc.geometry.camera import Camera
from ndt_loc.geometry.transforms import pose_from_text
from ndt_loc.io.files import about
from ndt_loc.io.recording import Recording
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.io.tum import TumFolder
from ndt_loc.ndt.frame import Frame


def open_recording(arguments: Namespace) -> Recording:
    path: Path = arguments.input
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if (path / "depth.txt").exists():
        return TumFolder(path, _camera(arguments.intrinsics), arguments.depth_unit)
    raise InputError(f"{path} is not a TUM folder: it has no depth.txt")


def frames_of(recording: Recording, arguments: Namespace, activity: str) -> Iterable[Frame]:
    """With a progress bar, and the mount and odometry that the flags ask for."""
    frames: Iterable[Frame] = with_progress(recording, activity)
    if arguments.mount:
        with about("--mount"):
            mount = pose_from_text(arguments.mount)
        frames = (replace(frame, T_base_sensor=mount) for frame in frames)
    odometry = getattr(arguments, "odometry", None)
    if odometry == "none":
        return (replace(frame, T_odom_base=None) for frame in frames)
    return with_odometry(frames, read_trajectory(odometry)) if odometry else frames


def with_progress(recording: Recording, activity: str) -> Iterator[Frame]:
    with tqdm(recording.frames(), activity, len(recording), unit=" frames", disable=None) as frames:
        count = 0
        for frame in frames:
            count += 1
            yield frame
    if not count:
        raise InputError("none of the recording's frames could be used")


def _camera(text: str | None) -> Camera | None:
    if text is None:
        return None
    try:
        fx, fy, cx, cy = map(float, text.replace(",", " ").split())
    except ValueError as error:
        raise InputError(f'--intrinsics takes four numbers, "fx fy cx cy", not {text!r}') from error
    return Camera(fx, fy, cx, cy)
