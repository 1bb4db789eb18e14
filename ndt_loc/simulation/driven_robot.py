"""A simulated differential-drive robot that goes where it is told."""

import math

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import compose, planar_pose
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.frame import DepthImage
from ndt_loc.simulation.mesh_world import MeshWorld
from ndt_loc.simulation.render import camera_of_width, sensed
from ndt_loc.simulation.simulator import Robot

RADIUS = 0.2  # m
_TOP_SPEEDS = np.array([0.7, 1.8])  # m/s and rad/s
_ACCELERATIONS = np.array([2.5, 4.0])
_WHEEL_NOISE = 0.01  # per root metre, and per root radian
_WIDTH = 320


class DrivenRobot:
    def __init__(self, world: MeshWorld, seed: int = 0) -> None:
        self.world, self.robot, self._rng = world, Robot(), np.random.default_rng(seed)
        self._camera_rng = np.random.default_rng([seed, 1])
        self.pose, self.odometry = world.home, np.eye(4)
        self.speeds = np.zeros(2)  # forward, and to the left about z
        self.collisions, self._is_touching = 0, False

    def advance(self, wanted_speeds: Array, seconds: float) -> None:
        """An obstacle stops it dead."""
        wanted, most = wanted_speeds.clip(-_TOP_SPEEDS, _TOP_SPEEDS), _ACCELERATIONS * seconds
        self.speeds = self.speeds + (wanted - self.speeds).clip(-most, most)
        travel, turn = self.speeds * seconds
        room = self.world.clearance((self.pose @ _arc(travel, turn))[:2, 3])
        hits = bool(room < min(RADIUS, self.world.clearance(self.pose[:2, 3])))
        self.collisions += hits and not self._is_touching
        self._is_touching = hits or (self._is_touching and bool(room < 1.1 * RADIUS))
        if hits:
            travel, self.speeds = 0.0, self.speeds * (0, 1)
        self.pose, robot = compose(self.pose, _arc(travel, turn)), self.robot
        slips = _WHEEL_NOISE * np.sqrt(np.abs([travel, turn])) * self._rng.normal(size=2)
        felt = travel * robot.travel_bias, turn * robot.turn_bias + travel * robot.veer
        self.odometry = compose(self.odometry, _arc(*(felt + slips)))

    def carry_to(self, x: float, y: float, yaw: float) -> None:
        """To a pose in the frame of the world's home. The wheels notice nothing."""
        pose = self.world.home @ planar_pose(x, y, yaw)
        if not (np.isfinite(pose).all() and self.world.clearance(pose[:2, 3]) >= RADIUS):
            raise InputError(f"the robot does not fit at x = {x:.2f}, y = {y:.2f}")
        self.pose = pose

    def look(self, pose: Array) -> DepthImage:
        """From a pose of the base. It may run beside `advance`, in another thread."""
        camera, shape = camera_of_width(_WIDTH, self.robot.optics)
        exact = self.world.depths(pose @ self.robot.mount, camera, shape)
        return sensed(exact, camera, self._camera_rng, self.robot.optics)


def _arc(travel: float, turn: float) -> Array:
    return planar_pose(travel * math.cos(turn / 2), travel * math.sin(turn / 2), turn)
