"""ndt-loc localize."""

import itertools
import math
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ndt_loc.cli.inputs import frames_of, open_recording
from ndt_loc.cli.outputs import check_outputs, deliver
from ndt_loc.cli.settings import read_settings
from ndt_loc.errors import InputError
from ndt_loc.evaluation.offline import localize
from ndt_loc.geometry.transforms import inverse, planar_pose, pose_from_text
from ndt_loc.geometry.types import Array
from ndt_loc.io.robot_file import read_robot, write_robot
from ndt_loc.io.trajectory import write_trajectory
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.mapping.parameters import CalibrationParameters
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.ndt.map import NdtMap, for_localizers
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.storage.file_kinds import Kind
from ndt_loc.storage.files import about


def run(arguments: Namespace) -> int:
    settings = read_settings(arguments, ViewParameters, TrackerParameters, CalibrationParameters)
    inputs = [arguments.input, arguments.map, arguments.odometry, arguments.config]
    check_outputs([arguments.output], inputs, Kind.TRAJECTORY)
    check_outputs([arguments.robot], [*inputs, arguments.output], Kind.ROBOT)
    if arguments.planar and not TrackerParameters.pick(settings).planar:
        settings["robot_model_type"] = "differential"
    with about("--initial-pose"):
        start = pose_from_text(arguments.initial_pose) if arguments.initial_pose else None
    robot = read_robot(arguments.robot) if arguments.robot else {}
    ndt, recording = for_localizers(NdtMap.load(arguments.map)), open_recording(arguments)
    frames = frames_of(recording, arguments, "localizing")
    if TrackerParameters.pick(settings).planar:
        frames = _on_a_level_base(frames, start)
    trajectory, states, reasons, robot = localize(frames, ndt, settings, start, robot)
    summary = ", ".join(f"{count} {state.value}" for state, count in states.most_common())
    if len(trajectory) == 0:
        print(f"ndt-loc: no frame could be placed in the map ({summary})", file=sys.stderr)
        return 1
    deliver(partial(write_trajectory, trajectory), arguments.output)
    print(f"{arguments.output}: poses for {len(trajectory)} of {states.total()} frames ({summary})")
    for reason, count in reasons.most_common():
        print(f"  {count} of them: {reason}")
    if arguments.robot:
        write_robot(arguments.robot, robot)
    return 0


def _on_a_level_base(frames: Iterable[Frame], start: Array | None) -> Iterator[Frame]:
    """A folder knows only its camera. The start pose tells how that sits above a level base."""
    frames = iter(frames)
    first = next(frames)
    frames = itertools.chain([first], frames)
    if not (isinstance(first.data, DepthImage) and np.allclose(first.T_base_sensor, np.eye(4))):
        yield from frames
        return
    if start is None:
        raise InputError("a planar run needs --mount or --initial-pose, to know which way is up")
    heading = math.atan2(start[1, 2], start[0, 2])
    mount = inverse(planar_pose(start[0, 3], start[1, 3], heading)) @ start
    for frame in frames:
        odometry = None if frame.T_odom_base is None else frame.T_odom_base @ inverse(mount)
        yield replace(frame, T_odom_base=odometry, T_base_sensor=mount)
