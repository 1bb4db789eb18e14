"""The scan, the simulated robot that obeys commands, and what launch files make of Nav2's files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

from ndt_loc import InputError
from ndt_loc.geometry.transforms import between, planar_pose, translation
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.mapping.frames.obstacle_scan import BEAMS, ObstacleScan, nearest_in_beams
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.nodes import launch_settings
from ndt_loc.nodes.launch_settings import UNSUPERVISED
from ndt_loc.simulation import scenes
from ndt_loc.simulation.driven_robot import RADIUS, DrivenRobot
from ndt_loc.simulation.mesh_world import MeshWorld, mesh_of_solids
from ndt_loc.simulation.render import KINECT, camera_of_width, cast_rays
from ndt_loc.simulation.simulator import MOUNT, Drive, Robot, follow

AHEAD = BEAMS // 2
HALL = np.vstack([scenes.floor(6, 4), scenes.wall((5.06, 0), (5.06, 4))])
OURS = launch_settings.sections_of(
    launch_settings.read_tree(Path(__file__).parents[1] / "config" / "nav2_params.yaml")
)


def scans(frames, **heights):
    scan, front_end = ObstacleScan(), FrontEnd(warn=lambda _: None)
    return [scan.ranges(front_end.process(f), FloorPlanParameters(**heights)) for f in frames]


def test_each_beam_gets_the_point_that_sorting_finds():
    points = np.random.default_rng(0).normal(size=(4000, 3))
    beams = np.rint((np.arctan2(points[:, 1], points[:, 0]) + np.pi) * BEAMS / (2 * np.pi)) % BEAMS
    order = np.argsort(np.hypot(*points[:, :2].T))
    plain = [[*order[beams[order] == beam], -1, -1, -1][2] for beam in range(BEAMS)]
    assert nearest_in_beams(points, 3).tolist() == plain


@pytest.mark.parametrize(("tilt", "base_height"), [(0, 0.0), (-4, 0.0), (4, 0.15)])
def test_the_scan_sees_a_table_top_and_no_floor(tilt, base_height):
    robot, raised = (
        Robot(mount_error=np.radians([0, 0, 0, 0, tilt, 0])),
        translation([0, 0, base_height]),
    )
    top = scenes.box(3.0, 2.0, 0.7, 1.0, 0.6, 0.04)
    frame = Drive(np.vstack([HALL, top]), [planar_pose(1, 2, 0)], robot=robot).frame(0)
    frame = replace(frame, T_odom_base=raised, T_base_sensor=between(raised, MOUNT))
    (ranges,), (underneath,) = scans([frame]), scans([frame], max_obstacle_height=0.6)
    assert ranges[AHEAD] == pytest.approx(1.5, abs=0.04) and underneath[AHEAD] == pytest.approx(
        4.0, abs=0.15
    )
    assert (
        np.isnan(ranges[: AHEAD - 80]).all()
        and np.nanmin(ranges) > 1.45
        and np.nanmin(underneath) > 3.8
    )


def test_a_low_obstacle_stays_in_the_scan_below_the_view_and_goes_when_it_is_seen_to():
    box, poses = scenes.box(2.6, 2.0, 0, 0.2, 0.4, 0.2), follow([(1.0, 2.0), (2.2, 2.0)])
    near = scans(Drive(np.vstack([HALL, box]), poses).frames())[-1]
    assert near[AHEAD - 8 : AHEAD + 8].min() == pytest.approx(0.4, abs=0.05)
    taken_away = Drive(HALL, [poses[2]] * 2, movers=lambda index: box[: 1 - index])
    assert [round(ranges[AHEAD]) for ranges in scans(taken_away.frames())] == [1, 4]


@pytest.fixture(scope="module")
def world():
    return MeshWorld(*mesh_of_solids(np.vstack([scenes.flat(), scenes.ramp(7.5, 2.5, 1, 1, 0.3)])))


def test_a_mesh_is_drawn_as_its_solids_are(world):
    camera, shape = camera_of_width(160, KINECT)
    solids = np.vstack([scenes.flat(), scenes.ramp(7.5, 2.5, 1, 1, 0.3)])
    for pose in (planar_pose(2.5, 2.5, 1.0), planar_pose(5.8, 2.4, 0.1)):
        exact = cast_rays(
            solids, pose @ MOUNT, (camera.fx, camera.fy, camera.cx, camera.cy), *shape
        )
        drawn = world.depths(pose @ MOUNT, camera, shape)
        assert np.mean(np.abs(drawn - exact)[exact < 5] < 0.01) > 0.995


def test_the_driven_robot_obeys_drifts_and_bumps(world):
    robot = DrivenRobot(world)
    assert abs(world.home[2, 3]) < 0.01 and world.clearance(world.home[:2, 3]) >= 0.7
    for _ in range(20):
        robot.advance(np.array([0.2, 0.5]), 0.05)
    true = between(world.home, robot.pose)
    assert np.hypot(*true[:2, 3]) == pytest.approx(0.19, abs=0.01) and robot.collisions == 0
    assert 0.001 < np.abs(robot.odometry - true).max() < 0.04
    for _ in range(400):
        robot.advance(np.array([0.5, 0.0]), 0.05)
    assert robot.collisions == 1 and RADIUS <= world.clearance(robot.pose[:2, 3]) < RADIUS + 0.03
    with pytest.raises(InputError, match="does not fit"):
        robot.carry_to(-world.home[0, 3], 0.0, 0.0)


def test_amcls_section_sets_up_our_nodes():
    amcl = yaml.safe_load(
        """
        robot: {amcl: {ros__parameters: {
            alpha1: 0.1, base_frame_id: base_footprint,
            robot_model_type: "nav2_amcl::OmniMotionModel",
            z_short: 0.05, laser_max_range: 100.0, set_initial_pose: true, initial_pose: {x: 1.0}}}}
        """
    )
    ours, unused = launch_settings.from_nav2(launch_settings.sections_of(amcl))
    assert ours["ndt_mapper"] == {"base_frame_id": "base_footprint"} and unused == [
        "z_short",
        "laser_max_range",
    ]
    assert ours["iron_mcl"] == {
        "alpha1": 0.1, "robot_model_type": "nav2_amcl::OmniMotionModel", "set_initial_pose": True,
        "initial_pose.x": 1.0,
    }  # fmt: skip
    assert launch_settings.from_nav2(OURS)[0]["iron_mcl"]["robot_model_type"] == "differential"
    assert launch_settings.from_nav2({"ndt_mapper": {"cell_size": 0.2}}) == ({}, [])


@pytest.mark.parametrize(
    "without",
    [
        (),
        ("collision_monitor",),
        ("velocity_smoother",),
        ("collision_monitor", "velocity_smoother"),
    ],
)
def test_every_command_of_nav2_ends_at_the_supervisor(without):
    sections = {name: own for name, own in OURS.items() if name not in without}
    servers = {server.name: server for server in launch_settings.nav2_servers(sections)[0]}
    for driver in ("controller_server", "behavior_server"):
        topic = dict(servers[driver].remappings)["cmd_vel"]
        if smoother := servers.get("velocity_smoother"):
            assert dict(smoother.remappings)["cmd_vel"] == topic
            topic = dict(smoother.remappings)["cmd_vel_smoothed"]
        if monitor := servers.get("collision_monitor"):
            assert topic == sections["collision_monitor"]["cmd_vel_in_topic"]
            topic = monitor.parameters["cmd_vel_out_topic"]
        assert topic == UNSUPERVISED


def test_mistakes_in_launch_arguments_are_named(tmp_path):
    (tmp_path / "flat.yaml").write_text("alpha1: 0.2")
    for mistake, cause in [
        (lambda: launch_settings.check_map("localization", "", {}), "needs map:="),
        (lambda: launch_settings.check_map("localization", "hmoe.ndt", {}), "does not exist"),
        (lambda: launch_settings.check_map("mapping", "home.yaml", {}), "2D grid"),
        (lambda: launch_settings.read_tree(tmp_path / "none.yaml"), "No such file"),
        (lambda: launch_settings.read_tree(tmp_path / "flat.yaml"), "ros__parameters"),
        (lambda: launch_settings.nav2_servers({"amcl": {}}), "no section controller_server"),
    ]:
        with pytest.raises(InputError, match=cause):
            mistake()
