"""Inputs and measures that several test files share."""

import shutil

import numpy as np
from PIL import Image
from scipy.spatial.transform import Rotation

from ndt_loc.cli.main import main
from ndt_loc.evaluation.metrics import compare
from ndt_loc.geometry.transforms import planar_pose, pose_distance, pose_to_row, transform_points
from ndt_loc.io.recordings.tum import TumFolder
from ndt_loc.io.trajectory import Trajectory, read_trajectory, write_trajectory
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.tracker import Tracker
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.simulation import scenes
from ndt_loc.simulation.render import render_depth
from ndt_loc.simulation.simulator import MOUNT


def run(*words):
    return main([str(word) for word in words])


def random_pose(rng, spread=2.0):
    T = np.eye(4)
    T[:3, :3] = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    T[:3, 3] = rng.uniform(-spread, spread, 3)
    return T


def is_near(T, other, metres=0.05, degrees=3.0):
    apart = pose_distance(np.array(T), np.array(other))
    return apart[0] < metres and apart[1] < np.radians(degrees)


def track(prepared, frames, start, **parameters):
    settings = TrackerParameters(**{"robot_model_type": "differential", **parameters})
    tracker, front_end, estimates = Tracker(prepared, settings), FrontEnd(), []
    if start is not None:
        tracker.set_pose(start)
    for frame in frames:
        estimates.append(tracker.observe(front_end.process(frame).observation))
        tracker.look_for_rivals()
    return estimates


def all_near(estimates, poses, metres=0.05, degrees=3.0):
    return all(
        e.usable and is_near(e.T_map_base, T, metres, degrees)
        for e, T in zip(estimates, poses, strict=True)
    )


def pose_text(T):
    return " ".join(map(str, pose_to_row(np.array(T))))


def points_of(depth):
    return depth.camera.back_project(depth.pixels, depth.unit)


def simulated_view(x, y, yaw, scene=None, seed=0):
    """Points in the camera's frame, and T_world_camera."""
    T = planar_pose(x, y, yaw) @ MOUNT
    scene = scenes.flat() if scene is None else scene
    return points_of(render_depth(scene, T, 320, np.random.default_rng(seed))), T


def corridor():
    walls = [scenes.wall((0, y), (60, y)) for y in (0, 2)]
    return np.vstack([scenes.floor(60, 2), *walls])


def cells_in(ndt, drive, low, high):
    """Of a map whose origin is where the drive began, in a box of the world."""
    means = transform_points(drive.poses[0], ndt.surfaces.means)
    return int(((means > low) & (means < high)).all(axis=1).sum())


def pixel_at(plan, x, y):
    column, row = ((np.array([x, y]) - plan.origin[:2]) / plan.resolution).astype(int)
    return plan.pixels[row, column]


def start_of(folder):
    recording = TumFolder(folder)
    return recording.groundtruth().at(next(recording.frames()).stamp)


def score(trajectory_file, folder):
    return compare(read_trajectory(trajectory_file), read_trajectory(folder / "groundtruth.txt"))


def subset(folder, destination, frames):
    """A TUM folder that lists only some of another's frames."""
    shutil.copytree(folder, destination, ignore=shutil.ignore_patterns("depth*"))
    destination.chmod(0o755)
    (destination / "depth").symlink_to(folder / "depth")
    lines = [line for line in (folder / "depth.txt").read_text().splitlines() if line[0] != "#"]
    (destination / "depth.txt").write_text("\n".join(lines[frames]))
    return destination


def write_folder(drive, folder):
    """A simulated drive in TUM's layout."""
    (folder / "depth").mkdir(parents=True)
    frames = list(drive.frames())
    for frame in frames:
        Image.fromarray(frame.data.pixels * 5).save(folder / f"depth/{frame.stamp:.3f}.png")
    (folder / "depth.txt").write_text(
        "".join(f"{f.stamp} depth/{f.stamp:.3f}.png\n" for f in frames)
    )
    camera = frames[0].data.camera
    matrix = [camera.fx, 0, camera.cx, 0, camera.fy, camera.cy, 0, 0, 1]
    (folder / "camera_info.yaml").write_text(f"camera_matrix:\n  data: {matrix}\n")
    write_trajectory(drive.groundtruth(), folder / "groundtruth.txt")
    odometry = Trajectory([f.stamp for f in frames], [f.T_odom_base @ MOUNT for f in frames])
    write_trajectory(odometry, folder / "odometry.txt")
    return folder
