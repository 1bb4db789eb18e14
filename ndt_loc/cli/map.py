"""ndt-loc map."""

from argparse import Namespace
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
from ndt_loc.mapping.parameters import MapperParameters
from ndt_loc.ndt.from_mesh import map_of_mesh
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters


def run(arguments: Namespace) -> int:
    settings = read_settings(arguments, ViewParameters, MapperParameters)
    inputs = [arguments.input, arguments.poses, arguments.odometry, arguments.config]
    check_outputs([arguments.output], inputs)  # it may replace the map that it extends
    check_outputs([arguments.trajectory], [*inputs, arguments.output, arguments.extend])
    if arguments.poses and arguments.odometry:
        raise InputError("--poses leaves nothing for --odometry to do: give one of them")
    if arguments.input.is_file() and not is_bag(arguments.input):
        ndt, trajectory = _of_file(arguments, ViewParameters.pick(settings).cell_size), None
    else:
        ndt, trajectory = _of_recording(arguments, settings)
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
    return 0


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


def _of_recording(arguments: Namespace, settings: Settings) -> tuple[NdtMap, Trajectory]:
    start = NdtMap.load(arguments.extend) if arguments.extend else None
    if start is not None:
        settings = {**settings, "cell_size": start.cell_size}
    recording = open_recording(arguments)
    frames = frames_of(recording, arguments, "mapping")
    if arguments.poses:
        return map_at_poses(frames, _given_poses(recording, arguments), settings, start)
    return map_by_itself(frames, settings, start)


def _given_poses(recording: Recording, arguments: Namespace) -> Trajectory:
    if arguments.poses != "groundtruth":
        return recording.read_poses(Path(arguments.poses))
    if (poses := recording.groundtruth()) is None:
        raise InputError(f"{arguments.input} has no ground truth")
    return poses
