"""iron_mcl across a restart and a dead camera, on a simulated robot."""

import itertools

import pytest
from helpers import is_near

from benchmarks.simulated import surveyed
from ndt_loc.geometry.transforms import planar_pose
from ndt_loc.io.robot_file import read_robot
from ndt_loc.simulation import scenes
from ndt_loc.simulation.faults import Fault
from ndt_loc.simulation.simulator import MOUNT, Drive, follow

pytestmark = pytest.mark.live


def test_a_restart_among_look_alikes(ros, tmp_path):
    seeds, stand = [[3, 3]], planar_pose(7.5, 3.3, -1.57)
    surveyed(seeds).save(tmp_path / "twins.ndt")
    frames = Drive(scenes.building(seeds), [stand] * 4).frames()
    ros.start("ndt_mapper", mapping=False, map_file=str(tmp_path / "twins.ndt"))
    level = {"robot_model_type": "differential", "last_pose_file": str(tmp_path / "pose")}
    given = {
        "set_initial_pose": True,
        "initial_pose.x": 7.5,
        "initial_pose.y": 3.3,
        "initial_pose.yaw": -1.57,
    }
    process = ros.start("iron_mcl", **level, **given)
    ros.drive([next(frames)])
    ros.until(lambda: (tmp_path / "pose").exists())
    for settings in ({"remember_pose": False}, {"use_sim_time": True}):
        process.kill()
        process, frame = ros.start("iron_mcl", **level, **settings), next(frames)
        ros.repeat(
            lambda frame=frame: ros.player.publish(frame),
            lambda: "ambiguous" in ros.status("iron_mcl"),
        )
    process.kill()
    ros.start("iron_mcl", **level)
    assert is_near(ros.drive([next(frames)]), stand)


def test_the_mapper_dies_while_the_robot_drives_on(ros, flat_map_file):
    drive = Drive(scenes.flat(), follow(scenes.FLAT_TEST_ROUTE))
    mapper = ros.start("ndt_mapper", mapping=False, map_file=str(flat_map_file))
    ros.start("iron_mcl", robot_model_type="differential")
    ros.drive([drive.frame(0), drive.frame(1)])
    mapper.kill()
    parked = drive.frame(1)
    ros.repeat(
        lambda: ros.player.publish_context(parked),
        lambda: ros.status("iron_mcl", "state") == "degraded",
    )
    assert "no views come" in ros.status("iron_mcl")
    frames = itertools.cycle([drive.frame(i) for i in range(2, 60)])
    ros.repeat(
        lambda: ros.player.publish_context(next(frames)),
        lambda: ros.status("iron_mcl", "state") == "lost",
    )
    assert "no view has fixed the position" in ros.log
    sent = len(ros.map_to_odom)
    ros.watcher.status.clear()
    ros.until(lambda: ros.status("iron_mcl"))
    assert len(ros.map_to_odom) <= sent + 1


def test_a_knocked_camera_is_reported_and_known_at_the_next_start(ros, flat_map_file, tmp_path):
    knock = Fault("knock", size=0.17, variant=True)
    drive = Drive(scenes.flat(), follow(scenes.FLAT_TEST_ROUTE)[:66], fault=knock)
    ros.start("ndt_mapper", mapping=False, map_file=str(flat_map_file))
    own = {"robot_model_type": "differential", "robot_file": str(tmp_path / "own.robot")}
    process = ros.start("iron_mcl", **own)
    ros.drive(map(drive.frame, range(65)))
    ros.until(lambda: "the camera has been knocked" in ros.log)
    process.terminate()
    assert process.wait() == 0
    ros.start("iron_mcl", **own)
    (camera,) = read_robot(tmp_path / "own.robot").values()
    assert is_near(camera.mount, knock.knocked(MOUNT, 0.0))
    assert is_near(ros.drive([drive.frame(65)]), drive.poses[65])
