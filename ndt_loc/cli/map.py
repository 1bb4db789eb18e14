"""ndt-loc map."""

from argparse import Namespace

from ndt_loc.cli.inputs import frames_of, open_recording
from ndt_loc.cli.outputs import check_outputs
from ndt_loc.cli.settings import read_settings
from ndt_loc.errors import InputError
from ndt_loc.evaluation.offline import map_at_poses, map_by_itself
from ndt_loc.io.recording import Recording
from ndt_loc.io.trajectory import Trajectory, read_trajectory, write_trajectory
from ndt_loc.mapping.parameters import MapperParameters
from ndt_loc.ndt.views import ViewParameters


def run(arguments: Namespace) -> int:
    settings = read_settings(arguments, ViewParameters, MapperParameters)
    inputs = [arguments.input, arguments.poses, arguments.odometry, arguments.config]
    check_outputs([arguments.output, arguments.trajectory], inputs)
    if arguments.poses and arguments.odometry:
        raise InputError("--poses leaves nothing for --odometry to do: give one of them")
    recording = open_recording(arguments)
    frames = frames_of(recording, arguments, "mapping")
    if arguments.poses:
        ndt, trajectory = map_at_poses(frames, _given_poses(recording, arguments), settings)
    else:
        ndt, trajectory = map_by_itself(frames, settings)
    if len(ndt.surfaces.means) == 0:
        raise InputError(
            "the map is empty: check the depth unit, min_range, max_range and cell_size"
        )
    ndt.save(arguments.output)
    if arguments.trajectory:
        write_trajectory(trajectory, arguments.trajectory)
    print(
        f"{arguments.output}: {len(ndt)} cells of {ndt.cell_size:g} m from {len(trajectory)} frames"
    )
    return 0


def _given_poses(recording: Recording, arguments: Namespace) -> Trajectory:
    if arguments.poses != "groundtruth":
        return read_trajectory(arguments.poses)
    if (poses := recording.groundtruth()) is None:
        raise InputError(f"{arguments.input} has no ground truth")
    return poses
