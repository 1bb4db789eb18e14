"""Turning a stream of frames into keyframes: the mapper's quick part, which sees every frame."""

from collections import deque
from dataclasses import replace

import numpy as np

from ndt_loc.geometry.transforms import (
    between,
    compose,
    inverse,
    pose_distance,
    rotate_covariance,
    transform_points,
)
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.frames.front_end import View
from ndt_loc.mapping.keyframes.camera_track import CameraTrack, Moment, Tracked
from ndt_loc.mapping.keyframes.keyframe import Arrival, Keyframe, is_bare_camera
from ndt_loc.mapping.keyframes.packing import pack_samples
from ndt_loc.mapping.keyframes.recent import LEAST_PATCHES
from ndt_loc.mapping.keyframes.stretch import MOST_DELAY, STANDSTILL
from ndt_loc.motion import unknowns
from ndt_loc.motion.kinematics import arc
from ndt_loc.motion.repeats import FROZEN
from ndt_loc.motion.wheeled import WheeledTest
from ndt_loc.ndt.patches import MOST_TILT
from ndt_loc.ndt.sensor import SensorModel

_SAMPLES = 9000  # points that a keyframe keeps for the map
_CLOSE_UP, _LEAST_SHARE = 700.0, 0.2  # least noises, or 21 cell sizes; and a share of those points
_ROUTE_STEP = 0.01  # of the sensor's range
JUMPED = "odometry jumped"
GAP = "no frames came while the robot drove"
_LONGEST_STEP = 0.4  # of the sensor's range: views further apart share too little
_TWICE_COUNTED = 4.0  # of variance, as the views that stand in for odometry make edges too
_LEAST_TRACKED = np.diag([0.02] * 3 + [0.015] * 3) ** 2  # m and rad
_NOTABLE_SLIP = 0.1  # m or rad


class Keyframer:
    def __init__(self, sensor: SensorModel, drive: int) -> None:
        self._sensor, self._drive, self._wheeled = sensor, drive, WheeledTest()
        self._tracks: dict[str, CameraTrack] = {}
        self._last: Moment | None = None  # of any camera
        self._waiting: deque[Arrival] = deque()
        self.latest: Arrival | None = None
        self.trouble = ""
        self._begin_stretch()

    def add(self, view: View, estimates: unknowns.Estimate, observe: bool) -> Array:
        """Returns the sensor's pose on `latest`, which may now be this frame. With `observe`, a
        keyframe carries what a localizer needs."""
        track, wheeled = self._track(view.frame.sensor), self._is_wheeled(view)
        tracked = track.follow(view, estimates.of_camera(track.number), wheeled)
        self.trouble = FROZEN if view.is_frozen else tracked.slip
        self._extend_stretch(view, track, tracked)
        owner = self._tracks[self.latest.sensor] if self.latest else track
        T = track.pose
        if owner is not track:  # by odometry, for the moment since that camera's last frame
            T = compose(owner.pose, _sensor_step(owner.last, track))
        self._last = track.last
        if wheeled:
            self._note_route(T, track.last.mount)
        if not (tracked.is_new or self._fault):
            return T
        if self._has_slipped and self.latest:
            before = self.latest.keyframe
            mount = estimates.of_camera(before.camera).mount(before.mount)
            self._replace_odometry(mount, T @ inverse(track.last.mount), track)
        self._keep(view, track, tracked, T, wheeled, observe)
        return np.eye(4)

    def _begin_stretch(self) -> None:
        self._stretch, self._route = STANDSTILL, list[Array]()
        self._fault = self._slip = self._remark = ""
        self._has_slipped, self._blind_seconds = False, 0.0

    def _extend_stretch(self, view: View, track: CameraTrack, tracked: Tracked) -> None:
        """By the odometry since the last frame of any camera."""
        self._slip = tracked.slip or self._slip
        self._has_slipped |= tracked.has_slipped
        self._remark = FROZEN if view.is_frozen else tracked.remark or self._remark
        self._fault = tracked.fault or self._fault
        if self._last is None:
            return
        now, wheels = track.last, track.follower.wheels
        if tracked.fault or np.count_nonzero(view.patches.tilt < MOST_TILT) < LEAST_PATCHES:
            self._blind_seconds += abs(now.stamp - self._last.stamp)
        step = between(self._last.odometry, now.odometry)
        if now.known is None and wheels.has_jumped(step, now.stamp - self._last.stamp):
            self._fault, self._has_slipped = JUMPED, True
            return
        if (
            now.known is None
            and np.linalg.norm(step[:3, 3]) > _LONGEST_STEP * self._sensor.max_range
        ):
            self._fault = GAP
            self._blind_seconds += abs(now.stamp - self._last.stamp)
        self._stretch = self._stretch.extended(track.follower.step(step, now.known))

    def _replace_odometry(self, mount: Array, T_sensor_base: Array, track: CameraTrack) -> None:
        """The wheels have failed since the last keyframe, so the stretch is as it was followed."""
        motion = compose(mount, T_sensor_base)
        if max(pose_distance(self._stretch.motion, motion)) > _NOTABLE_SLIP:
            self._remark = self._slip or self._remark
        covariance = rotate_covariance(mount, track.follower.view().covariance)
        noise = _TWICE_COUNTED * covariance + _LEAST_TRACKED
        self._stretch = STANDSTILL._replace(motion=motion, noise=noise)

    def _keep(
        self,
        view: View,
        track: CameraTrack,
        tracked: Tracked,
        T: Array,
        wheeled: bool,
        observe: bool,
    ) -> None:
        """Make the frame a keyframe. `T` is its pose on the one before."""
        keyframe = Keyframe(
            drive=self._drive,
            index=self.latest.keyframe.index + 1 if self.latest else 1,
            stamp=view.frame.stamp,
            camera=track.number,
            patches=tracked.patches,
            samples=pack_samples(view.samples(self._budget(tracked.depth, wheeled))),
            depth=tracked.depth,
            mount=track.stated_mount,
            odometry=track.last.odometry,
            wheeled=wheeled,
            route=transform_points(inverse(T), np.array(self._route).reshape(-1, 3)),
        )
        self.latest = Arrival(
            keyframe=keyframe,
            stretch=self._stretch,
            step=T,
            sensor=view.frame.sensor,
            body=view.body,
            wheels=track.follower.robot(view.frame.sensor)[0][unknowns.WHEELS],
            noise=track.follower.wheels.levels,
            fault=self._fault,
            remark=self._remark,
            has_slipped=self._has_slipped,
            blind_seconds=self._blind_seconds,
            observation=view.observation if observe else None,
        )
        track.start_from(self.latest)
        self._waiting.append(self.latest)
        self._begin_stretch()

    def _budget(self, depth: float, wheeled: bool) -> int:
        """A hand-held camera lingers over a desk, whose few cells need fewer points."""
        share = 1.0 if wheeled else min(depth / (_CLOSE_UP * self._sensor.least_noise), 1.0)
        return round(_SAMPLES * max(share**2, _LEAST_SHARE))

    def last_pose_of(self, sensor: str) -> tuple[int, Array]:
        """A camera's own latest keyframe, and the pose of its last frame on that."""
        return self._tracks[sensor].keyframe, self._tracks[sensor].pose

    @property
    def T_odom_sensor(self) -> Array:
        """At the last frame, as calibrated."""
        assert self._last
        return self._last.odometry @ self._last.lead @ self._last.mount

    def ready(self, everything: bool = False) -> list[Arrival]:
        """Keyframes wait for the odometry just after them, which a delay makes theirs. They leave
        as copies, which nothing here changes any more."""
        arrivals = []
        while self._waiting and self._last:
            keyframe = self._waiting[0].keyframe
            if not everything and abs(self._last.stamp - keyframe.stamp) < 1.2 * MOST_DELAY:
                break
            arrivals.append(arrival := replace(self._waiting.popleft()))
            if (log := self._tracks[arrival.sensor].log).holds(keyframe.stamp):
                arrival.surroundings = log.around(keyframe.stamp, keyframe.odometry)
        return arrivals

    def _track(self, sensor: str) -> CameraTrack:
        if sensor not in self._tracks:
            self._tracks[sensor] = CameraTrack(len(self._tracks), self._sensor)
        return self._tracks[sensor]

    def _is_wheeled(self, view: View) -> bool:
        assert view.odometry is not None
        if view.odometry_covariance is not None:
            return False
        is_grounded = self._wheeled.add(view.frame.stamp, view.odometry)
        return is_grounded and not is_bare_camera(view.patches, view.frame.T_base_sensor)

    def _note_route(self, T_keyframe_sensor: Array, mount: Array) -> None:
        """Both the base's origin and the floor under the sensor are inside the robot."""
        spots = np.array([[0.0, 0.0, 0.0], [mount[0, 3], mount[1, 3], 0.0]])
        spots = transform_points(T_keyframe_sensor @ inverse(mount), spots)
        least = _ROUTE_STEP * self._sensor.max_range
        if not self._route or np.abs(spots - self._route[-1]).max() > least:
            self._route.append(spots)


def _sensor_step(before: Moment, track: CameraTrack) -> Array:
    """From any camera's earlier frame to this camera's latest, by odometry."""
    now, follower = track.last, track.follower
    step, motion = between(before.odometry, now.odometry), np.eye(4)
    if not follower.wheels.has_jumped(step, now.stamp - before.stamp):
        motion = arc(follower.step(step, now.known).twist)
    return between(before.lead @ before.mount, motion @ now.lead @ now.mount)
