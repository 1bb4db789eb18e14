"""Drivers, clocks and users that misbehave, around a simulated robot."""

import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from helpers import is_near

from benchmarks.cameras import rear_camera
from benchmarks.simulated import turning
from ndt_loc import NdtMap
from ndt_loc.geometry.transforms import planar_pose, transform_points
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive

pytestmark = pytest.mark.live
DRIVE = Drive(
    scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 12) + turning(planar_pose(7.4, 2.6, -1), 10)
)


@pytest.fixture
def start(ros, flat_map_file):
    def start(**parameters):
        served = {
            "mapping": False,
            "map_file": str(flat_map_file),
            "robot_model_type": "differential",
        }
        return ros.start("ndt_mapper", "iron_mcl", **served | parameters)

    return start


def test_drivers_that_start_late_restart_and_differ(ros, start):
    from ndt_loc.ros_tools.player import Player, ros_node

    start()
    ros.until(lambda: "nothing publishes /depth/image or /points" in ros.log)
    for number, (clouds, best_effort) in enumerate(
        [(False, True), (False, False), (True, True), (True, False)]
    ):
        with ros_node("driver") as node:
            player = Player(node, clouds, best_effort)
            assert is_near(ros.drive([DRIVE.frame(number)], player.publish), DRIVE.poses[number])


class Driver:
    """A camera with topics and a frame of its own."""

    def __init__(self, ros, folder, frame_id, image="image", encoding=None):
        from sensor_msgs.msg import CameraInfo, Image
        from tf2_msgs.msg import TFMessage

        from ndt_loc.nodes.common.managed import LATCHED

        self.ros, self.frame_id, self.encoding = ros, frame_id, encoding
        self.images = ros.node.create_publisher(Image, f"{folder}/{image}", 5)
        self.infos = ros.node.create_publisher(CameraInfo, f"{folder}/camera_info", 5)
        self.mounts = ros.node.create_publisher(TFMessage, "/tf_static", LATCHED)
        self.tf = ros.node.create_publisher(TFMessage, "/tf", 100)

    def publish(self, frame, late=0.0):
        from tf2_msgs.msg import TFMessage

        from ndt_loc.nodes.common.conversions import header, stamped_transform, time_message
        from ndt_loc.ros_tools.player import camera_info, image_message

        now, head = (
            time_message(frame.stamp),
            header(time_message(frame.stamp + late), self.frame_id),
        )
        for publisher, link in (
            (self.mounts, (frame.T_base_sensor, now, "base_link", self.frame_id)),
            (self.tf, (frame.T_odom_base, now, "odom", "base_link")),
        ):
            publisher.publish(TFMessage(transforms=[stamped_transform(*link)]))
        image = image_message(frame.data, head)
        image.encoding = self.encoding or image.encoding
        self.infos.publish(camera_info(frame.data, head))
        self.images.publish(image)


def test_two_cameras_are_found_by_type_and_map_together(ros, tmp_path):
    from ndt_loc_interfaces.msg import LocalMap
    from ndt_loc_interfaces.srv import SaveMap

    front = Drive(scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 12), width=200)
    drives = {"front": front, "rear": rear_camera(front, 1)}
    drivers = {name: Driver(ros, f"/{name}/depth_raw", name) for name in drives}
    infrared = Driver(ros, "/front/ir", "front", encoding="mono16")
    heard = ros.collect(LocalMap, "local_map")
    ros.start("ndt_mapper", map_file=str(tmp_path / "m.ndt"))
    for index in range(len(front)):
        frames = {name: drive.frame(index) for name, drive in drives.items()}
        wanted = {(name, frame.stamp) for name, frame in frames.items()}
        ros.repeat(
            lambda frames=frames: [drivers[name].publish(frames[name]) for name in drivers],
            lambda wanted=wanted: wanted <= {(m.header.frame_id, ros.stamp_of(m)) for m in heard},
        )
    assert infrared.images.get_subscription_count() == 0
    assert "camera rear" in ros.call(SaveMap, "save_map").message
    means = transform_points(front.poses[0], NdtMap.load(tmp_path / "m.ndt").surfaces.means)
    for axis in range(2):  # the two walls that only the rear camera faced
        wall = means[
            (means[:, axis] < 0.2) & (means[:, 1 - axis] > 0.3) & (means[:, 2] > 1.3), axis
        ]
        assert len(wall) > 20 and abs(np.median(wall) - 0.05) < 0.06
    ros.repeat(
        lambda: drivers["front"].publish(front.frame(11)),
        lambda: "no frames on /rear/depth_raw/image" in ros.status("ndt_mapper"),
    )


def test_clocks_that_differ_are_named_and_the_check_says_so_too(ros, start):
    from rosgraph_msgs.msg import Clock

    start()
    driver, frame = Driver(ros, "/camera/depth", "optical"), DRIVE.frame(0)
    ros.node.create_publisher(Clock, "/clock", 1)
    ros.repeat(
        lambda: driver.publish(frame, late=4300.0),
        lambda: "4300.00 s ahead of odometry's" in ros.log and "set use_sim_time" in ros.log,
    )
    command = [sys.executable, "-m", "ndt_loc", "check", "--seconds", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as check:
        ros.repeat(
            lambda: driver.publish(replace(frame, stamp=time.time()), late=-0.5),
            lambda: check.poll() is not None,
        )
        report = check.stdout.read()
    assert check.returncode == 1 and "s behind odometry's" in report, report
    assert "ok      topics: /camera/depth/image" in report and "0.60 m above the floor" in report


def test_a_flood_of_frames_and_empty_ones(ros, start):
    start()
    ros.drive([DRIVE.frame(0)])
    large = replace(DRIVE, width=1280).frame(1)

    def flood():
        for _ in range(10):
            ros.player.publish(replace(large, stamp=large.stamp + 0.001, T_odom_base=None))

    ros.repeat(flood, lambda: int(ros.status("ndt_mapper", "frames dropped")) > 0)
    blank = DRIVE.frame(2)
    blank = replace(
        blank, data=blank.data._replace(pixels=np.full((240, 320), np.nan, "f4"), unit=1.0)
    )
    assert is_near(ros.drive([blank, DRIVE.frame(3)]), DRIVE.poses[3])


def test_a_cold_start_a_kidnapping_and_a_looped_bag(ros, start):
    from std_srvs.srv import Empty

    start(use_sim_time=True)
    frames = list(DRIVE.frames())
    assert is_near(ros.drive(frames[:12]), DRIVE.poses[11])
    ros.feed(frames[12:])
    assert is_near(ros.drive(frames[-1:]), DRIVE.poses[-1], 0.1)
    for stamp, pose in ros.poses:
        assert is_near(pose, DRIVE.poses[round((stamp - DRIVE.stamp(0)) * DRIVE.rate)], 0.1)
    earlier = [replace(frame, stamp=frame.stamp - 30) for frame in frames[:4]]
    ros.feed(earlier[:-1])
    assert is_near(ros.drive(earlier[-1:]), DRIVE.poses[3])
    ros.until(lambda: abs(ros.map_to_odom[-1][0] - earlier[-1].stamp - 1.0) < 0.01)
    ros.call(Empty, "reinitialize_global_localization")
    assert is_near(ros.drive(frames[4:6]), DRIVE.poses[5])


def test_odometry_that_lags_and_a_fast_clock(ros, start):
    """Each frame is newer than the last odometry, which is only on its topic."""
    from nav_msgs.msg import Odometry
    from rosgraph_msgs.msg import Clock

    from ndt_loc.nodes.common.conversions import header, pose_message, time_message

    start(use_sim_time=True, odometry_wait=5.0)
    odometry, clock = (
        ros.node.create_publisher(Odometry, "odom", 10),
        ros.node.create_publisher(Clock, "/clock", 10),
    )
    ros.player.publish_context(replace(DRIVE.frame(0), T_odom_base=None))
    ros.player.wait_for_listeners(
        replace(DRIVE.frame(0), T_odom_base=None), ["local_map", "odom"], 60
    )

    def send_odometry(frame, offset):
        message = Odometry(
            header=header(time_message(frame.stamp + offset), "/odom"), child_frame_id="/base_link"
        )
        message.pose.pose = pose_message(frame.T_odom_base @ planar_pose(0, 0, 5 * offset))
        odometry.publish(message)

    for frame in list(DRIVE.frames())[:3]:
        send_odometry(frame, -0.02)
        ros.player.publish(replace(frame, T_odom_base=None))
        for tick in range(200):
            clock.publish(Clock(clock=time_message(frame.stamp + tick / 1000)))
        send_odometry(frame, 0.02)
        ros.until(lambda frame=frame: ros.poses and abs(ros.poses[-1][0] - frame.stamp) < 1e-3)
    now, count = frame.stamp + 0.199, len(ros.map_to_odom)
    ros.until(lambda: len(ros.map_to_odom) > count + 3 and ros.map_to_odom[-1][0] > now + 0.9)
    assert is_near(ros.map_to_odom[-1][1] @ frame.T_odom_base, DRIVE.poses[2], 0.03, 1.5)


def test_initial_poses(ros, flat_map_file):
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from std_msgs.msg import Header
    from tf2_msgs.msg import TFMessage

    from ndt_loc.nodes.common.conversions import (
        pose_with_covariance,
        stamped_transform,
        time_message,
    )
    from ndt_loc.nodes.common.managed import LATCHED

    ros.start("iron_mcl", recovery=False, robot_model_type="differential")
    publisher = ros.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 10)
    T_map_site = planar_pose(5, -3, 1)
    link = stamped_transform(T_map_site, time_message(0), "map", "site")
    ros.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
        TFMessage(transforms=[link])
    )

    def given(T, frame):
        return pose_with_covariance(T, np.zeros((6, 6)), Header(frame_id=frame))

    zero = given(np.eye(4), "map")
    zero.pose.pose.orientation.w = 0.0
    for message, cause in [(zero, "quaternion has length"), (given(np.eye(4), "moon"), "'moon'")]:
        ros.repeat(
            lambda message=message: publisher.publish(message), lambda cause=cause: cause in ros.log
        )
    publisher.publish(
        given(np.linalg.inv(T_map_site) @ planar_pose(0.1, 0.1, 0) @ DRIVE.poses[0], "/site")
    )
    ros.start("ndt_mapper", mapping=False, map_file=str(flat_map_file))
    assert is_near(ros.drive([DRIVE.frame(0), DRIVE.frame(1)]), DRIVE.poses[1])
    ros.until(lambda: ros.map_to_odom)
    assert all(np.isfinite(T).all() for _, T in ros.map_to_odom)


def test_any_node_can_be_killed(ros, flat_map_file):
    settings = {"ndt_mapper": {"mapping": False, "map_file": str(flat_map_file)}, "iron_mcl": {}}
    processes = {kind: ros.start(kind, **parameters) for kind, parameters in settings.items()}
    ros.drive([DRIVE.frame(0)])
    for number, (kind, process) in enumerate(processes.items(), start=1):
        process.kill()
        ros.start(kind, **settings[kind])
        assert is_near(ros.drive([DRIVE.frame(number)]), DRIVE.poses[number])


def test_no_odometry_and_a_mount_from_the_floor(ros, start):
    start(odometry="none", mount="floor")
    frames = [replace(frame, T_odom_base=None, T_base_sensor=np.eye(4)) for frame in DRIVE.frames()]
    assert is_near(ros.drive(frames[:5]) @ planar_pose(-0.1, 0, 0), DRIVE.poses[4])
    assert "mount from the floor" in ros.log
