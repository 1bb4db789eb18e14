"""A simulated robot on ROS topics: it obeys cmd_vel, and publishes as a base and a camera do."""

import time
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import UInt32
from tf2_msgs.msg import TFMessage

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import between, yaw_of
from ndt_loc.geometry.types import Array
from ndt_loc.nodes.common.conversions import header, matrix_of, pose_message, stamped_transform
from ndt_loc.nodes.common.managed import LATCHED
from ndt_loc.nodes.common.worker import Worker
from ndt_loc.ros_tools.player import SENSOR_FRAME, camera_info, image_message
from ndt_loc.simulation.driven_robot import DrivenRobot

_STEP = 1 / 30  # seconds, as are the following
_COMMAND_TIMEOUT = 0.5
_LONGEST_STEP = 0.1  # a machine that stalls must not fling the robot through a wall
_STEPS_A_FRAME = 3


class Simulator:
    """Ground truth is in the frame of the world's home, which is that of a map begun there."""

    def __init__(self, node: Node, robot: DrivenRobot, stamped: bool) -> None:
        self._node, self._robot = node, robot
        self._command, self._stepped_at, self._steps = (np.zeros(2), 0.0), time.monotonic(), 0
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._odometry = node.create_publisher(Odometry, "odom", 10)
        self._images = node.create_publisher(Image, "depth/image", 5)
        self._infos = node.create_publisher(CameraInfo, "depth/camera_info", 5)
        self._truth = node.create_publisher(PoseStamped, "groundtruth/pose", 10)
        self._collisions = node.create_publisher(UInt32, "groundtruth/collisions", LATCHED)
        self._collisions.publish(UInt32())
        now, mount = node.get_clock().now().to_msg(), robot.robot.stated_mount
        links = [(np.eye(4), "base_footprint"), (mount, SENSOR_FRAME)]
        node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
            TFMessage(transforms=[stamped_transform(T, now, "base_link", to) for T, to in links])
        )
        node.create_subscription(TwistStamped if stamped else Twist, "cmd_vel", self._obey, 1)
        node.create_subscription(PoseStamped, "carry_to", self._carry, 1)
        self.camera = Worker(lambda error: node.get_logger().error(str(error)))
        node.create_timer(_STEP, self._step)

    def _obey(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        self._command = np.nan_to_num([twist.linear.x, twist.angular.z]), time.monotonic()

    def _carry(self, message: PoseStamped) -> None:
        try:
            x, y = (T := matrix_of(message.pose))[:2, 3]
            self._robot.carry_to(x, y, yaw_of(T))
            self._node.get_logger().info(f"carried to x = {x:.2f}, y = {y:.2f}")
        except InputError as error:
            self._node.get_logger().warning(str(error))

    def _step(self) -> None:
        robot, now, stamp = self._robot, time.monotonic(), self._node.get_clock().now().to_msg()
        (speeds, given_at), collisions = self._command, robot.collisions
        seconds, self._stepped_at = min(now - self._stepped_at, _LONGEST_STEP), now
        robot.advance(speeds * (now - given_at < _COMMAND_TIMEOUT), seconds)
        if robot.collisions > collisions:
            self._node.get_logger().warning("the robot has bumped into something")
            self._collisions.publish(UInt32(data=robot.collisions))
        link = stamped_transform(robot.odometry, stamp, "odom", "base_link")
        self._tf.publish(TFMessage(transforms=[link]))
        odometry = Odometry(header=link.header, child_frame_id="base_link")
        odometry.pose.pose = pose_message(robot.odometry)
        odometry.twist.twist.linear.x, odometry.twist.twist.angular.z = robot.speeds.tolist()
        self._odometry.publish(odometry)
        truth = pose_message(between(robot.world.home, robot.pose))
        self._truth.publish(PoseStamped(header=header(stamp, "map"), pose=truth))
        if self._steps % _STEPS_A_FRAME == 0:
            self.camera.offer(partial(self._take_frame, robot.pose, stamp))
        self._steps += 1

    def _take_frame(self, pose: Array, stamp: Any) -> None:
        depth, head = self._robot.look(pose), header(stamp, SENSOR_FRAME)
        self._infos.publish(camera_info(depth, head))
        self._images.publish(image_message(depth, head))
