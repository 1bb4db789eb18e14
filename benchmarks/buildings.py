"""Mapping recorded drives through whole buildings, as a user would: by `ndt-loc map`.

Each recording is a TUM folder that also holds odometry.txt (the camera's pose by the wheels) and
mount.txt (the stated T_base_camera). One with "stereo" in its name is run with the RealSense's
settings.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.common import heading, row
from ndt_loc import NdtMap
from ndt_loc.evaluation.metrics import compare
from ndt_loc.geometry.transforms import transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.io.clouds.formats import read_mesh
from ndt_loc.io.recordings.tum import TumFolder
from ndt_loc.io.trajectory import Trajectory, read_trajectory
from ndt_loc.mapping.assembly.floor_plan import FREE, OCCUPIED, FloorPlan, floor_plan
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.ndt.views import ViewParameters, points_of
from ndt_loc.precompile import load_all

STEREO = Path(__file__).parents[1] / "config" / "realsense.yaml"
_NEAR, _OBSTACLE_HEIGHTS, _DRAWN_WITHIN = 2.5, (0.25, 1.3), 0.15  # m


def run_map(recording: Path, *flags: object) -> tuple[float, float]:
    """Seconds of CPU, and peak megabytes."""
    config = ["--config", STEREO] if "stereo" in recording.name else []
    command = [sys.executable, "-m", "ndt_loc", "map", recording, *flags, *config]
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"mapping {recording} failed"
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def share_near(plan: FloorPlan, value: int, points: Array, distance: float) -> str:
    centres = (np.argwhere(value == plan.pixels.T) + 0.5) * plan.resolution + plan.origin[:2]
    return f"{100 * np.mean(cKDTree(centres).query(points[:, :2])[0] < distance):.1f} %"


def obstacles_seen(recording: Path, own: Trajectory, truth: Trajectory) -> Array:
    """Near points of every 25th frame that really stand in a robot's way, in the map."""
    found, near = [], ViewParameters(max_range=_NEAR, max_points=1000)
    for frame in itertools.islice(TumFolder(recording).frames(), 0, None, 25):
        points, true_pose, pose = (
            points_of(frame.data, near),
            truth.at(frame.stamp),
            own.at(frame.stamp),
        )
        assert true_pose is not None and pose is not None
        heights = transform_points(true_pose, points)[:, 2]
        found.append(
            transform_points(pose, points)[
                (heights > _OBSTACLE_HEIGHTS[0]) & (heights < _OBSTACLE_HEIGHTS[1])
            ]
        )
    return np.concatenate(found)


def by_itself(recording: Path, scratch: Path) -> None:
    robot = (
        "--odometry",
        recording / "odometry.txt",
        "--mount",
        (recording / "mount.txt").read_text(),
    )
    seconds, megabytes = run_map(
        recording, "-o", scratch / "m.ndt", "--trajectory", scratch / "t.txt", *robot
    )
    own, wheels, truth = map(
        read_trajectory,
        (scratch / "t.txt", recording / "odometry.txt", recording / "groundtruth.txt"),
    )
    plan = floor_plan(NdtMap.load(scratch / "m.ndt"), FloorPlanParameters())
    row(
        recording.name,
        len(own),
        *(100 * compare(poses, truth).aligned().position_rmse() for poses in (wheels, own)),
        100 * float(np.ptp(own.poses[:, 2, 3])),
        share_near(plan, FREE, own.poses[:, :3, 3], 0.71 * plan.resolution),
        share_near(plan, OCCUPIED, obstacles_seen(recording, own, truth), _DRAWN_WITHIN),
        1000 * seconds / len(own),
        megabytes,
    )


def at_true_poses(recording: Path, mesh: Path, scratch: Path) -> None:
    import open3d

    run_map(recording, "-o", scratch / "m.ndt", "--poses", "groundtruth")
    (vertices, triangles), scene = read_mesh(mesh), open3d.t.geometry.RaycastingScene()
    scene.add_triangles(vertices.astype(np.float32), triangles.astype(np.uint32))
    gaps = scene.compute_distance(NdtMap.load(scratch / "m.ndt").means.astype(np.float32)).numpy()
    row(recording.name, len(gaps), f"{100 * np.mean(gaps < 0.04):.1f} %")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path)
    parser.add_argument(
        "--mesh", type=Path, help="instead, map at the true poses and compare with this"
    )
    arguments = parser.parse_args()
    load_all()
    if arguments.mesh:
        heading("At the true poses", "Cells", "Within 4 cm of the mesh")
    else:
        columns = "Wheels (cm)", "ATE (cm)", "Height varies (cm)", "Route free", "Obstacles drawn"
        heading("Recording", "Frames", *columns, "CPU ms a frame", "Peak MB")
    with tempfile.TemporaryDirectory() as folder:
        for path in arguments.recordings:
            if arguments.mesh:
                at_true_poses(path, arguments.mesh, Path(folder))
            else:
                by_itself(path, Path(folder))
