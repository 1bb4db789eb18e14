"""ndt-loc map."""

import logging
import sys
from argparse import Namespace
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from ndt_loc.cli.inputs import frames_of, open_recording
from ndt_loc.cli.outputs import check_outputs, deliver
from ndt_loc.cli.settings import read_settings
from ndt_loc.errors import InputError
from ndt_loc.evaluation.offline import Settings, map_at_poses, map_by_itself
from ndt_loc.io.clouds.formats import read_mesh
from ndt_loc.io.recordings.bags.file import is_bag
from ndt_loc.io.recordings.recording import Recording
from ndt_loc.io.trajectory import Trajectory, write_trajectory
from ndt_loc.mapping.parameters import CalibrationParameters, MapperParameters
from ndt_loc.mapping.summary import Summary
from ndt_loc.ndt.frame import Frame
from ndt_loc.ndt.from_mesh import map_of_mesh
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.signals import deferred_stop
from ndt_loc.storage.atomic import unused_name
from ndt_loc.storage.claim import Claim
from ndt_loc.storage.file_kinds import Kind

log = logging.getLogger(__name__)


def run(arguments: Namespace) -> int:
    settings = read_settings(arguments, ViewParameters, MapperParameters, CalibrationParameters)
    inputs = [arguments.input, arguments.poses, arguments.odometry, arguments.config]
    check_outputs([arguments.output], inputs, Kind.MAP)  # it may replace the map that it extends
    check_outputs(
        [arguments.trajectory], [*inputs, arguments.output, arguments.extend], Kind.TRAJECTORY
    )
    if arguments.poses and arguments.odometry:
        raise InputError("--poses leaves nothing for --odometry to do: give one of them")
    with Claim(arguments.output):
        _map(arguments, settings)
    return 0


def _map(arguments: Namespace, settings: Settings) -> None:
    if arguments.input.is_file() and not is_bag(arguments.input):
        _conclude(arguments, _of_file(arguments, ViewParameters.pick(settings).cell_size))
        return
    start = NdtMap.load(arguments.extend) if arguments.extend else None
    recording = open_recording(arguments)
    with deferred_stop() as between:
        frames = between(frames_of(recording, arguments, "mapping"))
        _conclude(arguments, *_of_recording(recording, frames, start, arguments, settings))


def _conclude(
    arguments: Namespace,
    ndt: NdtMap,
    trajectory: Trajectory | None = None,
    summary: Summary | None = None,
) -> None:
    if len(ndt.surfaces.means) == 0:
        raise InputError(
            "the map is empty, as no cell has five points: check the unit, cell_size, "
            "min_range and max_range, or try --preset lidar"
        )
    _write(ndt, arguments.output, trajectory, arguments.trajectory)
    origin = f"{len(trajectory)} frames" if trajectory else arguments.input
    print(f"{arguments.output}: {len(ndt)} cells of {ndt.cell_size:g} m from {origin}")
    for line in summary.lines(ndt) if summary else ():
        print(line)


def _write(ndt: NdtMap, path: Path, trajectory: Trajectory | None, poses_path: Path | None) -> None:
    """Each is tried, whatever becomes of the other."""
    writers = [(ndt.save, path)]
    failures = []
    if trajectory and poses_path:
        writers.append((partial(write_trajectory, trajectory), poses_path))
    for write, target in writers:
        try:
            deliver(write, target)
        except (InputError, OSError) as error:
            failures.append(str(error))
    if failures:
        raise InputError("; ".join(failures))


def _keep_partial(arguments: Namespace, ndt: NdtMap, trajectory: Trajectory) -> None:
    if len(ndt.surfaces.means):
        path = _unused(arguments.output)
        _write(ndt, path, trajectory, arguments.trajectory and _unused(arguments.trajectory))
        print(
            f"ndt-loc: the map of the first {len(trajectory)} frames is in {path}", file=sys.stderr
        )


def _unused(path: Path) -> Path:
    """A part of a drive replaces no file."""
    return unused_name(path, "partial") if path.exists() else path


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
    recording: Recording,
    frames: Iterable[Frame],
    start: NdtMap | None,
    arguments: Namespace,
    settings: Settings,
) -> tuple[NdtMap, Trajectory, Summary | None]:
    if start is not None:
        settings = {**settings, "cell_size": start.cell_size}
    rescue = partial(_keep_partial, arguments)
    if arguments.poses:
        if start is not None and start.survey.graph:
            log.warning("with --poses the result has no graph, so later drives cannot mend it")
        poses = _given_poses(recording, arguments)
        return *map_at_poses(frames, poses, settings, start, rescue), None
    return map_by_itself(frames, settings, start, rescue)


def _given_poses(recording: Recording, arguments: Namespace) -> Trajectory:
    if arguments.poses != "groundtruth":
        return recording.read_poses(Path(arguments.poses))
    if (poses := recording.groundtruth()) is None:
        raise InputError(f"{arguments.input} has no ground truth")
    return poses
