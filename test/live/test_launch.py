"""The launch files under the real `ros2 launch`, which needs a full ROS and a colcon install."""

import shutil
import subprocess

import numpy as np
import pytest
from helpers import is_near, write_folder

from benchmarks.simulated import turning
from ndt_loc.geometry.transforms import planar_pose, yaw_of
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive

pytestmark = pytest.mark.live


@pytest.fixture
def launch():
    probe = ["ros2", "pkg", "prefix", "ndt_loc"]
    if not shutil.which("ros2") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs ros2 launch, and a sourced workspace that holds ndt_loc")
    return lambda *words: subprocess.run(
        ["ros2", "launch", "ndt_loc", *words], check=True, timeout=300
    )


def test_replay_maps_a_folder_and_then_localizes_in_that_map(launch, ros, tmp_path):
    drive = Drive(scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 30))
    folder, map_file = write_folder(drive, tmp_path / "run"), tmp_path / "run.ndt"
    replay = "replay.launch.py", f"input:={folder}", f"map:={map_file}", "rviz:=false"
    launch(*replay)
    assert map_file.exists() and not ros.poses

    launch(*replay, f"odometry_file:={folder / 'odometry.txt'}")
    truth, (stamp, pose) = drive.groundtruth(), ros.poses[-1]
    # The map is upright, with its origin on the floor below the first view. Its heading is free.
    T_map_world = pose @ np.linalg.inv(truth.at(stamp))
    heading = planar_pose(0.0, 0.0, yaw_of(T_map_world))
    below = planar_pose(*(drive.poses[0] @ MOUNT)[:2, 3], 0.0)
    assert is_near(pose, heading @ np.linalg.inv(below) @ truth.at(stamp))
