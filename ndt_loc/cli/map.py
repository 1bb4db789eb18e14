"""ndt-loc map."""

import itertools
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Generator, Iterable
from contextlib import closing
from functools import partial
from pathlib import Path

from ndt_loc.cli.inputs import frames_of, open_recording
from ndt_loc.cli.outputs import check_outputs
from ndt_loc.cli.settings import read_settings
from ndt_loc.errors import InputError
from ndt_loc.evaluation.offline import Settings, map_at_poses, map_by_itself
from ndt_loc.io.bag_file import is_bag
from ndt_loc.io.clouds import read_mesh
from ndt_loc.io.recording import Recording
from ndt_loc.io.trajectory import Trajectory, write_trajectory
from ndt_loc.mapping.parameters import CalibrationParameters, MapperParameters
from ndt_loc.mapping.summary import Summary
from ndt_loc.ndt.frame import Frame
from ndt_loc.ndt.from_mesh import map_of_mesh
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters


def run(arguments: Namespace) -> int:
    settings = read_settings(arguments, ViewParameters, MapperParameters, CalibrationParameters)
    inputs = [arguments.input, arguments.poses, arguments.odometry, arguments.config]
    check_outputs([arguments.output], inputs)  # it may replace the map that it extends
    check_outputs([arguments.trajectory], [*inputs, arguments.output, arguments.extend])
    if arguments.poses and arguments.odometry:
        raise InputError("--poses leaves nothing for --odometry to do: give one of them")
    trajectory, summary = None, None
    if arguments.input.is_file() and not is_bag(arguments.input):
        ndt = _of_file(arguments, ViewParameters.pick(settings).cell_size)
    else:
        ndt, trajectory, summary = _of_recording(arguments, settings)
    if len(ndt.surfaces.means) == 0:
        raise InputError(
            "the map is empty, as no cell has five points: check the unit, cell_size, "
            "min_range and max_range, or try --preset lidar"
        )
    ndt.save(arguments.output)
    if arguments.trajectory and trajectory:
        write_trajectory(trajectory, arguments.trajectory)
    origin = f"{len(trajectory)} frames" if trajectory else arguments.input
    print(f"{arguments.output}: {len(ndt)} cells of {ndt.cell_size:g} m from {origin}")
    for line in summary.lines(ndt) if summary else ():
        print(line)
    return 0


def _keep_partial(arguments: Namespace, ndt: NdtMap, trajectory: Trajectory) -> None:
    if len(ndt.surfaces.means):
        ndt.save(path := _unused(arguments.output))
        print(
            f"ndt-loc: the map of the first {len(trajectory)} frames is in {path}", file=sys.stderr
        )
        if arguments.trajectory:
            write_trajectory(trajectory, _unused(arguments.trajectory))


def _unused(path: Path) -> Path:
    """A part of a drive replaces no file."""
    others = (path.with_stem(f"{path.stem}.partial{n or ''}") for n in itertools.count())
    return next(other for other in itertools.chain([path], others) if not other.exists())


def _between_frames(frames: Iterable[Frame]) -> Generator[Frame, None, None]:
    """Ctrl-C waits until the mapper has done with a frame. A second one does not."""
    if threading.current_thread() is not threading.main_thread():
        yield from frames
        return
    interrupted = []

    def note(*_: object) -> None:
        interrupted.append(signal.signal(signal.SIGINT, signal.default_int_handler))

    previous = signal.signal(signal.SIGINT, note)
    try:
        for frame in frames:
            yield frame
            if interrupted:
                raise KeyboardInterrupt
    finally:
        signal.signal(signal.SIGINT, previous)


def _of_file(arguments: Namespace, cell_size: float) -> NdtMap:
    for flag in ("poses", "odometry", "trajectory", "extend", "mount"):
        if getattr(arguments, flag):
            raise InputError(
                f"--{flag} is for a recording, and {arguments.input} is a single cloud"
            )
    vertices, triangles = read_mesh(arguments.input)
    if len(triangles):
        return map_of_mesh(vertices, triangles, cell_size)
    return NdtMap.from_points(vertices, cell_size)


def _of_recording(
    arguments: Namespace, settings: Settings
) -> tuple[NdtMap, Trajectory, Summary | None]:
    start = NdtMap.load(arguments.extend) if arguments.extend else None
    if start is not None:
        settings = {**settings, "cell_size": start.cell_size}
    recording = open_recording(arguments)
    rescue = partial(_keep_partial, arguments)
    with closing(_between_frames(frames_of(recording, arguments, "mapping"))) as frames:
        if arguments.poses:
            poses = _given_poses(recording, arguments)
            return *map_at_poses(frames, poses, settings, start, rescue), None
        return map_by_itself(frames, settings, start, rescue)


def _given_poses(recording: Recording, arguments: Namespace) -> Trajectory:
    if arguments.poses != "groundtruth":
        return recording.read_poses(Path(arguments.poses))
    if (poses := recording.groundtruth()) is None:
        raise InputError(f"{arguments.input} has no ground truth")
    return poses
