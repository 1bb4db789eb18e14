"""A Kalman filter of the pose and of the robot itself, once for each explanation.

Each `Cause` keeps the likeliest history that ends in it, as in Viterbi's algorithm. So a knock that
looks like a slip at first is still at hand when driving tells them apart.
"""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import inverses, move_each
from ndt_loc.geometry.types import Array
from ndt_loc.motion import causes, kalman, state, unknowns
from ndt_loc.motion import wheels as levels
from ndt_loc.motion.causes import COUNT, Cause
from ndt_loc.motion.kinematics import deviations, twist_jacobian
from ndt_loc.motion.reference import Sighting
from ndt_loc.motion.state import ANCHOR, DRAG, ERRORS, POSE, SLIP, SWAY, WHEELS, Mounted
from ndt_loc.motion.wheels import SLIP_LENGTH, WheelModel, frames_sharing, size_of
from ndt_loc.ndt.calibration import TRAVEL, TURN

_CAMERA = unknowns.CAMERA.stop
_CAMERA_SIGMAS = unknowns.ROBOT_SIGMAS[unknowns.CAMERA] * 0.4  # larger errors are `ASKEW`
_WHEEL_SIGMAS = unknowns.ROBOT_SIGMAS[unknowns.WHEELS]
_AGEING = 0.01  # of those, per root metre or radian
_LEAST_SCALE = 0.45  # of true over counted motion
_LEAST_LATENESS = 0.03  # seconds
_LEAST_DRAG_WAY = 0.03  # m or rad at each frame, as a person walks on while the robot stands
_PASSING = slice(SWAY.start, SLIP.stop)
_SLIPPING, _UNCOUPLED, _MISLED = (slice(cause, None, COUNT) for cause in range(1, 4))
_ROLLS = np.tile(np.arange(COUNT) != Cause.UNCOUPLED, 2)
_OWN = np.arange(COUNT)


class Views(NamedTuple):
    """A pose for each history, and its Jacobian by the state."""

    poses: Array
    jacobians: Array


class Weighed(NamedTuple):
    """A sighting against each history: their new weights, and the rest of `kalman.innovations`."""

    nats: Array
    crosses: Array
    precisions: Array
    residuals: Array
    rows: Array  # the sighting's, by the pose of a base that rolls
    choice: int = 0  # the sighting that the best history takes


class Filter:
    """`predict` doubles the histories, and `update` or `settle` keeps one for each cause."""

    def __init__(self, model: WheelModel) -> None:
        self.model = model
        self.poses = np.tile(np.eye(4), (COUNT, 1, 1))  # of the base
        self.anchors = self.poses.copy()
        self.values = np.zeros((COUNT, WHEELS.stop))
        self.covariances = np.zeros((COUNT, WHEELS.stop, WHEELS.stop))
        self._weigh(np.where(_OWN == Cause.ROLLING, 0.0, causes.NEVER))
        self.rate = np.zeros(6)  # odometry's twist a second
        self._rates = np.zeros((COUNT, 6))  # ... as each history corrects it
        self._suspect_way = 0.0
        self._rate_before = self._twist = self.rate
        self.assume(WHEELS, np.zeros(5), _WHEEL_SIGMAS)
        self.assume(SLIP, np.zeros(5), model.levels[levels.SLIP])

    def add_camera(self) -> int:
        """Returns where its part of the state begins."""
        first = self.values.shape[1]
        self.values = np.pad(self.values, ((0, 0), (0, _CAMERA)))
        self.covariances = np.pad(self.covariances, ((0, 0), (0, _CAMERA), (0, _CAMERA)))
        # Of odometry that is free to move any way, the mount is only a choice of frame.
        sigmas = _CAMERA_SIGMAS * np.append(np.full(6, self.model.parameters.planar), 1.0)
        self.assume(slice(first, None), np.zeros(_CAMERA), sigmas)
        return first

    def assume(self, part: slice, values: Array, sigmas: Array) -> None:
        self.values[:, part] = values
        self.covariances[:, part] = self.covariances[:, :, part] = 0.0
        self.covariances[:, part, part] = np.diag(sigmas**2)

    def corrected(self, twist: Array) -> Array:
        """By the leading history."""
        return twist + self.model.gains(twist) @ self.values[self.leader, ERRORS]

    def predict(
        self, twist: Array, noise: Array, seconds: float, velocity: Array, mounted: Mounted
    ) -> None:
        """Odometry reports a `twist` with this `noise`. `velocity` is the twist a second as it has
        been followed."""
        model, way = self.model, sum(size_of(twist))
        sources = np.concatenate([_OWN, np.full(COUNT, self.leader)])
        kept, added = self._changes_of_state(twist, way, mounted.camera)
        self.covariances = kalman.faded(self.covariances, sources, kept, added)
        self.values, self.anchors = self.values[sources] * kept, self.anchors[sources]
        self._reverse(self.values[COUNT + Cause.REVERSED], twist)
        poses, askew = self.poses[sources], COUNT + Cause.ASKEW
        state.loosen_mount(self.covariances[askew], poses[askew], mounted, causes.KNOCK)

        twists = twist + self.values[:, ERRORS] @ model.gains(twist).T
        self._rates = self.rate + self.values[:, ERRORS] @ model.gains(self.rate).T
        twists[_UNCOUPLED], self._rates[_UNCOUPLED] = velocity * seconds, velocity
        noises, gains = (
            self._noises(twist, noise, seconds, velocity),
            model.gains(model.evident(twist)),
        )
        self.poses, jacobians, noises = state.driven(
            poses, twists, noises, gains, _ROLLS, kept.shape[1]
        )
        kalman.derive(self.covariances, POSE.start, jacobians, noises)

        self._weigh(
            causes.branch(
                self.weights, seconds, way, model.parameters.planar, self._suspect_way > 0
            )
        )
        self._suspect_way -= size_of(twist)[0]
        self._twist, self._by_twist = twist, twist_jacobian(poses[COUNT], twist)

    def views(
        self, mounted: Mounted, from_anchor: bool = False, rows: slice = slice(None)
    ) -> Views:
        views = Views(
            *state.viewed(self.poses[rows], self.values[rows], self._rates[rows], mounted, False)
        )
        if from_anchor:
            state.from_anchors(self.anchors[rows], *views)
        return views

    def bases(self, mounted: Mounted) -> Views:
        return Views(*state.viewed(self.poses, self.values, self._rates, mounted, True))

    def belief(self, views: Views, history: int) -> Belief:
        jacobian = views.jacobians[history]
        return Belief(views.poses[history], jacobian @ self.covariances[history] @ jacobian.T)

    def mixture(self, views: Views) -> Belief:
        """The leading pose, with the spread of all about it."""
        masses, pose = np.exp(self.weights - self.weights[self.leader]), views.poses[self.leader]
        offsets, masses = deviations(pose, views.poses), masses / masses.sum()
        return Belief(pose, kalman.spread_of(self.covariances, views.jacobians, offsets, masses))

    def weigh(self, views: Views, sightings: list[Sighting], may_drag: bool) -> Weighed:
        """Each history takes the fit that suits it best."""
        each = [self._weigh_one(views, sighting, may_drag) for sighting in sightings]
        if len(each) == 1:
            return each[0]
        nats = np.array([one.nats + found.nats for one, found in zip(each, sightings, strict=True)])
        # A view that rests on what has moved fits no better for it.
        gains = np.array([max(found.nats - sightings[0].nats, 0.0) for found in sightings])
        nats[:, _MISLED] -= gains[:, None]
        choices, histories = nats.argmax(axis=0), np.arange(2 * COUNT)
        crosses, precisions, residuals = (
            np.array([one[part] for one in each])[choices, histories] for part in (1, 2, 3)
        )
        best, rows = nats.max(axis=0), each[choices[COUNT]].rows
        return Weighed(best, crosses, precisions, residuals, rows, int(choices[best.argmax()]))

    def _weigh_one(self, views: Views, sighting: Sighting, may_drag: bool) -> Weighed:
        changes, jacobians = deviations(sighting.pose, views.poses), views.jacobians
        if may_drag:
            jacobians = state.dragged(self.values, changes, jacobians)
        rows = sighting.rows * sighting.is_usable
        nats, crosses, precisions, residuals = kalman.innovations(
            self.covariances, jacobians, changes, rows
        )
        nats += self.weights
        nats[_MISLED] += may_drag * causes.change_of_scene(sighting.fitness)
        return Weighed(
            nats, crosses, precisions, residuals, rows[:, :6] @ jacobians[COUNT, :, POSE]
        )

    def update(self, weighed: Weighed, is_last: bool = True) -> None:
        """Unless it `is_last` for this step, all histories are kept."""
        rows = _likelier(weighed.nats) if is_last else np.arange(2 * COUNT)
        changes, self.covariances = kalman.corrected(self.covariances, rows, *weighed[1:4])
        self.poses, self.anchors = self.poses[rows], self.anchors[rows]
        for poses, part in ((self.poses, POSE), (self.anchors, ANCHOR)):
            move_each(poses, np.arange(len(rows)), changes[:, part].copy())
            changes[:, part] = 0.0
        self.values, self._rates = self.values[rows] + changes, self._rates[rows]
        scales = np.abs(1 + self.values[:, WHEELS.start + TRAVEL : WHEELS.start + TURN + 1])
        # Wheels that count for next to nothing have not worn: their odometry jumps.
        self._weigh(weighed.nats[rows] + causes.IMPLAUSIBLE * (scales.min(axis=1) < _LEAST_SCALE))
        if is_last and self.leader not in (Cause.MISLED, Cause.SKIDDING):
            self._learn_noise(weighed)

    def settle(self) -> None:
        """With no view to weigh them."""
        self._keep(_likelier(self.weights))

    def place(self, view: Belief, mounted: Mounted) -> None:
        """The view is at this pose, whatever was believed. What is known of the robot stays."""
        self.poses = view.pose @ inverses(self.views(mounted).poses) @ self.poses
        jacobians = self.views(mounted).jacobians
        to_base = np.linalg.inv(jacobians[:, :, POSE])
        jacobians[:, :, POSE] = 0.0
        noises = to_base @ view.covariance @ to_base.transpose(0, 2, 1)
        kalman.derive(self.covariances, POSE.start, -to_base @ jacobians, noises)

    def anchor(self, mounted: Mounted) -> None:
        """Later views may be measured from this one."""
        self.anchors, jacobians = self.views(mounted)
        kalman.derive(self.covariances, ANCHOR.start, jacobians, np.zeros((COUNT, 6, 6)))

    def doubt_mount(self) -> None:
        """The camera may have been knocked, which the next metres will show."""
        self._suspect_way = causes.SUSPECT_WAY

    def _weigh(self, weights: Array) -> None:
        self.leader = int(weights.argmax())
        self.weights = weights - weights[self.leader]

    def _keep(self, rows: Array) -> None:
        self.poses, self.anchors = self.poses[rows], self.anchors[rows]
        self.values, self.covariances = self.values[rows], self.covariances[rows]
        self._rates = self._rates[rows]
        self._weigh(self.weights[rows])

    def _reverse(self, values: Array, twist: Array) -> None:
        """Whichever the wheels now count more of: travel or turning."""
        travel, turn = size_of(twist)
        scale = WHEELS.start + (TRAVEL if travel > turn else TURN)
        values[scale] = -2.0 - values[scale]

    def _changes_of_state(self, twist: Array, way: float, camera: int) -> tuple[Array, Array]:
        """For each new history: the share of each value that is kept, and the variance added."""
        size, delay, (travel, turn) = self.values.shape[1], camera + 6, size_of(twist)
        late = math.hypot(
            self.values[self.leader, delay], self.covariances[self.leader, delay, delay] ** 0.5
        )
        # Sway is new at each frame, slip at each place, and the robot ages as it drives.
        keep, add = np.ones(size), np.zeros(size)
        keep[DRAG] = keep[SWAY] = 0.0
        keep[SLIP] = math.exp(-(travel + 0.1 * turn) / SLIP_LENGTH)
        add[_PASSING] = (1 - keep[_PASSING] ** 2) * self.model.levels[levels.WALK.stop :] ** 2
        add[SWAY] += (0.5 * late * (self.rate - self._rate_before)) ** 2
        add[WHEELS] = way * _AGEING**2 * _WHEEL_SIGMAS**2
        add[camera : delay + 1] = (
            way * self.model.parameters.planar * _AGEING**2 * _CAMERA_SIGMAS**2
        )
        self._rate_before = self.rate
        kept, added = np.empty((2 * COUNT, size)), np.empty((2 * COUNT, size))
        kept[:], added[:] = keep, add
        kept[Cause.MISLED, DRAG] = lasting = math.exp(-(way + _LEAST_DRAG_WAY) / causes.DRAG_LENGTH)
        added[Cause.MISLED, DRAG] = (1 - lasting**2) * causes.DRAG**2
        kept[Cause.SKIDDING, SLIP] = lasting = math.exp(-way / causes.SKID_LENGTH)
        added[Cause.SKIDDING, SLIP] = (1 - lasting**2) * causes.SKID**2
        begun = added[COUNT:]
        if self.leader == Cause.SKIDDING:  # its slip ends with it
            kept[COUNT:, SLIP], begun[:, SLIP] = 0.0, self.model.levels[levels.SLIP] ** 2
        begun[Cause.SKIDDING, SLIP] += causes.SKID**2
        begun[Cause.MISLED, DRAG] = causes.DRAG**2
        begun[Cause.JOLTED, SWAY] += ((late + _LEAST_LATENESS) * causes.SPEED_CHANGE) ** 2
        begun[Cause.KNOCKED, camera:delay] += causes.KNOCK**2
        begun[Cause.WORN, WHEELS] += causes.WEAR**2
        begun[Cause.WORN, delay] += causes.LATENESS**2
        return kept, added

    def _noises(self, twist: Array, noise: Array, seconds: float, velocity: Array) -> Array:
        """The covariance of each new history's twist."""
        free, frames = self.model.free_axes, frames_sharing(seconds)
        noises = np.empty((2 * COUNT, 6, 6))
        noises[:] = noise
        noises[_SLIPPING] += self.model.slipping(twist, seconds)
        noises[_UNCOUPLED] = 0.0
        variances = noises.reshape(2 * COUNT, 36)[:, ::7]
        variances[_SLIPPING, 1] += frames * (causes.SIDE_SLIP * size_of(twist)[0]) ** 2
        speed, turn_rate = size_of(velocity)
        pushes = causes.PUSH + causes.PUSH_SHARE * np.array([speed] * 3 + [turn_rate] * 3)
        variances[_UNCOUPLED] = frames * (pushes * (free + 0.02) * seconds) ** 2
        variances[COUNT + Cause.JOLTED] += causes.JOLT**2
        variances[COUNT + Cause.SHOVED] += (causes.SHOVE * free + causes.JOLT) ** 2
        return noises

    def _learn_noise(self, weighed: Weighed) -> None:
        """From the history that has just rolled on, whichever leads."""
        lasting = self.values[self.leader] ** 2 + self.covariances[self.leader].diagonal()
        fit = weighed.rows @ self._by_twist, weighed.precisions[COUNT], weighed.residuals[COUNT]
        self.model.learn(self._twist, *fit, lasting[_PASSING])


def _likelier(weights: Array) -> Array:
    """The row of each cause's likelier history."""
    return _OWN + COUNT * (weights[COUNT:] > weights[:COUNT])
