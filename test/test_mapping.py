from dataclasses import replace

import numpy as np
import pytest
from helpers import cells_in, corridor, is_near, pixel_at, run, score
from scipy.spatial.transform import Rotation

from benchmarks.loops import STEREO_SETTINGS, compared, false_matches, mapped, ring, true_misfits
from benchmarks.simulated import turning
from ndt_loc.evaluation.metrics import compare
from ndt_loc.evaluation.offline import localize, map_at_poses, map_by_itself
from ndt_loc.geometry.transforms import inverse, moved, planar_pose
from ndt_loc.io.trajectory import Trajectory, read_trajectory, write_trajectory
from ndt_loc.mapping.assembly.floor_plan import FREE, OCCUPIED, floor_plan
from ndt_loc.mapping.graph.edges import Kind
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.simulation import scenes
from ndt_loc.simulation.render import KINECT, STEREO
from ndt_loc.simulation.simulator import MOUNT, Drive, Robot, follow

SQUARE = [(1.8, 1.8), (3.2, 1.8), (3.2, 3.2), (1.8, 3.2)]


def blinded(frame):
    return replace(frame, data=frame.data._replace(pixels=0 * frame.data.pixels))


def pose_in_urdf(text):
    _, xyz, _, rpy, *_ = text.split("<origin")[1].split('"')
    T = np.eye(4)
    T[:3, 3], T[:3, :3] = (
        xyz.split(),
        Rotation.from_euler("xyz", np.array(rpy.split(), float)).as_matrix(),
    )
    return T


@pytest.mark.parametrize(
    ("name", "odometry", "limit"),
    [
        ("rgbd_dataset_freiburg1_xyz", False, 0.02),
        ("rgbd_dataset_freiburg1_rpy", False, 0.038),
        ("hololens_room", True, 0.03),
        ("rgbd_dataset_freiburg3_cabinet_subset", True, 0.046),
    ],
)
def test_real_sequences(data, tmp_path, name, odometry, limit):
    folder = data / "rgbd" / name
    flags = ["--odometry", folder / "odometry.txt"] if odometry else []
    assert run("map", folder, "-o", tmp_path / "m.ndt", "--trajectory", tmp_path / "t", *flags) == 0
    assert score(tmp_path / "t", folder).aligned().position_rmse() <= limit


def test_rounding_of_the_odometry_moves_no_result(hololens, tmp_path):
    odometry, rng = read_trajectory(hololens / "odometry.txt"), np.random.default_rng(0)
    rounded = [moved(T, 2e-6 * rng.normal(size=6)) for T in odometry.poses]
    write_trajectory(Trajectory(odometry.stamps, rounded), tmp_path / "odometry.txt")
    flags = ["--trajectory", tmp_path / "t", "--odometry", tmp_path / "odometry.txt"]
    assert run("map", hololens, "-o", tmp_path / "m.ndt", *flags) == 0
    assert score(tmp_path / "t", hololens).aligned().position_rmse() <= 0.03


def test_a_cold_start_in_a_map_made_without_ground_truth(xyz, rpy, tmp_path):
    assert run("map", rpy, "-o", tmp_path / "m.ndt") == 0
    assert run("localize", xyz, "--map", tmp_path / "m.ndt", "-o", tmp_path / "t") == 0
    result = score(tmp_path / "t", xyz)
    assert len(result.stamps) > 255 and result.aligned().position_rmse() <= 0.05


@pytest.mark.parametrize("seed", range(3))
def test_a_long_loop_past_look_alike_rooms(seed):
    drive = ring(6, seed=seed, robot=Robot.random(seed) if seed else None)
    mapper, truth = mapped(drive.frames()), drive.groundtruth()
    result = compared(mapper, truth)
    assert result.aligned().position_rmse() <= 0.05 and false_matches(mapper, truth) == 0
    assert result.from_same_start().absolute_errors()[-1, 0] < 0.05
    assert mapper.summary().height_range < 0.01 and mapper.summary().loops > 0
    for *_, T in mapper.sensor_poses():
        assert np.abs(T[:3, :3] @ T[:3, :3].T - np.eye(3)).max() < 1e-12


def test_a_loop_closes_after_twelve_metres_with_a_dead_camera():
    drive = ring(3, seed=12, width=200, robot=Robot.random(12))
    mapper = mapped(blinded(f) if 130 < i < 270 else f for i, f in enumerate(drive.frames()))
    result = compared(mapper, drive.groundtruth())
    assert result.from_same_start().absolute_errors()[-1, 0] < 0.05
    assert (
        false_matches(mapper, drive.groundtruth()) == 0
        and len(mapper.summary().suspect_stretches) == 1
    )


def test_a_passer_by_does_not_drag_the_robot_along():
    """In an open hall, the person is all that seems to hold x, y and the heading."""
    hall = np.vstack([scenes.floor(12, 30), scenes.wall((7.9, 0), (7.9, 30))])
    drive = Drive(hall, follow([(2, 15), (2.6, 15)], 0.03), robot=Robot.random(9))
    drive.movers = lambda i: scenes.cylinder(4.3, 14 + 0.1 * i, 0, 0.2, 1.8)
    errors = (
        compared(mapped(drive.frames()), drive.groundtruth()).from_same_start().absolute_errors()
    )
    assert errors[:, 0].max() < 0.03 and np.degrees(errors[:, 1].max()) < 1.5


@pytest.fixture(scope="module", params=["structured light", "stereo"])
def calibrated(request):
    """A robot whose mount is 5° and 3 cm off, and whose odometry lags by 100 ms."""
    stereo = request.param == "stereo"
    robot = Robot.random(10 + stereo, STEREO if stereo else KINECT)
    error = np.array([0.015, -0.015, 0.021, *np.radians([2.0, 3.8, -2.5])])
    robot = replace(robot, mount_error=error, delay=0.1)
    route = follow(scenes.FLAT_MAPPING_ROUTE, 0.06, 0.1)
    drive, settings = (
        Drive(scenes.flat(), route, 3, 240, 8.0, robot=robot),
        STEREO_SETTINGS if stereo else {},
    )
    mapper = mapped(drive.frames(), **settings)
    return drive, settings, mapper, mapper.snapshot()()


def test_the_robot_is_calibrated_and_told(calibrated):
    drive, _, mapper, ndt = calibrated
    found, robot = ndt.survey.calibration, drive.robot
    assert is_near(found.mount, robot.mount, 0.01, 0.3) and abs(found.delay - 0.1) < 0.015
    assert abs(found.travel_scale * robot.travel_bias - 1) < 0.01
    assert (
        abs(found.turn_scale * robot.turn_bias - 1) < 0.01 and abs(found.veer + robot.veer) < 0.005
    )
    assert compared(mapper, drive.groundtruth()).aligned().position_rmse() < 0.02
    text = "\n".join(mapper.summary().lines(ndt))
    for words in ("higher", "tilted down", "turned right", "behind the camera", "in doubt: none"):
        assert words in text
    assert is_near(pose_in_urdf(text), robot.mount, 0.01, 0.3)
    assert 40 < float(text.split("area: ")[1].split()[0]) < 66


def test_stated_covariances_hold_and_no_stretch_is_worse_than_the_wheels(calibrated):
    drive, _, mapper, _ = calibrated
    truth = drive.groundtruth()
    for kind in (Kind.ODOMETRY, Kind.VIEW):  # 16.8 is the 99th percentile for six directions
        assert np.mean(true_misfits(mapper, truth, kind) < 16.8) > 0.9
    wheels = compare(Trajectory(truth.stamps, drive.odometry @ drive.robot.stated_mount), truth)
    for frames in (4, 16, 128):
        ours = compared(mapper, truth).relative_errors(frames)
        assert (ours.max(axis=0) < wheels.relative_errors(frames).max(axis=0)).all()


def test_the_localizer_gains_from_the_calibration(calibrated):
    first, settings, mapper, ndt = calibrated
    drive = replace(first, poses=follow(scenes.FLAT_TEST_ROUTE, 0.06, 0.1)[:80], seed=4)
    T_map_world = mapper.sensor_poses()[0][1] @ inverse(first.groundtruth().poses[0])
    truth = Trajectory(drive.groundtruth().stamps, T_map_world @ drive.groundtruth().poses)
    settings = {**settings, "robot_model_type": "differential"}
    result = compare(localize(drive.frames(), ndt, settings, truth.poses[0]).trajectory, truth)
    assert len(result.stamps) == 80 and result.position_rmse() < 0.03
    assert np.degrees(np.median(result.absolute_errors()[:, 1])) < 1
    plain = localize(drive.frames(), ndt, {**settings, "use_calibration": False}, truth.poses[0])
    degrees = np.degrees(compare(plain.trajectory, truth).absolute_errors()[:, 1])
    assert degrees[0] > 3 and np.median(degrees[40:]) < 1  # it has to learn the mount itself


def test_a_bare_corridor_does_not_hold_the_robot_back():
    drive = Drive(
        corridor(), follow([(10, 1), (25, 1)]), robot=replace(Robot.random(5), travel_bias=1.0)
    )
    result = compared(mapped(drive.frames()), drive.groundtruth())
    length = np.linalg.norm(result.estimate[-1, :3, 3] - result.estimate[0, :3, 3])
    assert length == pytest.approx(14.9, rel=0.015)
    assert result.relative_errors(len(drive) - 1)[0, 1] < np.radians(1.5)


def test_a_gap_in_the_frames_is_reported():
    frames = list(Drive(scenes.flat(), follow(scenes.FLAT_TEST_ROUTE)[:110]).frames())
    summary = map_by_itself(frames[:55] + frames[95:], {}).summary
    assert any("no frames came" in one.reason for one in summary.suspect_stretches)


def test_a_ramp_is_climbed_with_level_odometry():
    upper = scenes.placed(scenes.furniture(2), 5, 0) + [0, 0, 0, 0.3, 0, 0, 0, 0]
    walls = [
        scenes.wall(a, b) for a, b in [((0, 0), (10, 0)), ((10, 0), (10, 5)), ((10, 5), (0, 5))]
    ]
    slope = [scenes.ramp(4.5, 2.5, 3, 1.6, 0.3), scenes.box(8, 2.5, 0, 4, 5, 0.3)]
    lower = scenes.furniture(1)[scenes.furniture(1)[:, 1] < 2.5]
    scene = np.vstack([scenes.floor(10, 5), lower, upper, *walls, *slope])

    def on_floor(T):
        back, front = np.interp(T[0, 3] + np.array([-0.15, 0.15]), (3, 6), (0, 0.3))
        return moved(T, np.array([0, 0, (back + front) / 2, 0, -np.arctan2(front - back, 0.3), 0]))

    poses = turning(planar_pose(1.5, 2.5, -3.0), 20) + follow([(1.5, 2.5), (8.0, 2.5), (8.0, 3.2)])
    drive = Drive(scene, list(map(on_floor, poses)), robot=Robot.random(6))
    mapper = mapped(drive.frames())
    result = compared(mapper, drive.groundtruth())
    assert np.abs(result.estimate[:, 2, 3] - result.reference[:, 2, 3]).max() < 0.03
    plan = floor_plan(mapper.snapshot()().transform(drive.poses[0]), FloorPlanParameters())
    assert {pixel_at(plan, x, 2.9) for x in np.arange(2.5, 7.5, 0.1)} == {FREE}
    assert OCCUPIED in {
        pixel_at(plan, x, 3.7) for x in (5.9, 5.95, 6.0, 6.05)
    }  # the step beside it


def test_a_hand_held_camera_gets_an_upright_map():
    start = planar_pose(2.2, 2.2, 0.3, z=0.7)
    swings = [
        np.array([0.02 * i, 0, 0.2 * np.sin(i / 5), 0.1 * np.cos(i / 4), 0.3, 0]) for i in range(30)
    ]
    drive = Drive(
        scenes.flat(),
        [T @ moved(np.eye(4), s) for T, s in zip(turning(start, 30), swings, strict=True)],
    )
    frames = [replace(f, T_odom_base=None, T_base_sensor=np.eye(4)) for f in drive.frames()]
    ndt, trajectory, _ = map_by_itself(frames, {})
    assert np.abs(trajectory.poses[:, 2] - drive.groundtruth().poses[:, 2]).max() < 0.02
    assert ndt.survey.calibration is None


@pytest.mark.parametrize("optics", [KINECT, STEREO], ids=["structured light", "stereo"])
def test_near_views_sharpen_a_wall(optics):
    scene = np.vstack([scenes.floor(6, 6), scenes.wall((5.03, 0), (5.03, 6))])
    settings = STEREO_SETTINGS if optics is STEREO else {}

    def gaps(*stands):
        robot = replace(Robot.random(7, optics), mount_error=np.zeros(6))
        drive = Drive(
            scene,
            [planar_pose(x, 3, 0.02 * i) for x, count in stands for i in range(count)],
            robot=robot,
        )
        means = map_at_poses(drive.frames(), drive.groundtruth(), settings)[0].means
        return np.abs(means[(np.abs(means[:, 1:] - (3, 0.6)) < 0.35).all(axis=1), 0] - 4.97)

    assert gaps((1.2, 20), (3.5, 3)).max() < 0.015 < gaps((1.2, 20)).max()


def test_laps_add_no_keyframes():
    sizes = []
    for laps in (3, 7):
        drive = Drive(scenes.building([[1]]), follow(SQUARE * laps, 0.15, 0.2), width=200)
        mapper = mapped(drive.frames())
        sizes.append(len(mapper.atlas.keyframes))
        assert compared(mapper, drive.groundtruth()).aligned().position_rmse() < 0.02
    assert sizes[1] < 1.15 * sizes[0]


@pytest.mark.parametrize("fault", ["slip", "reset", "blind"])
def test_faults_on_the_way_are_survived_and_told(fault):
    drive = Drive(scenes.flat(), follow([*SQUARE, *SQUARE[:3]]), width=200, robot=Robot.random(8))
    frames = list(drive.frames())
    at = frames[30].T_odom_base
    shift = (
        at @ planar_pose(0.2, 0, 0.15) @ inverse(at) if fault == "slip" else planar_pose(20, 5, 2)
    )
    for i in range(30, 50) if fault == "blind" else ():
        frames[i] = blinded(frames[i])
    for i in range(30, len(frames)) if fault != "blind" else ():
        frames[i] = replace(frames[i], T_odom_base=shift @ frames[i].T_odom_base)
    mapper = mapped(frames)
    assert compared(mapper, drive.groundtruth()).aligned().position_rmse() < 0.03
    [((start, end), _, _)] = mapper.summary().suspect_stretches
    assert 5.5 < start <= end < 10.5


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


def test_a_jump_is_bridged_without_odometry():
    poses = turning(planar_pose(2.0, 2.0, 0.2), 6) + turning(planar_pose(2.6, 1.7, 1.3), 4)
    frames = [replace(frame, T_odom_base=None) for frame in Drive(scenes.flat(), poses).frames()]
    trajectory = map_by_itself(frames, {})[1]
    assert is_near(trajectory.poses[-1], inverse(poses[0]) @ poses[-1] @ MOUNT)
