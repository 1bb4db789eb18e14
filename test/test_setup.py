"""The check of a set-up, and the robot's own body. All frames are simulated."""

from dataclasses import replace

import numpy as np
import pytest
from bag_writing import writing
from helpers import cells_in, is_near, points_of, run

import ndt_loc
from ndt_loc.evaluation.offline import map_by_itself
from ndt_loc.geometry.transforms import (
    inverse,
    moved,
    planar_pose,
    transform_points,
    translation,
    yaw_of,
)
from ndt_loc.io.ros_data.clocks import clock_problem
from ndt_loc.mapping.frames.floor import LOOKING_AHEAD
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive, Robot, follow

POSES = follow([(1.8, 2.5), (3.2, 2.5), (3.2, 3.2), (2.0, 3.0)], 0.07)


def pitched(degrees):
    level = translation([0.1, 0, 0.6]) @ LOOKING_AHEAD
    return moved(level, np.radians([0, 0, 0, 0, degrees, 0]))


def frames_of(robot=None, count=6):
    return list(Drive(scenes.flat(), POSES[:count], width=160, robot=robot or Robot()).frames())


def checked(frames):
    """The warnings, and the last view."""
    warnings = []
    front_end = FrontEnd(warn=warnings.append)
    return warnings, [front_end.view(frame) for frame in frames][-1]


@pytest.mark.parametrize("pitch", [-5, 0, 20, 45, 75])
def test_depth_in_the_body_frame_is_corrected_at_any_tilt(pitch):
    frames = frames_of(Robot(pitched(pitch)))
    assert checked(frames)[0] == []
    body = pitched(pitch) @ inverse(LOOKING_AHEAD)
    (warning,), view = checked(replace(frame, T_base_sensor=body) for frame in frames)
    assert "optical frame" in warning and np.allclose(view.frame.T_base_sensor, pitched(pitch))


def test_a_cloud_with_x_forward_in_the_optical_frame_is_corrected():
    frames = [
        replace(f, data=transform_points(LOOKING_AHEAD, points_of(f.data))) for f in frames_of()
    ]
    (warning,), view = checked(frames)
    assert "body frame, not" in warning and np.allclose(
        view.frame.T_base_sensor @ LOOKING_AHEAD, MOUNT
    )


def test_a_camera_on_its_side_is_no_mistake():
    frames = frames_of(Robot(pitched(10) @ moved(np.eye(4), np.radians([0, 0, 0, 0, 0, 90]))))
    assert checked(frames)[0] == []


@pytest.mark.parametrize("on_a_robot", [True, False])
@pytest.mark.parametrize(
    ("steps", "unit", "named"),
    [
        (5, 0.001, "set depth_unit to 0.0002"),
        (1, 0.0002, "set depth_unit to 0.001"),
        (1.0, 1.0, "millimetres"),
    ],
)
def test_a_wrong_unit_is_named(steps, unit, named, on_a_robot):
    frames = [
        replace(
            frame,
            data=frame.data._replace(pixels=frame.data.pixels * steps, unit=unit),
            T_base_sensor=MOUNT if on_a_robot else np.eye(4),
        )
        for frame in frames_of()
    ]
    (warning,), _ = checked(frames)
    assert "depth unit" in warning and named in warning


def test_a_cloud_in_millimetres_is_not_registered_with_one_in_metres():
    points = points_of(frames_of(count=1)[0].data)
    for pair in ((points, 1000 * points), (1000 * points, points)):
        result = ndt_loc.register(*pair)
        assert result.reason.startswith("too few points:") and "millimetres" in result.reason


def test_a_wrong_tilt_is_measured():
    (warning,), _ = checked(frames_of(Robot(mount_error=np.radians([0, 0, 0, 0, 5, 0]))))
    assert float(warning.split("pitched by ")[1].split("°")[0]) == pytest.approx(5, abs=0.3)


def test_clocks_that_differ_are_told_apart():
    assert clock_problem(100.0, 100.1) == ""
    assert "0.30 s behind" in clock_problem(1.7e9, 1.7e9 + 0.3)
    assert "different clocks" in clock_problem(1.7e9 + 4300, 1.7e9)
    assert "use_sim_time" in clock_problem(1.7e9, 35.0)


@pytest.mark.parametrize(
    ("late", "mount", "code", "words"),
    [
        (
            0.0,
            MOUNT,
            0,
            ["no problems found", "5.0 Hz", "tf, from odom", "/depth/image", "0.60 m above"],
        ),
        (4300.0, MOUNT, 1, ["PROBLEM clocks", "4300.00 s ahead of", "Synchronize"]),
        (0.0, MOUNT @ inverse(LOOKING_AHEAD), 1, ["PROBLEM frame", "1 problem found"]),
        (0.0, None, 1, ["PROBLEM tf", "--mount"]),
    ],
)
def test_the_check_of_a_bag(tmp_path, capsys, late, mount, code, words):
    with writing(tmp_path / "run", "mcap") as bag:
        bag.tf(1000.0, [] if mount is None else [("base_link", "optical", mount)], "/tf_static")
        header = bag.header
        bag.header = lambda stamp, name: header(stamp + late * (name == "optical"), name)
        for frame in frames_of():
            bag.odometry("/odom", frame.stamp, "odom", "base_link", frame.T_odom_base)
            bag.tf(frame.stamp, [("odom", "base_link", frame.T_odom_base)])
            bag.depth("/depth", frame, "optical")
    assert run("check", tmp_path / "run") == code
    printed = capsys.readouterr().out
    assert all(word in printed for word in words), printed


TRAY = np.vstack(
    [scenes.box(0.65, 0, 0.36, 0.4, 0.36, 0.03), scenes.box(0.75, 0.1, 0.39, 0.1, 0.1, 0.12)]
)
ARM = scenes.box(0.8, 0.25, 0.4, 0.3, 0.08, 0.3)


def carrying(part):
    def on_the_robot(index):
        return scenes.placed(part, *POSES[index][:2, 3], yaw_of(POSES[index]))

    return Drive(scenes.flat(), POSES, width=200, movers=on_the_robot)


@pytest.mark.parametrize(("part", "known_by"), [(TRAY, 5), (ARM, 30)], ids=["ahead", "aside"])
def test_the_robots_own_body_is_left_out(part, known_by):
    drive, warnings, seen = carrying(part), [], []
    front_end = FrontEnd(warn=warnings.append)
    for frame in drive.frames():
        x, y, z = transform_points(MOUNT, front_end.view(frame).fine.cells.means).T
        seen.append(np.count_nonzero((x < 0.97) & (np.abs(y) < 0.31) & (z > 0.3)))
    assert seen[0] > 15 and max(seen[known_by:35]) == 0 and len(warnings) == 1
    assert "moves with the camera" in warnings[0]


def test_a_tray_leaves_no_trail_in_the_map():
    drive = carrying(TRAY)
    ndt, path, _ = map_by_itself(drive.frames(), {})
    assert is_near(drive.poses[0] @ path.poses[-1], drive.poses[-1] @ MOUNT, 0.02)
    assert cells_in(ndt, drive, (1.5, 2.0, 0.15), (3.9, 3.6, 1.0)) == 0


def test_a_table_ahead_and_a_wall_alongside_are_not_the_robot():
    scene = np.vstack(
        [
            scenes.floor(8, 3),
            scenes.wall((0, 1.4), (8, 1.4)),
            scenes.box(4.2, 1, 0.35, 2.0, 0.6, 0.04),
        ]
    )
    drive = Drive(scene, follow([(0.5, 1.0), (2.9, 1.0)], 0.05), width=160)
    assert checked(drive.frames())[0] == []


def test_the_check_sees_a_frozen_image(tmp_path, capsys):
    frames = list(frames_of())
    with writing(tmp_path / "run", "mcap") as bag:
        bag.tf(1000.0, [("base_link", "optical", MOUNT)], "/tf_static")
        for frame in frames:
            bag.tf(frame.stamp, [("odom", "base_link", frame.T_odom_base)])
            bag.depth("/depth", replace(frame, data=frames[0].data), "optical")
    assert run("check", tmp_path / "run") == 1
    assert "image is frozen" in capsys.readouterr().out


def test_a_wall_at_the_floors_distance_does_not_turn_the_frame():
    """It is in view for longer than the floor, while the robot turns towards it."""
    wall = np.vstack([scenes.box(0.5, 0, -0.1, 3.4, 4, 0.1), scenes.wall((-1, 0.66), (4, 0.66))])
    poses = [planar_pose(0, 0, 0.1 * i) for i in range(5)]
    level = Robot(stated_mount=translation([0.1, 0, 0.6]) @ LOOKING_AHEAD)
    frames = list(Drive(wall, poses[:2], width=160, robot=level).frames())
    frames += Drive(wall[1:], poses[2:], width=160, robot=level).frames()
    front_end = FrontEnd(warn=lambda _: None)
    for frame in frames:
        assert np.array_equal(front_end.process(frame).frame.T_base_sensor, level.stated_mount)
