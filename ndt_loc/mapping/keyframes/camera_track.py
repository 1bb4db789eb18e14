"""One camera while mapping. It is followed against its own keyframes, as no others overlap them."""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.view_fit import Placed
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import inverse, moved, pose_distance, rotate_covariance
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.frames.front_end import View
from ndt_loc.mapping.keyframes.keyframe import Arrival
from ndt_loc.mapping.keyframes.recent import RecentKeyframes
from ndt_loc.mapping.keyframes.stretch import OdometryLog
from ndt_loc.motion import unknowns
from ndt_loc.motion.causes import BLAMES_THE_WHEELS, Cause
from ndt_loc.motion.findings import KNOCKED
from ndt_loc.motion.follower import Follower
from ndt_loc.motion.parameters import MotionParameters
from ndt_loc.ndt.frame import Frame
from ndt_loc.ndt.patches import Patches
from ndt_loc.ndt.sensor import SensorModel
from ndt_loc.trust.gate import FOLLOWING

CONTRADICTED = "the views contradict each other"
_MAX_SPEED = 1.0  # of the sensor's range, per second; faster odometry has jumped
_LEAST_KNOCK, _TILT_LASTS, _TURN_LASTS = math.radians(5), 0.7, 2.5  # and seconds, and metres
_IDENTITY, _EXACT = np.eye(4), np.zeros((6, 6))


class Moment(NamedTuple):
    """The robot at one frame."""

    stamp: float
    odometry: Array
    known: Array | None  # the covariance of odometry's last step, if that is from depth
    mount: Array  # as the graph has calibrated it
    lead: Array  # the base's motion during the camera's delay


class Tracked(NamedTuple):
    patches: Patches  # less those of what has moved
    depth: float  # a typical range in the view
    is_new: bool  # whether the frame should become a keyframe
    fault: str  # why its pose may be wrong
    has_slipped: bool  # whether the views took the wheels' place
    slip: str  # how those failed, if it is worth a word
    remark: str


class _Knock(NamedTuple):
    stamp: float
    odometry: Array
    error_before: Array  # of the mount
    is_sure: bool


class CameraTrack:
    last: Moment
    stated_mount: Array  # ... and turned by any knock since

    def __init__(self, number: int, sensor: SensorModel) -> None:
        self.number, self._sensor = number, sensor
        self.keyframe, self.pose = 0, _IDENTITY  # its latest, and the last frame's pose on that
        self.log, self._recent = OdometryLog(), RecentKeyframes(sensor)
        self._start_follower(wheeled=False)
        self._has_frames = False

    def follow(self, view: View, estimate: unknowns.Estimate, wheeled: bool) -> Tracked:
        frame, depth = view.frame, self._typical_range(view.patches)
        assert view.odometry is not None
        known = view.odometry_covariance
        if known is not None:
            known = rotate_covariance(inverse(view.odometry), known)
        if known is not None or (self._has_frames and frame.stamp < self.last.stamp):
            self.log.clear()
        self.log.add(frame.stamp, view.odometry)
        if wheeled != self.follower.wheels.parameters.planar:
            self._start_follower(wheeled)
            if self._has_frames:
                self.follower.move(self.last.stamp, self.last.odometry)
        follower, recent = self.follower, self._recent
        up = estimate.mount(frame.T_base_sensor)[2, :3] if wheeled else None
        recent.look(Placed(view.patches, _IDENTITY, estimate.distortion), depth, up)
        follower.move(frame.stamp, view.odometry, known)
        reference = recent if recent.targets else None
        sighting, _ = follower.follow(frame.sensor, frame.T_base_sensor, _IDENTITY, reference)
        self.pose = follower.view_pose()
        is_knocked = self._note_mount(frame, view.odometry)
        mount, lead = (
            estimate.mount(self.stated_mount),
            self.log.ahead(estimate.values[unknowns.DELAY]),
        )
        self.last, self._has_frames = Moment(frame.stamp, view.odometry, known, mount, lead), True
        patches, is_new = recent.conclude(frame.stamp, self.pose, sighting)
        clashes = sighting and FOLLOWING.is_contradicted(sighting.agreeing, sighting.conflicting)
        fault = CONTRADICTED if clashes else ""
        return Tracked(
            patches,
            depth,
            is_new,
            fault,
            follower.cause in BLAMES_THE_WHEELS,
            follower.fault,
            KNOCKED * is_knocked,
        )

    def start_from(self, arrival: Arrival) -> None:
        """The last frame has become this keyframe."""
        self._recent.add(arrival, self.pose)
        self.keyframe, self.pose = arrival.keyframe.index, _IDENTITY
        self.follower.place(Belief(_IDENTITY, _EXACT))

    def _start_follower(self, wheeled: bool) -> None:
        model = "omnidirectional" if wheeled else "6dof"
        speed = _MAX_SPEED * self._sensor.max_range
        self.follower = Follower(
            MotionParameters(robot_model_type=model, max_speed=min(speed, 1000))
        )
        self.follower.place(Belief(self.pose, _EXACT))
        self._mount_error = np.zeros(6)
        self._knock: _Knock | None = None

    def _note_mount(self, frame: Frame, odometry: Array) -> bool:
        """The graph has one mount for the whole drive, so a knock that lasts goes into the stated
        one. Returns whether that has just begun."""
        before, self._mount_error = self._mount_error, self.follower.robot(frame.sensor)[0][:6]
        self.stated_mount = frame.T_base_sensor
        if self._knock is None and self.follower.cause is Cause.KNOCKED:
            self._knock = _Knock(frame.stamp, odometry, before, False)
        if (knock := self._knock) is None:
            return False
        change = self._mount_error - knock.error_before
        if np.linalg.norm(change[3:]) < _LEAST_KNOCK:
            self._knock = None
            return False
        # The floor shows a tilt at once. A turn aside is like a skid, but for how long it lasts.
        is_tilted = (
            np.linalg.norm(change[3:5]) > _LEAST_KNOCK
            and abs(frame.stamp - knock.stamp) > _TILT_LASTS
        )
        is_sure = (
            knock.is_sure or is_tilted or pose_distance(knock.odometry, odometry)[0] > _TURN_LASTS
        )
        if is_sure:
            self.stated_mount, self._knock = (
                moved(frame.T_base_sensor, change),
                knock._replace(is_sure=True),
            )
        return bool(is_sure and not knock.is_sure)

    def _typical_range(self, patches: Patches) -> float:
        most = self._sensor.max_range
        near = patches.nearest[patches.nearest < most]
        return max(float(near.mean()) if len(near) else most / 2, 0.1 * most)
