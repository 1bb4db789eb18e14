"""ndt-loc check."""

import itertools
import math
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ndt_loc.cli.inputs import frames_of, open_recording
from ndt_loc.cli.settings import read_settings
from ndt_loc.errors import InputError
from ndt_loc.io.recordings.bags.bag import Bag
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.mapping.frames.setup_check import Finding
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.nodes.parameters import InputParameters
from ndt_loc.ros_setup.interfaces import require_ros

_MOST_FRAMES = 600
_LEAST_RATE = 2.0  # Hz; at less, a turning robot's views do not overlap
_LONGEST_GAP = 1.0  # seconds


class _Cameras:
    """What the frames themselves show."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._front_end = FrontEnd(ViewParameters.pick(settings), lambda _: None)
        self._stamps = defaultdict[str, list[float]](list)
        self._latest: dict[str, Frame] = {}

    def add(self, frame: Frame) -> None:
        self._front_end.view(frame)
        self._stamps[frame.sensor].append(frame.stamp)
        self._latest[frame.sensor] = frame

    def findings(self) -> dict[str, list[Finding]]:
        return {
            name: [_format(self._latest[name], bool(own)), _rate(self._stamps[name]), *own]
            for name, own in self._front_end.findings().items()
        }


def run(arguments: Namespace) -> int:
    live = arguments.input is None
    settings = read_settings(arguments, ViewParameters, *[InputParameters] * live)
    cameras = _Cameras(settings)
    general = (_of_robot if live else _of_recording)(arguments, settings, cameras)
    sections = {"robot" if live else "recording": general}
    sections |= {f"camera {name}".strip(): own for name, own in cameras.findings().items()}
    for title, findings in sections.items():
        print(title)
        for subject, text, is_problem in findings:
            print(f"  {'PROBLEM' if is_problem else 'ok':8}{subject}: {text}")
    count = sum(finding.is_problem for findings in sections.values() for finding in findings)
    print(f"{count or 'no'} problem{'s' * (count != 1)} found")
    return 1 if count else 0


def _of_robot(arguments: Namespace, settings: dict[str, Any], cameras: _Cameras) -> list[Finding]:
    for flag in ("intrinsics", "odom_topic"):
        if getattr(arguments, flag):
            raise InputError(f"--{flag.replace('_', '-')} is for a recording, and none was given")
    if arguments.odometry not in (None, "none"):
        raise InputError("a running robot has its own odometry: --odometry can only be none")
    require_ros()
    from ndt_loc.ros_tools.check_node import listen

    flags = {
        "camera_topics": " ".join(arguments.topic or ()),
        "depth_unit": arguments.depth_unit,
        "mount": arguments.mount,
        "odometry": arguments.odometry,
    }
    own = {"preset", "use_sim_time", *ViewParameters.specs(), *InputParameters.specs()}
    given = {name: value for name, value in settings.items() if name in own}
    given |= {name: value for name, value in flags.items() if value}
    return listen(cameras.add, arguments.seconds, given, arguments.ros_args or [])


def _of_recording(arguments: Namespace, _: dict[str, Any], cameras: _Cameras) -> list[Finding]:
    recording, findings, with_odometry = open_recording(arguments), list[Finding](), False
    if isinstance(recording, Bag):
        findings += _of_bag(recording)
    try:
        for frame in itertools.islice(frames_of(recording, arguments, "checking"), _MOST_FRAMES):
            cameras.add(frame)
            with_odometry |= frame.T_odom_base is not None
    except InputError as error:
        return [*findings, Finding("frames", str(error), True)]
    source = recording.odometry_source if isinstance(recording, Bag) else None
    from_depth = "none, so it will come from depth. That maps a room, but not a building"
    text = (arguments.odometry or source) if with_odometry else from_depth
    return [*findings, Finding("odometry", str(text))]


def _of_bag(bag: Bag) -> Iterator[Finding]:
    yield Finding("topics", ", ".join(bag.streams))
    for problem in bag.problems():
        yield Finding(*problem, True)


def _format(frame: Frame, has_depth: bool) -> Finding:
    if isinstance(frame.data, DepthImage):
        (height, width), camera = frame.data.pixels.shape, frame.data.camera
        across = math.degrees(2 * math.atan(width / 2 / camera.fx))
        lens = (
            f"{camera.distortion_model} distortion, which is corrected"
            if camera.distortion
            else "no lens distortion"
        )
        text = f"depth images of {width}x{height}, about {across:.0f}° across, with {lens}"
    else:
        text = f"clouds of about {len(frame.data)} points"
    return Finding(
        "data", text if has_depth else f"{text}, but hardly a valid reading", not has_depth
    )


def _rate(stamps: Iterable[float]) -> Finding:
    steps = np.diff(np.array(stamps))
    if len(steps) == 0:
        return Finding("rate", "only one frame came", True)
    if (usual := float(np.median(steps))) <= 0:
        return Finding("rate", "the stamps do not advance: the driver must stamp each frame", True)
    text = f"{1 / usual:.1f} Hz, and the longest gap is {steps.max():.2f} s"
    if 1 / usual < _LEAST_RATE or steps.max() > max(_LONGEST_GAP, 3 * usual):
        cure = "Drive slowly, or lower the resolution, or give the driver config/fastdds.xml"
        return Finding("rate", f"{text}. {cure}", True)
    return Finding("rate", text)
