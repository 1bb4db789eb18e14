"""Turning a stream of frames into keyframes: the mapper's quick part, which sees every frame."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.view_fit import Placed
from ndt_loc.alignment.with_prior import odometry_jumped
from ndt_loc.geometry.transforms import (
    between,
    compose,
    inverse,
    rotate_covariance,
    transform_points,
)
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.frames.front_end import View
from ndt_loc.mapping.graph import unknowns
from ndt_loc.mapping.keyframes.follower import Follower, Step, sensor_step
from ndt_loc.mapping.keyframes.keyframe import Keyframe, is_bare_camera
from ndt_loc.mapping.keyframes.wheels import MOST_DELAY, STANDSTILL, OdometryLog
from ndt_loc.ndt.patches import Patches
from ndt_loc.ndt.sensor import SensorModel

_SAMPLES = 9000  # points that a keyframe keeps for the map
_MAX_SPEED = 1.0  # of the sensor's range, per second; faster odometry has jumped
_JUMP_COVARIANCE = np.diag([0.1, 0.1, 0.02, 0.02, 0.02, 0.1]) ** 2  # m and rad
_LEVEL = math.cos(math.radians(2.5))  # the most tilt of wheeled odometry
_MOST_CLIMB = 0.01  # of the way, for odometry that counts as level
_ROUTE_STEP = 0.01  # of the sensor's range
JUMPED = "odometry jumped"
GAP = "no frames came while the robot drove"
_LONGEST_STEP = 0.4  # of the sensor's range: views further apart share too little


class _Moment(NamedTuple):
    """The robot at one frame."""

    stamp: float
    odometry: Array
    mount: Array  # as calibrated
    lead: Array  # the base's motion during the camera's delay


@dataclass
class _Track:
    """One camera. Its frames are followed against its own keyframes, as no others overlap them."""

    number: int
    follower: Follower
    log: OdometryLog = field(default_factory=OdometryLog)
    keyframe: int = 0  # its latest
    last: _Moment | None = None
    pose: Array = field(default_factory=lambda: np.eye(4))  # then, on that keyframe


class Keyframer:
    def __init__(self, sensor: SensorModel) -> None:
        self._sensor, self._stretch = sensor, STANDSTILL
        self._tracks: dict[str, _Track] = {}
        self._last: _Moment | None = None  # of any camera
        self._waiting: deque[Keyframe] = deque()
        self._route: list[Array] = []
        self._fault, self._level_frames, self._frames = "", 0, 0
        self.latest: Keyframe | None = None

    def add(self, view: View, estimates: unknowns.Estimate, observe: bool) -> Array:
        """Returns the sensor's pose on `latest`, which may now be this frame. With `observe`, a
        keyframe carries what a localizer needs."""
        assert view.odometry is not None
        frame, track = view.frame, self._track(view.frame.sensor)
        estimate, wheeled = estimates.of_camera(track.number), self._is_wheeled(view, view.odometry)
        now = self._advance(view, view.odometry, track, estimate)
        step = self._step(track.last, now, view, estimate, wheeled)
        placed, depth = Placed(view.patches, np.eye(4), estimate.distortion), self._depth(view)
        up = now.mount[2, :3] if wheeled else None
        own_pose, patches, is_new, fault = track.follower.follow(
            frame.stamp, placed, depth, step, up
        )
        track.last, track.pose, self._fault = now, own_pose, fault or self._fault
        owner = self._tracks[self.latest.sensor] if self.latest else track
        T = own_pose
        if owner is not track:  # by odometry, for the moment since that camera's last frame
            T = compose(owner.pose, self._step(owner.last, now, view, estimate, wheeled).motion)
        self._note_route(T, now.mount, wheeled)
        if not (is_new or self._fault):
            return T
        if self.latest:
            mount = estimates.of_camera(self.latest.camera).mount(self.latest.mount)
            self._stretch = self._stretch.as_tracked(mount @ T @ inverse(now.mount))
        keyframe = self._keep(view, track, patches, depth, T, wheeled)
        keyframe.observation = view.observation if observe else None
        return np.eye(4)

    def _keep(
        self, view: View, track: _Track, patches: Patches, depth: float, T: Array, wheeled: bool
    ) -> Keyframe:
        """Make the frame a keyframe. `T` is its pose on the one before."""
        assert view.odometry is not None
        frame = view.frame
        self.latest = Keyframe(
            self.latest.number + 1 if self.latest else 1, frame.stamp, patches,
            view.samples(_SAMPLES), depth, frame.T_base_sensor, view.odometry, self._stretch, T,
            wheeled, self._fault, track.number, frame.sensor, view.body,
        )  # fmt: skip
        self.latest.route = transform_points(inverse(T), np.array(self._route).reshape(-1, 3))
        track.follower.start_from(self.latest)
        track.keyframe = self.latest.number
        self._waiting.append(self.latest)
        self._stretch, self._route, self._fault, track.pose = STANDSTILL, [], "", np.eye(4)
        return self.latest

    def last_pose_of(self, sensor: str) -> tuple[int, Array]:
        """A camera's own latest keyframe, and the pose of its last frame on that."""
        return self._tracks[sensor].keyframe, self._tracks[sensor].pose

    @property
    def T_odom_sensor(self) -> Array:
        """At the last frame, as calibrated."""
        assert self._last
        return self._last.odometry @ self._last.lead @ self._last.mount

    def ready(self, everything: bool = False) -> list[Keyframe]:
        """Keyframes wait for the odometry just after them, which a delay makes theirs."""
        keyframes = []
        while self._waiting and self._last:
            keyframe = self._waiting[0]
            if not everything and abs(self._last.stamp - keyframe.stamp) < 1.2 * MOST_DELAY:
                break
            if (log := self._tracks[keyframe.sensor].log).holds(keyframe.stamp):
                keyframe.surroundings = log.around(keyframe.stamp, keyframe.odometry)
            keyframes.append(self._waiting.popleft())
        return keyframes

    def _track(self, sensor: str) -> _Track:
        if sensor not in self._tracks:
            self._tracks[sensor] = _Track(len(self._tracks), Follower(self._sensor))
        return self._tracks[sensor]

    def _depth(self, view: View) -> float:
        """A typical range in the view."""
        most = self._sensor.max_range
        near = view.patches.nearest[view.patches.nearest < most]
        return max(float(near.mean()) if len(near) else most / 2, 0.1 * most)

    def _is_wheeled(self, view: View, odometry: Array) -> bool:
        """A drone may fly level for a moment, and a robot with an IMU is not level on a ramp."""
        way = odometry[:3, 3] - (self.latest.odometry if self.latest else odometry)[:3, 3]
        level = odometry[2, 2] > _LEVEL and abs(way[2]) < 0.001 + _MOST_CLIMB * math.hypot(*way[:2])
        level = level and view.odometry_covariance is None
        level = level and not is_bare_camera(view.patches, view.frame.T_base_sensor)
        self._level_frames, self._frames = self._level_frames + level, self._frames + 1
        return bool(level) and 2 * self._level_frames > self._frames

    def _advance(
        self, view: View, odometry: Array, track: _Track, estimate: unknowns.Estimate
    ) -> _Moment:
        """Add a frame's odometry to the stretch since the latest keyframe, and to its log."""
        stamp, known = view.frame.stamp, view.odometry_covariance
        if self._last:
            step, known, fault = self._base_step(self._last, stamp, odometry, known)
            self._stretch, self._fault = self._stretch.extended(step, known), fault or self._fault
        if known is not None:
            for other in self._tracks.values():
                other.log.clear()
        elif track.last and stamp < track.last.stamp:
            track.log.clear()
        track.log.add(stamp, odometry)
        lead = track.log.ahead(estimate.values[unknowns.DELAY])
        self._last = _Moment(stamp, odometry, estimate.mount(view.frame.T_base_sensor), lead)
        return self._last

    def _base_step(
        self, before: _Moment, stamp: float, odometry: Array, known: Array | None
    ) -> tuple[Array, Array | None, str]:
        """The step; its covariance, unless that is the wheels' usual one; and any fault of it."""
        step, reach = between(before.odometry, odometry), self._sensor.max_range
        if known is not None:
            return step, rotate_covariance(inverse(odometry), known), ""
        if odometry_jumped(step, stamp - before.stamp, _MAX_SPEED * reach):
            return np.eye(4), _JUMP_COVARIANCE, JUMPED
        return step, None, GAP if np.linalg.norm(step[:3, 3]) > _LONGEST_STEP * reach else ""

    def _step(
        self,
        before: _Moment | None,
        now: _Moment,
        view: View,
        estimate: unknowns.Estimate,
        wheeled: bool,
    ) -> Step:
        if before is None:
            return Step(np.eye(4), np.zeros((6, 6)), np.zeros((6, 6)))
        step, known, _ = self._base_step(before, now.stamp, now.odometry, view.odometry_covariance)
        mounts, leads = (before.mount, now.mount), (before.lead, now.lead)
        return sensor_step(STANDSTILL.extended(step, known), mounts, leads, estimate, wheeled)

    def _note_route(self, T_keyframe_sensor: Array, mount: Array, wheeled: bool) -> None:
        """Both the base's origin and the floor under the sensor are inside the robot."""
        if wheeled:
            spots = np.array([[0.0, 0.0, 0.0], [mount[0, 3], mount[1, 3], 0.0]])
            spots = transform_points(T_keyframe_sensor @ inverse(mount), spots)
            least = _ROUTE_STEP * self._sensor.max_range
            if not self._route or np.abs(spots - self._route[-1]).max() > least:
                self._route.append(spots)
