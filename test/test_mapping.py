from dataclasses import replace

import numpy as np
import pytest
from helpers import is_near, run, score

from benchmarks.loops import false_loops, mapped, ring
from benchmarks.simulated import turning
from ndt_loc import InputError
from ndt_loc.evaluation import scenes
from ndt_loc.evaluation.metrics import compare
from ndt_loc.evaluation.offline import map_by_itself
from ndt_loc.evaluation.simulator import MOUNT, Drive, follow
from ndt_loc.geometry.transforms import inverse, planar_pose, transform_points
from ndt_loc.io.trajectory import Trajectory
from ndt_loc.mapping.pose_graph import Edge, PoseGraph

SQUARE = [(1.8, 1.8), (3.2, 1.8), (3.2, 3.2), (1.8, 3.2)]


def cells_in(ndt, drive, low, high):
    means = transform_points(drive.poses[0], ndt.surfaces.means)
    return int(((means > low) & (means < high)).all(axis=1).sum())


@pytest.mark.parametrize(
    ("name", "odometry", "limit"),
    [
        ("rgbd_dataset_freiburg1_xyz", False, 0.02),
        ("rgbd_dataset_freiburg1_rpy", False, 0.06),
        ("hololens_room", True, 0.1),
        ("rgbd_dataset_freiburg3_cabinet_subset", True, 0.1),
    ],
)
def test_real_sequences(data, tmp_path, name, odometry, limit):
    folder = data / "rgbd" / name
    flags = ["--odometry", folder / "odometry.txt"] if odometry else []
    assert run("map", folder, "-o", tmp_path / "m.ndt", "--trajectory", tmp_path / "t", *flags) == 0
    assert score(tmp_path / "t", folder).aligned().position_rmse() <= limit


def test_a_cold_start_in_a_map_made_without_ground_truth(xyz, rpy, tmp_path):
    assert run("map", rpy, "-o", tmp_path / "m.ndt") == 0
    assert run("localize", xyz, "--map", tmp_path / "m.ndt", "-o", tmp_path / "t") == 0
    result = score(tmp_path / "t", xyz)
    assert len(result.stamps) > 255 and result.aligned().position_rmse() <= 0.05


def test_a_long_loop_past_look_alike_rooms():
    """Over 100 m, rounding alone moves a run's error by up to 2 cm, and some runs pass 5 cm."""
    for drive in (ring(6, seed=seed) for seed in range(3)):
        mapper = mapped(drive.frames())
        estimate = Trajectory(*zip(*mapper.sensor_poses(), strict=True))
        result = compare(estimate, drive.groundtruth())
        error = result.aligned().position_rmse()
        assert error <= 0.08 and false_loops(mapper, drive) == 0
        assert result.from_same_start().absolute_errors()[-1, 0] < 0.05
        if error <= 0.05:
            return
    pytest.fail("none of three drives closed to 5 cm")


def drifted_circle():
    graph, step = PoseGraph(), planar_pose(1, 0, 2 * np.pi / 30)
    graph.poses[0], covariance = np.eye(4), np.diag([0.02] * 3 + [0.01] * 3) ** 2
    for node in range(30):
        graph.add_node(Edge(node, node + 1, step @ planar_pose(0.01, 0, 0.004), covariance))
    return graph, covariance


def test_a_loop_closes_and_a_wrong_one_does_not_bend_the_graph():
    graph, covariance = drifted_circle()
    assert not is_near(graph.poses[30], np.eye(4), 0.3)
    assert graph.add_loop(Edge(0, 30, np.eye(4), covariance))
    graph.optimize()
    closed, wrong = dict(graph.poses), Edge(3, 18, np.eye(4), covariance)
    assert is_near(closed[30], np.eye(4)) and not graph.add_loop(wrong)
    graph.loops[frozenset((3, 18))] = wrong  # past the gate, the robust loss must hold
    graph.optimize()
    assert all(is_near(graph.poses[node], closed[node], 0.03, 0.5) for node in closed)


def test_laps_add_no_submaps():
    sizes = []
    for laps in (2, 5):
        drive = Drive(scenes.building([[1]]), follow(SQUARE * laps, 0.15, 0.2), width=200)
        sizes.append(sum(len(submap.fine) for submap, _ in mapped(drive.frames()).atlas.placed()))
    assert sizes[1] < 1.15 * sizes[0]


def test_a_person_leaves_no_trail():
    poses = turning(planar_pose(1.5, 2.5, -0.6), 9)
    poses = [*poses, *poses[::-1]] * 2
    drive = Drive(
        scenes.building([[1]]),
        poses,
        movers=lambda i: scenes.cylinder(3.2, 0.16 * i - 0.4, 0, 0.2, 1.8),
    )
    ndt = map_by_itself(drive.frames(), {})[0]
    assert cells_in(ndt, drive, (2.8, 1.1, 0.1), (3.6, 3.9, 2.0)) <= 2
    assert cells_in(ndt, drive, (2.8, 1.1, -0.1), (3.6, 3.9, 0.1)) > 100


def test_a_saved_map_is_continued_and_forgets_what_has_gone():
    crate, route = (
        scenes.box(3.3, 1.7, 0, 0.4, 0.4, 0.8),
        follow([(2.5, 2.5), (7.5, 2.5), (7.5, 3.2)]),
    )
    first = Drive(np.vstack([scenes.flat(), crate]), turning(planar_pose(2.0, 2.5, 0), 45))
    saved = map_by_itself(first.frames(), {})[0]
    second = Drive(
        scenes.flat(),
        turning(planar_pose(1.8, 2.5, -1.5), 10) + follow([(1.8, 2.5), (2.5, 2.5)]) + route,
        seed=1,
    )
    continued, trajectory = map_by_itself(second.frames(), {}, saved)
    assert is_near(first.poses[0] @ trajectory.poses[-1], route[-1] @ MOUNT, 0.1)
    boxes = {
        "crate": ((3, 1.4, 0.1), (3.6, 2, 1)),
        "old": ((0, 0, 0.1), (1, 5, 2)),
        "new": ((9, 0, 0.1), (11, 5, 2)),
    }
    before, after = (
        {name: cells_in(ndt, first, *box) for name, box in boxes.items()}
        for ndt in (saved, continued)
    )
    assert before["crate"] > 30 > 5 > after["crate"] and after["old"] > 0.95 * before["old"]
    assert after["new"] > before["new"] + 500
    foreign = Drive(scenes.building([[20]]), turning(planar_pose(2.5, 2.5, 0), 5))
    with pytest.raises(InputError, match="no frame could be placed"):
        map_by_itself(foreign.frames(), {}, saved)


def test_a_jump_is_bridged_without_odometry():
    poses = turning(planar_pose(2.0, 2.0, 0.2), 6) + turning(planar_pose(2.6, 1.7, 1.3), 4)
    frames = [replace(frame, T_odom_base=None) for frame in Drive(scenes.flat(), poses).frames()]
    trajectory = map_by_itself(frames, {})[1]
    assert is_near(trajectory.poses[-1], inverse(poses[0]) @ poses[-1] @ MOUNT)
