"""Tracking on real depth images with synthetic odometry, through the command line."""

from helpers import pose_text, run, score, start_of, subset

from ndt_loc.evaluation.metrics import compare
from ndt_loc.evaluation.offline import localize


def tracked(folder, map_file, output):
    start = pose_text(start_of(folder))
    flags = ["--odometry", folder / "odometry.txt", f"--initial-pose={start}"]
    assert run("localize", folder, "--map", map_file, "-o", output, *flags) == 0
    return score(output, folder)


def test_xyz_in_the_map_of_rpy(xyz, rpy_map, tmp_path):
    result = tracked(xyz, rpy_map, tmp_path / "poses.txt")
    assert len(result.stamps) == 266
    assert result.position_rmse() <= 0.036


def test_rpy_in_the_map_of_xyz(xyz, rpy, tmp_path):
    assert run("map", xyz, "-o", tmp_path / "map.ndt", "--poses", "groundtruth") == 0
    result = tracked(rpy, tmp_path / "map.ndt", tmp_path / "poses.txt")
    assert len(result.stamps) == 241
    assert result.position_rmse() <= 0.07


def test_odd_hololens_frames_in_a_map_of_the_even_ones(hololens, tmp_path):
    even = subset(hololens, tmp_path / "even", slice(0, None, 2))
    odd = subset(hololens, tmp_path / "odd", slice(1, None, 2))
    assert run("map", even, "-o", tmp_path / "map.ndt", "--poses", "groundtruth") == 0
    result = tracked(odd, tmp_path / "map.ndt", tmp_path / "poses.txt")
    assert len(result.stamps) == 186
    assert result.position_rmse() <= 0.02


def test_simulated_drive(flat_map, flat_drive):
    truth = flat_drive.groundtruth()
    result = localize(
        flat_drive.frames(), flat_map, {"robot_model_type": "differential"}, truth.poses[0]
    )
    assert len(result.trajectory) == len(flat_drive)
    assert compare(result.trajectory, truth).position_rmse() <= 0.03
