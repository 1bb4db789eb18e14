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
from ndt_loc.motion.filter import Filter, Weighed
from ndt_loc.motion.findings import wheel_fault
from ndt_loc.motion.kinematics import arc, twist_of
from ndt_loc.motion.parameters import MotionParameters
from ndt_loc.motion.reference import Reference, Sighting
from ndt_loc.motion.state import SLIP, WHEELS, Mounted
from ndt_loc.motion.wheels import Step, WheelModel, size_of
from ndt_loc.ndt.calibration import Calibration

Second = Callable[[bool], Reference | None]  # made on demand, and told whether it stands alone

_LEEWAY = np.diag([0.02] * 3 + [0.012] * 3) ** 2  # m and rad, so that a view can contradict a prior
_SEARCHED = np.array([0.14] * 3 + [0.08] * 3)  # m and rad more, if it fits worse than it should
_SUDDEN_LOSS = 0.1  # of the share of a view that is explained
_WELL_EXPLAINED, _POOR_FITNESS = 0.85, 0.6
_VAGUE_PERIOD, _POOR_PERIOD = 0.1, 0.5  # seconds between searches, for such a prior and such a fit
_BASIN, _LEVER = 0.1, 2.5  # m by which a prior may move a point this far away, and not be vague
_CLOSE_CALL = 2.0  # nats
_RATE_SECONDS, _VELOCITY_SECONDS = 0.5, 0.12  # over which odometry's noise and the pose's average
_NOTABLE, _EPISODE = (
    0.08,
    0.5,
)  # m and rad by which wheels are overruled in these seconds, to say so
_KNOWN_ROBOT = 0.6  # of an unknown one's errors: it may have changed, or be another of its model
_IDENTITY, _NO_NOISE = np.eye(4), np.zeros((6, 6))


class Followed(NamedTuple):
    sighting: Sighting | None  # by the first reference that was tried
    is_witnessed: bool  # whether any has checked the step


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
        self._episode = np.zeros((2, 6))  # while the wheels failed: their twist, and the robot's
        self._explained = [1.0, 1.0]  # of the last view, by `Reference.is_anchor`
        self._since_search = math.inf
        self._begin_step()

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
        walk = self.wheels.walk(twist)
        self.pending = compose(self.pending, arc(twist))
        self._noise = self._noise + (np.diag(walk) if known is None else known)
        if seconds > 0:
            self._note_rate(twist, walk, seconds)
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
        """Weigh the odometry since the last call against a view's `reference`. The `second` is heard
        if that does not know the view, or would blame the wheels."""
        own, twist, seconds = self._filter, twist_of(self.pending), self._seconds
        is_first = self._mounted is None
        self._mounted = mounted = Mounted(self._camera(sensor), mount, T_sensor_view)
        if is_first:
            self.relocate(self._start)
        before, noise = own.poses[own.leader].copy(), self._noise
        if is_blind:  # with nothing to check them, wheels are as bad as they are stated to be
            noise = noise + self.wheels.slipping(twist, seconds)
        own.predict(twist, noise, seconds, self._velocity, mounted)
        self._since_search += seconds
        self._begin_step()
        followed = self._correct(reference, second, mounted)
        self._note_step(before, twist, seconds)
        return followed

    def place(self, view: Belief) -> None:
        """The latest view is at this pose, or the first will be."""
        if self._mounted is None:
            self._start = view
        else:
            self._filter.place(view, self._mounted)

    def relocate(self, view: Belief) -> None:
        """As `place`, for a robot to which anything may have happened."""
        self.place(view)
        self._explained[False] = 1.0
        if self._mounted:
            self._filter.doubt_mount(self._mounted)

    def anchor(self) -> None:
        """Measure later views from the latest, wherever a reference `is_anchor`."""
        assert self._mounted
        self._filter.anchor(self._mounted)
        self._explained[True] = 1.0

    def view_pose(self, from_anchor: bool = False) -> Array:
        if self._mounted is None:
            return self._start.pose
        leader = self._filter.leader
        return self._filter.views(self._mounted, from_anchor, slice(leader, leader + 1)).poses[0]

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

    def _begin_step(self) -> None:
        self.pending = _IDENTITY  # odometry's own motion since the latest view
        self._seconds, self._noise = 0.0, _NO_NOISE

    def _correct(self, reference: Reference | None, second: Second, mounted: Mounted) -> Followed:
        own = self._filter
        sighting, weighed = self._sight(reference, mounted)
        # Furniture moves more often than wheels fail, so they are not blamed on one word.
        if weighed is None or _may_blame_wheels(weighed):
            other, weighed_other = self._sight(second(weighed is None), mounted)
            if weighed is None:
                sighting, weighed = sighting or other, weighed_other
            elif weighed_other and sighting:
                own.update(weighed_other, is_last=False)
                weighed = own.weigh(own.views(mounted), sighting, may_drag=True)
        if weighed:
            own.update(weighed)
        else:
            own.settle()
        return Followed(sighting, weighed is not None)

    def _sight(
        self, reference: Reference | None, mounted: Mounted
    ) -> tuple[Sighting | None, Weighed | None]:
        """Align from where the leading explanation expects the view. If it fits worse than it
        should, also from where the wheels would be wrong. It is weighed only if it can be used."""
        if reference is None:
            return None, None
        own, is_anchor = self._filter, reference.is_anchor
        views = own.views(mounted, is_anchor)

        def prior(history: int) -> Belief:
            pose, covariance = own.belief(views, history)
            return Belief(pose, covariance + _LEEWAY)

        expected = prior(own.leader)
        sightings = [reference.align(expected)]
        if self._is_doubtful(sightings[0], expected, is_anchor):
            self._since_search = 0.0
            other = Cause.ROLLING if self.cause is Cause.UNCOUPLED else Cause.UNCOUPLED
            wide = expected.covariance + np.diag((_SEARCHED * self.wheels.free_axes) ** 2)
            sightings += (
                reference.align(prior(COUNT + other)),
                reference.search(Belief(expected.pose, wide)),
            )
        weighed = [(found, own.weigh(views, found, not is_anchor)) for found in sightings]
        best, how = max(weighed, key=lambda pair: pair[0].nats + pair[1].nats.max())
        self._explained[is_anchor] = best.explained
        return best, how if best.is_usable else None

    def _is_doubtful(self, sighting: Sighting, expected: Belief, is_anchor: bool) -> bool:
        if sighting.explained < self._explained[is_anchor] - _SUDDEN_LOSS:
            return True
        if sighting.explained >= _WELL_EXPLAINED:
            return False
        variances = expected.covariance.diagonal().tolist()
        if max(variances[:3]) + _LEVER**2 * max(variances[3:]) > _BASIN**2:
            return self._since_search > _VAGUE_PERIOD
        return sighting.fitness < _POOR_FITNESS and self._since_search > _POOR_PERIOD

    def _note_step(self, before: Array, counted: Array, seconds: float) -> None:
        own, cause, free = self._filter, self.cause, self.wheels.free_axes
        followed = twist_of(between(before, own.poses[own.leader])) * free
        if seconds > 0 and cause not in (Cause.SHOVED, Cause.KNOCKED, Cause.ASKEW):
            velocity = followed / max(seconds, 0.02)
            kept = math.exp(-seconds / _VELOCITY_SECONDS)
            self._velocity = velocity + kept * (self._velocity - velocity)
        self._episode *= math.exp(-seconds / _EPISODE)
        self.fault = ""
        if cause in BLAMES_THE_WHEELS:
            self._episode += own.corrected(counted) * free, followed
            if sum(size_of(self._episode[0] - self._episode[1])) > _NOTABLE:
                self.fault = wheel_fault(cause, *self._episode)

    def _note_rate(self, twist: Array, walk: Array, seconds: float) -> None:
        """A change of speed counts at once, and noise does not: it would pass for a delay."""
        own = self._filter
        change = own.corrected(twist) - own.rate * seconds
        evident = (change**2 / (change**2 + 9.0 * walk + 1e-18)) ** 2
        share = np.maximum(evident, -math.expm1(-seconds / _RATE_SECONDS))
        own.rate = own.rate + share * change / max(seconds, 0.01)


def _may_blame_wheels(weighed: Weighed) -> bool:
    nats = weighed.nats.tolist()
    blaming = max(max(nats[cause::COUNT]) for cause in BLAMES_THE_WHEELS)
    return blaming > max(nats) - _CLOSE_CALL
