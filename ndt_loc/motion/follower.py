"""The one follower, which takes the mapper's and the tracker's pose from frame to frame."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import between, compose, moved
from ndt_loc.geometry.types import Array
from ndt_loc.motion import unknowns
from ndt_loc.motion import wheels as levels
from ndt_loc.motion.causes import BLAMES_THE_WHEELS, COUNT, SHOVE, Cause
from ndt_loc.motion.doubt import Doubt, align_all
from ndt_loc.motion.filter import Filter, Weighed
from ndt_loc.motion.findings import wheel_fault
from ndt_loc.motion.kinematics import arc, twist_of
from ndt_loc.motion.parameters import MotionParameters
from ndt_loc.motion.reference import Reference, Sighting
from ndt_loc.motion.state import SLIP, WHEELS, Mounted
from ndt_loc.motion.wheels import Step, WheelModel, rate_after, size_of
from ndt_loc.ndt.calibration import Calibration

Second = Callable[[bool], Reference | None]  # made on demand, and told whether it stands alone

_CLOSE_CALL = 4.0  # nats
_VELOCITY_SECONDS = 0.12  # over which the pose's noise averages
_HEADING_JUMP = 0.1  # rad in one step, beyond the wheels' count
_SHORT_STEP = 0.5  # m and rad
_NOTABLE, _EPISODE = (
    0.08,
    0.5,
)  # m and rad by which wheels are overruled in these seconds, to say so
_KNOWN_ROBOT = 0.6  # of an unknown one's errors: it may have changed, or be another of its model
_IDENTITY, _NO_NOISE = np.eye(4), np.zeros((6, 6))


class Followed(NamedTuple):
    sighting: Sighting | None  # by the first reference that was tried
    is_witnessed: bool  # whether any has checked the step


class _Sighted(NamedTuple):
    sightings: list[Sighting]
    weighed: Weighed

    @property
    def best(self) -> Sighting:
        return self.sightings[self.weighed.choice]


class Follower:
    """Give it each frame's odometry by `move`, and the views to be used by `follow`. Poses are of
    the latest view, in the frame that `place` last chose."""

    def __init__(self, parameters: MotionParameters) -> None:
        self.wheels = WheelModel(parameters)
        self.fault = ""  # of the wheels, at the latest view
        self._filter = Filter(self.wheels)
        self._cameras: dict[str, int] = {}
        self._mounted: Mounted | None = None
        self._start = Belief(_IDENTITY, _NO_NOISE)
        self._odometry: tuple[float, Array] | None = None
        self._velocity = np.zeros(6)
        self._view_pose: Array | None = None  # until the filter changes
        self._episode = np.zeros((2, 6))  # while the wheels failed: their twist, and the robot's
        self._doubts = Doubt(), Doubt()  # by `Reference.is_anchor`
        self.pending = _IDENTITY  # odometry's own motion since the latest view
        self._seconds, self._noise = 0.0, _NO_NOISE

    @property
    def cause(self) -> Cause:
        """The explanation that leads."""
        return Cause(self._filter.leader % COUNT)

    def move(self, stamp: float, odometry: Array, known: Array | None = None) -> Array | None:
        """Returns the step, and leaves it out, if no robot could have made it. `known` is its
        covariance, if it does not come from wheels."""
        last, self._odometry = self._odometry, (stamp, odometry)
        if last is None:
            return None
        seconds, step = max(stamp - last[0], 0.0), between(last[1], odometry)
        self._seconds += seconds
        if known is None and self.wheels.has_jumped(step, seconds):
            self._noise = self._noise + np.diag((0.5 * SHOVE * self.wheels.free_axes) ** 2)
            return step
        twist = self.wheels.twist_of(step)
        walk = self.wheels.walk(twist) + self.wheels.creep(twist, seconds)
        self.pending = compose(self.pending, arc(twist))
        self._noise = self._noise + (np.diag(walk) if known is None else known)
        if seconds > 0:
            self._filter.rate = rate_after(self._filter.rate, twist, walk, seconds)
        return None

    def follow(
        self,
        sensor: str,
        mount: Array,
        T_sensor_view: Array,
        reference: Reference | None,
        second: Second = lambda _: None,
        is_blind: bool = False,
    ) -> Followed:
        """Weigh the odometry since the last call against a view's `reference`. The `second` is
        heard if that does not know the view, or is at odds with the wheels."""
        own, twist, seconds = self._filter, twist_of(self.pending), self._seconds
        if sum(size_of(twist)) < _SHORT_STEP:  # then it has stood for the most part
            seconds = min(seconds, 1.0)
        is_first = self._mounted is None
        self._mounted = mounted = Mounted(self._camera(sensor), mount, T_sensor_view)
        if is_first:
            self.relocate(self._start)
        before, noise = own.poses[own.leader].copy(), self._noise
        if is_blind:  # with nothing to check them, wheels are as bad as they are stated to be
            noise = noise + self.wheels.slipping(twist, seconds)
        own.predict(twist, noise, seconds, self._velocity, mounted)
        for doubt in self._doubts:
            doubt.wait(seconds)
        self.pending, self._seconds, self._noise = _IDENTITY, 0.0, _NO_NOISE
        self._view_pose = None
        followed = self._correct(reference, second, mounted)
        self._view_pose = None
        self._note_step(before, twist, seconds)
        return followed

    def place(self, view: Belief) -> None:
        """The latest view is at this pose, or the first will be."""
        if self._mounted is None:
            self._start = view
        else:
            self._filter.place(view, self._mounted)
            self._view_pose = view.pose.copy()

    def relocate(self, view: Belief) -> None:
        """As `place`, for a robot to which anything may have happened."""
        self.place(view)
        self._doubts[False].expect_a_good_fit()
        self._filter.doubt_mount()

    def anchor(self) -> None:
        """Measure later views from the latest, wherever a reference `is_anchor`."""
        assert self._mounted
        self._filter.anchor(self._mounted)
        self._doubts[True].expect_a_good_fit()

    def view_pose(self, from_anchor: bool = False) -> Array:
        if self._mounted is None:
            return self._start.pose
        if self._view_pose is None:
            leader = self._filter.leader
            self._view_pose = self._filter.views(
                self._mounted, False, slice(leader, leader + 1)
            ).poses[0]
        if from_anchor:
            return between(self._filter.anchors[self._filter.leader], self._view_pose)
        return self._view_pose

    def view(self) -> Belief:
        """With the spread of all explanations."""
        own = self._filter
        return own.mixture(own.views(self._mounted)) if self._mounted else self._start

    def base(self) -> Belief:
        """The same of the base, at the latest view."""
        own = self._filter
        return own.mixture(own.bases(self._mounted)) if self._mounted else self._start

    def ahead(self) -> Array:
        """The base's motion since the latest view, by the wheels."""
        if self.pending is _IDENTITY:
            return _IDENTITY
        return arc(self._filter.corrected(twist_of(self.pending)))

    def step(self, step: Array, known: Array | None) -> Step:
        """A step of odometry, as what is now known of the wheels makes it."""
        own, twist = self._filter, self.wheels.twist_of(step)
        gains = self.wheels.gains(self.wheels.evident(twist))
        slip = np.sqrt(own.covariances[own.leader].diagonal()[SLIP])
        slip = slip / (self.wheels.levels[levels.SLIP] + 1e-12)
        noise = np.diag(self.wheels.walk(twist)) if known is None else known
        wheels = own.values[own.leader, WHEELS].copy()
        return Step(own.corrected(twist), gains[:, 5:], wheels, noise, gains[:, :5] * slip)

    def robot(self, sensor: str) -> tuple[Array, Array]:
        """The values and standard deviations of `unknowns.ROBOT`, with this camera."""
        own, first = self._filter, self._camera(sensor)
        rows = [*range(first, first + unknowns.CAMERA.stop), *range(WHEELS.start, WHEELS.stop)]
        return own.values[own.leader, rows], np.sqrt(own.covariances[own.leader].diagonal()[rows])

    def mount(self, sensor: str, stated: Array) -> Array:
        first, own = self._camera(sensor), self._filter
        return moved(stated, own.values[own.leader, first : first + 6])

    def start_from(self, known: Calibration) -> None:
        """Take up what was learnt of the wheels before."""
        sigmas = _KNOWN_ROBOT * unknowns.ROBOT_SIGMAS[unknowns.WHEELS]
        self._filter.assume(WHEELS, known.wheels, sigmas)
        if known.noise is not None and self.wheels.parameters.planar:
            self.wheels.set_levels(known.noise)
            self._filter.assume(SLIP, np.zeros(5), self.wheels.levels[levels.SLIP])

    def start_camera_from(self, sensor: str, errors: Array) -> None:
        """... and of a camera: its `unknowns.CAMERA`."""
        first = self._camera(sensor)
        self._filter.values[:, first : first + len(errors)] = errors

    def _camera(self, sensor: str) -> int:
        if sensor not in self._cameras:
            self._cameras[sensor] = self._filter.add_camera()
        return self._cameras[sensor]

    def _correct(self, reference: Reference | None, second: Second, mounted: Mounted) -> Followed:
        own, first = self._filter, self._sight(reference, mounted)
        if first and first.best.is_usable:
            # Furniture moves more often than wheels fail, so they are not blamed on one word.
            other = self._sight(second(False), mounted) if _is_disputed(first.weighed) else None
            if other and other.best.is_usable:
                own.update(other.weighed, is_last=False)
                first = first._replace(weighed=own.weigh(own.views(mounted), first.sightings, True))
            own.update(first.weighed)
            return Followed(first.best, True)
        other = self._sight(second(True), mounted)
        if is_witnessed := bool(other and other.best.is_usable):
            assert other
            own.update(other.weighed)
        else:
            own.settle()
        tried = first or other
        return Followed(tried.best if tried else None, is_witnessed)

    def _sight(self, reference: Reference | None, mounted: Mounted) -> _Sighted | None:
        if reference is None:
            return None
        own, doubt = self._filter, self._doubts[reference.is_anchor]
        views = own.views(mounted, reference.is_anchor)
        sightings = align_all(reference, own, views, doubt)
        return _Sighted(sightings, own.weigh(views, sightings, not reference.is_anchor))

    def _note_step(self, before: Array, counted: Array, seconds: float) -> None:
        own, cause, free = self._filter, self.cause, self.wheels.free_axes
        followed = twist_of(between(before, own.poses[own.leader])) * free
        if seconds > 0 and cause not in (Cause.SHOVED, Cause.KNOCKED, Cause.ASKEW):
            velocity = followed / max(seconds, 0.02)
            kept = math.exp(-seconds / _VELOCITY_SECONDS)
            self._velocity = velocity + kept * (self._velocity - velocity)
        self._episode *= math.exp(-seconds / _EPISODE)
        self.fault = ""
        if cause is Cause.ASKEW or abs(followed[5] - own.corrected(counted)[5]) > _HEADING_JUMP:
            own.doubt_mount()
        if cause in BLAMES_THE_WHEELS:
            constant = self.wheels.gains(counted)[:, 5:] @ own.values[own.leader, WHEELS]
            self._episode += (counted + constant) * free, followed
            if sum(size_of(self._episode[0] - self._episode[1])) > _NOTABLE:
                self.fault = wheel_fault(cause, *self._episode)


def _is_disputed(weighed: Weighed) -> bool:
    nats = weighed.nats.tolist()
    blaming = max(max(nats[cause::COUNT]) for cause in BLAMES_THE_WHEELS)
    return blaming > max(nats) - _CLOSE_CALL or max(nats[Cause.MISLED :: COUNT]) == max(nats)
