import subprocess
import sys

import numpy as np
import pytest
from bag_writing import write_cloud_bag, write_pioneer_bag
from helpers import pose_text, run, score, start_of
from scipy.spatial.transform import Rotation

from ndt_loc import NdtMap
from ndt_loc.evaluation.metrics import compare
from ndt_loc.evaluation.offline import localize
from ndt_loc.io.recordings.tum import TumFolder
from ndt_loc.io.trajectory import Trajectory
from ndt_loc.simulation.simulator import MOUNT

pytestmark = pytest.mark.live


def replayed(ros, recording, map_file, start, *flags):
    """The player and each node in a process of its own, at the recorded speed."""
    values = [*start[:3, 3], *Rotation.from_matrix(start[:3, :3]).as_euler("xyz")]
    names = ("x", "y", "z", "roll", "pitch", "yaw")
    pose = {f"initial_pose.{name}": float(value) for name, value in zip(names, values, strict=True)}
    ros.spawn(["ndt_mapper"], {"mapping": False, "map_file": str(map_file), "use_sim_time": True})
    ros.spawn(["iron_mcl"], {"set_initial_pose": True, "use_sim_time": True, **pose})
    play = [sys.executable, "-m", "ndt_loc", "play", recording, "--wait-for", "local_map", *flags]
    subprocess.run(play, check=True, timeout=300)


def test_live_matches_offline_on_real_kinect_data(ros, xyz, rpy_map, tmp_path):
    start, odometry = start_of(xyz), ["--odometry", xyz / "odometry.txt"]
    flags = ["-o", tmp_path / "offline.txt", f"--initial-pose={pose_text(start)}", *odometry]
    assert run("localize", xyz, "--map", rpy_map, *flags) == 0
    offline = score(tmp_path / "offline.txt", xyz)

    replayed(ros, xyz, rpy_map, start, *odometry)
    ros.until(lambda: ros.poses and ros.poses[-1][0] > offline.stamps[-3])
    live = compare(ros.watcher.trajectory(np.eye(4)), TumFolder(xyz).groundtruth())
    assert len(live.stamps) > 0.8 * len(offline.stamps)
    assert abs(live.position_rmse() - offline.position_rmse()) < 0.01


@pytest.mark.parametrize("kind", ["pioneer", "clouds"])
def test_bags_replay_as_well_as_their_folder(ros, xyz, xyz_frames, rpy_map, tmp_path, kind):
    frames, truth = xyz_frames[:80], TumFolder(xyz).groundtruth()
    if kind == "pioneer":  # with falsified motion capture, which must make no difference
        falsified = Trajectory(truth.stamps, truth.poses[::-1])
        bag, mount = write_pioneer_bag(tmp_path / "run.bag", frames, falsified), MOUNT
    else:
        bag, mount = write_cloud_bag(tmp_path / "run", frames), np.eye(4)
    offline = compare(localize(frames, NdtMap.load(rpy_map), {}, start_of(xyz)).trajectory, truth)
    replayed(ros, bag, rpy_map, start_of(xyz) @ np.linalg.inv(mount))
    ros.until(lambda: ros.poses and ros.poses[-1][0] > frames[-3].stamp)
    live = compare(ros.watcher.trajectory(mount), truth)
    assert len(live.stamps) > 60 and live.position_rmse() < offline.position_rmse() + 0.01


def test_the_live_demo(tmp_path):
    demo = [sys.executable, "-m", "ndt_loc", "demo", "--live", "-o", tmp_path]
    printed = subprocess.run(demo, capture_output=True, text=True, check=True, timeout=400).stdout
    assert float(printed.split("IRON-MCL:")[1].split()[0]) < 5
