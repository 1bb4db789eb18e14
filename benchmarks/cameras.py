"""A simulated robot with a front and a rear camera, beside the same robot with the front one."""

import heapq
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.common import errors, heading, row, start
from benchmarks.loops import ring
from ndt_loc.evaluation.offline import localize, map_by_itself
from ndt_loc.geometry.transforms import planar_pose
from ndt_loc.geometry.types import Array
from ndt_loc.io.trajectory import Trajectory
from ndt_loc.ndt.frame import Frame
from ndt_loc.simulation.simulator import Drive, Robot


def rear_camera(front: Drive, seed: int) -> Drive:
    """The same drive, through a camera with a mount error and a distortion of its own."""
    other = Robot.random(seed)
    stated = planar_pose(-0.05, 0.0, np.pi) @ other.stated_mount
    robot = replace(
        front.robot, stated_mount=stated, mount_error=other.mount_error, optics=other.optics
    )
    return replace(front, robot=robot)


def both(front: Drive, rear: Drive) -> Iterator[Frame]:
    named = (
        (replace(frame, sensor="front") for frame in front.frames()),
        (replace(frame, sensor="rear") for frame in rear.frames()),
    )
    return heapq.merge(*named, key=lambda frame: frame.stamp)


def rmse(found: Trajectory, truth: Trajectory, T_world_map: Array) -> float:
    pairs = zip(found.stamps, found.poses, strict=True)
    apart = [errors(T_world_map @ T, np.asarray(truth.at(stamp)))[0] for stamp, T in pairs]
    return float(np.sqrt(np.mean(np.square(apart))))


def fitted_origin(found: Trajectory, truth: Trajectory) -> Array:
    """T_world_map, by least squares on the positions and on points ahead of them."""
    ahead = np.array([[0.0, 0.0, 0.0, 1.0], [0.0, 0.0, 0.3, 1.0]]).T
    own, true = (
        (poses @ ahead).transpose(0, 2, 1).reshape(-1, 4)[:, :3]
        for poses in (found.poses, truth.poses)
    )
    T = np.eye(4)
    T[:3, :3] = Rotation.align_vectors(true - true.mean(axis=0), own - own.mean(axis=0))[
        0
    ].as_matrix()
    T[:3, 3] = true.mean(axis=0) - T[:3, :3] @ own.mean(axis=0)
    return T


def trial(seed: int, two: bool) -> tuple[float, float, float]:
    """The errors of mapping and of tracking in metres, and the share of frames that got a pose."""
    tour = ring(3, seed=seed, width=240, robot=Robot.random(seed))
    errand = replace(tour, poses=tour.poses[150:350], seed=seed + 1)
    frames = [both(d, rear_camera(d, seed + 50)) if two else d.frames() for d in (tour, errand)]
    ndt, mapped, _ = map_by_itself(frames[0], {})
    origin = fitted_origin(mapped, tour.groundtruth())
    tracked = localize(frames[1], ndt, {"robot_model_type": "differential"}).trajectory
    figures = rmse(mapped, tour.groundtruth(), origin), rmse(tracked, errand.groundtruth(), origin)
    return *figures, len(tracked) / len(errand)


if __name__ == "__main__":
    start(__doc__, data=False)
    heading(
        "Simulated 45 m loop", "Cameras", "Mapping (cm)", "Tracking (cm)", "Frames with a pose (%)"
    )
    for seed in range(200, 204):
        for two in (False, True):
            row(f"seed {seed}", 1 + two, *(100 * figure for figure in trial(seed, two)))
