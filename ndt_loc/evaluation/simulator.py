"""A simulated wheeled robot with a depth camera and drifting odometry."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ndt_loc.evaluation.render import render_depth
from ndt_loc.evaluation.scenes import Point
from ndt_loc.geometry.transforms import (
    inverse,
    moved,
    planar_pose,
    pose_distance,
    pose_from_row,
    yaw_of,
)
from ndt_loc.geometry.types import Array
from ndt_loc.io.recording import Recording
from ndt_loc.io.trajectory import Trajectory
from ndt_loc.ndt.frame import Frame

_LEVEL_CAMERA = pose_from_row([0.1, 0.0, 0.6, -0.5, 0.5, -0.5, 0.5])
MOUNT = moved(_LEVEL_CAMERA, np.array([0, 0, 0, 0, math.radians(8), 0]))  # T_base_camera
_TRAVEL_BIAS, _TURN_BIAS, _VEER = 1.03, 1.02, 0.015  # the last in radians per metre
_NOISE = 0.05  # of each step
_START_TIME = 1000.0


def follow(route: Sequence[Point], travel: float = 0.1, turn: float = 0.15) -> list[Array]:
    """Base poses that turn on the spot towards each point and drive to it, in steps this large."""
    poses: list[Array] = []
    for start, end in zip(route, route[1:], strict=False):
        heading = math.atan2(end[1] - start[1], end[0] - start[0])
        if poses:
            swing = math.remainder(heading - yaw_of(poses[-1]), math.tau)
            remaining = np.linspace(swing, 0, math.ceil(abs(swing) / turn), endpoint=False)
            poses += [planar_pose(*start, heading - angle) for angle in remaining]
        stops = np.linspace(start, end, math.ceil(math.dist(start, end) / travel), endpoint=False)
        poses += [planar_pose(x, y, heading) for x, y in stops]
    return poses


@dataclass
class Drive(Recording):
    """Odometry starts at the identity. Between poses over 1 m apart the robot is carried, and its
    wheels notice nothing."""

    scene: Array
    poses: Sequence[Array]  # the true T_world_base of each frame
    seed: int = 0
    width: int = 320
    rate: float = 5.0
    movers: Callable[[int], Array] | None = None  # solids that are there at one frame only

    def __len__(self) -> int:
        return len(self.poses)

    def frames(self) -> Iterator[Frame]:
        return map(self.frame, range(len(self)))

    def frame(self, index: int) -> Frame:
        scene = np.vstack([self.scene, self.movers(index)]) if self.movers else self.scene
        rng = np.random.default_rng([self.seed, index])
        depth = render_depth(scene, self.poses[index] @ MOUNT, self.width, rng)
        return Frame(self.stamp(index), depth, self.odometry[index], MOUNT)

    def stamp(self, index: int) -> float:
        return _START_TIME + index / self.rate

    def groundtruth(self) -> Trajectory:
        return Trajectory([self.stamp(i) for i in range(len(self))], np.array(self.poses) @ MOUNT)

    @cached_property
    def odometry(self) -> list[Array]:
        rng, poses = np.random.default_rng(self.seed), [np.eye(4)]
        for before, after in zip(self.poses, self.poses[1:], strict=False):
            carried = pose_distance(before, after)[0] > 1.0
            step = np.eye(4) if carried else inverse(before) @ after
            x, y = step[:2, 3] * (_TRAVEL_BIAS + _NOISE * rng.normal())
            veer = math.hypot(x, y) * (_VEER + _NOISE * rng.normal())
            turn = yaw_of(step) * (_TURN_BIAS + _NOISE * rng.normal()) + veer
            poses.append(poses[-1] @ planar_pose(x, y, turn))
        return poses
