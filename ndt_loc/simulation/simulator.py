"""A simulated wheeled robot with a depth camera and drifting odometry."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ndt_loc.geometry.transforms import (
    interpolate,
    inverse,
    moved,
    place,
    planar_pose,
    pose_distance,
    pose_from_row,
    yaw_of,
)
from ndt_loc.geometry.types import Array
from ndt_loc.io.recordings.recording import Recording
from ndt_loc.io.trajectory import Trajectory
from ndt_loc.ndt.frame import Frame
from ndt_loc.simulation.faults import Fault
from ndt_loc.simulation.render import KINECT, Optics, render_depth
from ndt_loc.simulation.scenes import Point

_LEVEL_CAMERA = pose_from_row([0.1, 0.0, 0.6, -0.5, 0.5, -0.5, 0.5])
MOUNT = moved(_LEVEL_CAMERA, np.array([0, 0, 0, 0, math.radians(8), 0]))  # T_base_camera
_START_TIME = 1000.0
_FLOOR_WAVES = np.array([[0.9, -0.5], [0.35, 1.1]])  # rad/m, by which grip and pivot change


@dataclass(frozen=True)
class Robot:
    """How a robot differs from what it says of itself."""

    stated_mount: Array = field(default_factory=lambda: MOUNT)
    mount_error: Array = field(default_factory=lambda: np.zeros(6))
    delay: float = 0.0  # seconds by which odometry lags
    travel_bias: float = 1.03  # reported over true
    turn_bias: float = 1.02
    veer: float = 0.015  # radians a metre
    wheel_noise: float = 0.05  # of each step
    sway: float = 0.0  # standard deviation of roll and pitch
    optics: Optics = KINECT
    skid: float = 0.0  # spread from place to place of the turns' error, and of the pivot in metres
    side_bias: float = 1.0  # of sideways travel, over that of travel

    @staticmethod
    def random(seed: int, optics: Optics = KINECT) -> "Robot":
        """An ordinary one, with its camera anywhere from low and level to high and tilted."""
        rng = np.random.default_rng(seed)
        stated = np.array(
            [rng.uniform(-0.1, 0.1), 0, rng.uniform(-0.2, 0.3), 0, rng.uniform(0, 0.25), 0]
        )
        waves = rng.uniform((0.0004, -7, -7, 0), (0.0012, 7, 7, math.tau), (4, 4))
        return Robot(
            moved(_LEVEL_CAMERA, stated),
            rng.uniform(-1, 1, 6) * np.repeat([0.015, 0.03], 3),
            rng.uniform(-0.03, 0.08),
            travel_bias=1 + rng.uniform(-0.03, 0.03),
            turn_bias=1 + rng.uniform(-0.03, 0.03),
            veer=rng.uniform(-0.015, 0.015),
            wheel_noise=rng.uniform(0.02, 0.06),
            sway=rng.uniform(0.002, 0.008),
            optics=optics._replace(distortion=tuple(map(tuple, waves.tolist()))),
        )

    @property
    def mount(self) -> Array:
        return moved(self.stated_mount, self.mount_error)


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
    robot: Robot = field(default_factory=Robot)
    fault: Fault = field(default_factory=Fault)

    def __len__(self) -> int:
        return len(self.poses)

    def frames(self) -> Iterator[Frame]:
        return map(self.frame, range(len(self)))

    def frame(self, index: int) -> Frame:
        time, shown = index / self.rate, index
        if self.fault.is_on("freeze", time):
            shown = max(math.ceil(self.fault.start * self.rate) - 1, 0)
        scene = np.vstack([self.scene, self.movers(shown)]) if self.movers else self.scene
        rng = np.random.default_rng([self.seed, shown])
        depth = render_depth(scene, self._cameras[shown], self.width, rng, self.robot.optics)
        if self.fault.is_on("blindness", time):
            depth.pixels[:] = 0
        return Frame(self.stamp(index), depth, self.odometry[index], self.robot.stated_mount)

    def stamp(self, index: int) -> float:
        return _START_TIME + index / self.rate

    def groundtruth(self) -> Trajectory:
        return Trajectory([self.stamp(i) for i in range(len(self))], self._cameras)

    @cached_property
    def _cameras(self) -> Array:
        shocks = np.random.default_rng([self.seed, len(self), 1]).normal(size=(len(self) + 2, 6))
        tilts = (
            (shocks[:-2] + shocks[1:-1] + shocks[2:])
            * (0, 0, 0, 1, 1, 0)
            * self.robot.sway
            / 3**0.5
        )
        mounts = [self.fault.knocked(self.robot.mount, i / self.rate) for i in range(len(self))]
        return np.array(self.poses) @ place(np.eye(4), tilts) @ mounts

    def _lagging(self, index: int) -> Array:
        delay = self.robot.delay
        if self.fault.is_on("lateness", index / self.rate):
            delay += min(abs(self.fault.size), 0.5 * (index / self.rate - self.fault.start))
        time = min(max(index - delay * self.rate, 0), len(self) - 1)
        before, share = int(time), time % 1
        if share and pose_distance(self.poses[before], self.poses[before + 1])[0] > 1.0:
            before, share = round(time), 0.0  # it is carried in no time
        return (
            interpolate(self.poses[before], self.poses[before + 1], share)
            if share
            else self.poses[before]
        )

    @cached_property
    def odometry(self) -> list[Array]:
        rng, poses = np.random.default_rng(self.seed), [np.eye(4)]
        robot, noise = self.robot, self.robot.wheel_noise
        steps = itertools.pairwise(map(self._lagging, range(len(self))))
        for index, (before, after) in enumerate(steps, 1):
            carried = pose_distance(before, after)[0] > 1.0
            step = np.eye(4) if carried else inverse(before) @ after
            x, y = step[:2, 3] * (robot.travel_bias + noise * rng.normal())
            veer = math.hypot(x, y) * (robot.veer + noise * rng.normal())
            grip, pivot = robot.skid * math.sqrt(2) * np.sin(_FLOOR_WAVES @ after[:2, 3])
            y = y * robot.side_bias + pivot * yaw_of(step)
            turn = yaw_of(step) * (robot.turn_bias + grip + noise * rng.normal()) + veer
            counted = self.fault.counted(np.array([x, y, turn]), index / self.rate, 1 / self.rate)
            poses.append(poses[-1] @ planar_pose(*counted))
        return [self.fault.filtered(T, i / self.rate) for i, T in enumerate(poses)]
