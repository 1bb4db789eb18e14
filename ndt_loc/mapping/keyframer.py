"""Turning a stream of frames into keyframes: the mapper's quick part, which sees every frame."""

import math
from collections import deque

import numpy as np

from ndt_loc.geometry.transforms import between, inverse, rotate_covariance, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.mapping import unknowns
from ndt_loc.mapping.follower import Follower, Step, sensor_step
from ndt_loc.mapping.front_end import View
from ndt_loc.mapping.keyframe import Keyframe, is_bare_camera
from ndt_loc.mapping.wheels import MOST_DELAY, STANDSTILL, OdometryLog
from ndt_loc.ndt.sensor import SensorModel
from ndt_loc.registration.guided import odometry_jumped
from ndt_loc.registration.view_fit import Placed

_SAMPLES = 9000  # points that a keyframe keeps for the map
_MAX_SPEED = 1.0  # of the sensor's range, per second; faster odometry has jumped
_JUMP_COVARIANCE = np.diag([0.1, 0.1, 0.02, 0.02, 0.02, 0.1]) ** 2
_LEVEL = math.cos(math.radians(2.5))
_MOST_CLIMB = 0.01  # of the way, for odometry that counts as level
_ROUTE_STEP = 0.01  # of the sensor's range
JUMPED = "odometry jumped"
GAP = "no frames came while the robot drove"
_LONGEST_STEP = 0.4  # of the sensor's range: views further apart share too little


class Keyframer:
    def __init__(self, sensor: SensorModel) -> None:
        self._sensor, self._follower = sensor, Follower(sensor)
        self._log, self._stretch = OdometryLog(), STANDSTILL
        # The last frame's stamp, odometry, mount and lead.
        self._previous: tuple[float, Array, Array, Array] | None = None
        self._waiting: deque[Keyframe] = deque()
        self._route: list[Array] = []
        self._doubt, self._level_frames, self._frames = "", 0, 0
        self.latest: Keyframe | None = None

    def add(self, view: View, estimate: unknowns.Estimate, observe: bool) -> Array:
        """Returns the sensor's pose on `latest`, which may now be this frame. With `observe`, a
        keyframe carries what a localizer needs."""
        assert view.odometry is not None
        stamp, patches, odometry = view.frame.stamp, view.patches, view.odometry
        wheeled, mount = self._is_wheeled(view, odometry), estimate.mount(view.frame.T_base_sensor)
        step = self._move(view, odometry, mount, estimate, wheeled)
        near = patches.nearest[patches.nearest < self._sensor.max_range]
        depth = max(
            float(near.mean()) if len(near) else self._sensor.max_range / 2,
            0.1 * self._sensor.max_range,
        )
        placed = Placed(patches, np.eye(4), estimate.distortion)
        up = mount[2, :3] if wheeled else None
        T, patches, is_new, doubt = self._follower.follow(stamp, placed, depth, step, up)
        self._doubt = doubt or self._doubt
        self._note_route(T, mount, wheeled)
        if not (is_new or self._doubt):
            return T
        number, stated = self.latest.number + 1 if self.latest else 1, view.frame.T_base_sensor
        samples = view.samples(_SAMPLES)
        if self.latest:
            tracked = estimate.mount(self.latest.mount) @ T @ inverse(mount)
            self._stretch = self._stretch.as_tracked(tracked)
        self.latest = Keyframe(
            number,
            stamp,
            patches,
            samples,
            depth,
            stated,
            odometry,
            self._stretch,
            T,
            wheeled,
            self._doubt,
        )
        self.latest.route = transform_points(inverse(T), np.array(self._route).reshape(-1, 3))
        self.latest.observation = view.observation if observe else None
        self._follower.start_from(self.latest)
        self._waiting.append(self.latest)
        self._stretch, self._route, self._doubt = STANDSTILL, [], ""
        return np.eye(4)

    @property
    def T_odom_sensor(self) -> Array:
        """At the last frame, as calibrated."""
        assert self._previous
        _, odometry, mount, lead = self._previous
        return odometry @ lead @ mount

    def ready(self, everything: bool = False) -> list[Keyframe]:
        """Keyframes wait for the odometry just after them, which a delay makes theirs."""
        keyframes = []
        while self._waiting and self._previous:
            keyframe = self._waiting[0]
            if not everything and abs(self._previous[0] - keyframe.stamp) < 1.2 * MOST_DELAY:
                break
            if self._log.holds(keyframe.stamp):
                keyframe.surroundings = self._log.around(keyframe.stamp, keyframe.odometry)
            keyframes.append(self._waiting.popleft())
        return keyframes

    def _is_wheeled(self, view: View, odometry: Array) -> bool:
        """A drone may fly level for a moment, and a robot with an IMU is not level on a ramp."""
        way = odometry[:3, 3] - (self.latest.odometry if self.latest else odometry)[:3, 3]
        level = odometry[2, 2] > _LEVEL and abs(way[2]) < 0.001 + _MOST_CLIMB * math.hypot(*way[:2])
        level = level and view.odometry_covariance is None
        level = level and not is_bare_camera(view.patches, view.frame.T_base_sensor)
        self._level_frames, self._frames = self._level_frames + level, self._frames + 1
        return bool(level) and 2 * self._level_frames > self._frames

    def _move(
        self, view: View, odometry: Array, mount: Array, estimate: unknowns.Estimate, wheeled: bool
    ) -> Step:
        stamp, known, previous = view.frame.stamp, view.odometry_covariance, self._previous
        step = between(previous[1], odometry) if previous else np.eye(4)
        if known is not None:
            known = rotate_covariance(inverse(odometry), known)
        elif previous and odometry_jumped(
            step, stamp - previous[0], _MAX_SPEED * self._sensor.max_range
        ):
            step, known, self._doubt = np.eye(4), _JUMP_COVARIANCE, JUMPED
        elif np.linalg.norm(step[:3, 3]) > _LONGEST_STEP * self._sensor.max_range:
            self._doubt = GAP
        if known is not None or (previous and stamp < previous[0]):
            self._log.clear()
        self._log.add(stamp, odometry)
        lead = self._log.ahead(estimate.values[unknowns.DELAY])
        self._previous = stamp, odometry, mount, lead
        if previous is None:
            return Step(step, np.zeros((6, 6)), np.zeros((6, 6)))
        self._stretch = self._stretch.extended(step, known)
        base_step = STANDSTILL.extended(step, known)
        return sensor_step(base_step, (previous[2], mount), (previous[3], lead), estimate, wheeled)

    def _note_route(self, T_keyframe_sensor: Array, mount: Array, wheeled: bool) -> None:
        """Both the base's origin and the floor under the sensor are inside the robot."""
        if wheeled:
            spots = np.array([[0.0, 0.0, 0.0], [mount[0, 3], mount[1, 3], 0.0]])
            spots = transform_points(T_keyframe_sensor @ inverse(mount), spots)
            least = _ROUTE_STEP * self._sensor.max_range
            if not self._route or np.abs(spots - self._route[-1]).max() > least:
                self._route.append(spots)
