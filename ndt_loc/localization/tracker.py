"""IRON-MCL: tracking a robot's pose in a map."""

import logging
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ndt_loc.alignment.probe import Probe, probe_of
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import between, inverse, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.search.storeys import stood_on
from ndt_loc.localization.tracking import estimate
from ndt_loc.localization.tracking.belief import GIVEN, GlobalBelief
from ndt_loc.localization.tracking.estimate import Estimate, State
from ndt_loc.localization.tracking.fresh_start import FreshStart
from ndt_loc.localization.tracking.plain_filter import PlainFilter
from ndt_loc.localization.tracking.robot import KnownRobot
from ndt_loc.localization.tracking.standing import Standing
from ndt_loc.localization.tracking.steps import Steps
from ndt_loc.motion.repeats import FROZEN, Repeats
from ndt_loc.ndt.frame import Observation
from ndt_loc.ndt.map import NdtMap
from ndt_loc.trust.odds import NOT_IN_MAP

log = logging.getLogger(__name__)
_LEAST_CELLS = 15  # a view with fewer counts as empty
_LONG_BLIND = 2.5  # seconds, in which anything may have happened
_LEAST_START_VARIANCE = 0.05**2  # m² and rad²: no pose that a user gives is exact
_START_HEIGHT_VARIANCE = 0.15**2  # RViz gives z = 0, wherever the base's frame is
_SLIP = np.diag([0.15, 0.15, 0.15, 0.08, 0.08, 0.08]) ** 2  # m and rad, when odometry has failed
_RESET_ODDS = 2.0  # nats for odometry that was reset, against a real leap
_MAP_ERROR = 0.08, 0.01  # cell sizes and rad, which no number of views averages out
_ORIGIN = Belief(np.eye(4), np.zeros((6, 6)))


class Tracker:
    """Many particles compete until one holds nearly all the mass. That one is then followed at
    every frame, and weighed against the others whenever enough of a view is new.

    The follower owns the pose. It is in the map while there is a `standing`, and else on the
    trail's newest piece."""

    def __init__(
        self,
        prepared: PreparedMap | None,
        parameters: TrackerParameters | None = None,
        warn: Callable[[str], None] = log.warning,
    ) -> None:
        self.parameters = parameters or TrackerParameters()
        self.map: PreparedMap | None = None
        self.belief: GlobalBelief | None = None
        self._rng = np.random.default_rng(self.parameters.seed)
        self._steps = Steps(self.parameters, self._rng)
        self.follower = self._steps.follower
        self.robot = KnownRobot(self.follower, warn)
        self.standing: Standing | None = None
        self.plain_filter: PlainFilter | None = None
        self.view: NdtMap | None = None  # of the last update, in the base's frame
        self._starts: list[Belief] = []  # kept for a map that comes before the next update
        self._latest: Observation | None = None
        self._repeats = defaultdict[str, Repeats](Repeats)
        self._centres: dict[str, Array] = {}  # of each camera's points, at its last update
        self._updated_at = self._seen_at = -np.inf
        self._was_blind = False  # for long, before the latest view
        self._slip = _SLIP * ([1, 1, 0, 0, 0, 1] if self.parameters.planar else 1)
        self.forget_pose()
        if prepared:
            self.set_map(prepared)

    def set_map(self, prepared: PreparedMap) -> None:
        """The pose is kept, and checked against the new map by the next observation."""
        self.map, self.belief = prepared, GlobalBelief(prepared, self.parameters)
        self._fresh_start = FreshStart(prepared, self.parameters)
        self.robot.by_map = prepared.ndt.survey.calibration
        self._map_error = np.diag(
            np.repeat(np.multiply(_MAP_ERROR, (prepared.ndt.cell_size, 1)), 3) ** 2
        )
        self._restart([self.follower.view()] if self.standing else self._starts)

    def retune(self, parameters: TrackerParameters) -> None:
        """Takes up what concerns odometry, and when to update."""
        self.parameters = self.follower.wheels.parameters = parameters

    def set_pose(self, T_map_base: Array, covariance: Array | None = None) -> None:
        """The pose at the latest observation, or at the first one if there has been none."""
        self.suggest_pose(T_map_base, covariance)
        self._follow(self._starts[0], is_given=True)
        self._state, self._reason = State.DEGRADED, estimate.UNCONFIRMED

    def suggest_pose(self, T_map_base: Array, covariance: Array | None = None) -> None:
        """A strong hint. No pose is given until the views bear it out, or find another."""
        values, axes = np.linalg.eigh(np.zeros((6, 6)) if covariance is None else covariance)
        widened = (axes * np.maximum(values, _LEAST_START_VARIANCE)) @ axes.T
        widened[2, 2] += _START_HEIGHT_VARIANCE * self.parameters.planar
        self.forget_pose()
        self._restart([Belief(T_map_base @ inverse(self.follower.ahead()), widened)])

    def forget_pose(self) -> None:
        self._lose("no pose yet")
        self._state = State.INITIALIZING
        self._restart([])

    def request_update(self) -> None:
        """Use the next observation even if the robot has not moved."""
        self._requested = True

    def observe(self, observation: Observation) -> Estimate:
        assert self.map and self.belief
        self._latest, (stamp, view, odometry, _, sensor) = observation, observation
        self.robot.meet(observation)
        if (leap := self.follower.move(stamp, odometry)) is not None:
            self._survive(leap)
        if self._repeats[sensor].add(view.cells.means, stamp, odometry):
            self._go_blind(FROZEN)
            return self._estimate()
        self._was_blind = abs(stamp - self._seen_at) > _LONG_BLIND
        if self._was_blind or self._update_is_due(observation):
            self._update(observation, self.map)
            self._updated_at, self._requested = stamp, False
        if self.view:
            self._seen_at = stamp
        return self._estimate()

    def look_for_rivals(self) -> None:
        """A few milliseconds of the search for a better place. Call it after each observation,
        once its pose has been passed on."""
        if not (self.standing and self.belief):
            return
        if not self._is_overruled() and self.belief.search_quietly():
            self._check_place(self.belief)

    def coast(self, T_odom_base: Array | None, seconds: float = 0.2) -> Estimate:
        """No view has come for a while. Go on for so many seconds by odometry, if there is any."""
        assert self._latest
        if T_odom_base is not None:
            self._latest = self._latest._replace(stamp=self._latest.stamp + seconds)
            self.follower.move(self._latest.stamp, T_odom_base)
        self._go_blind(estimate.NO_VIEWS)
        return self._estimate()

    def suspend(self) -> Estimate:
        """Nothing tells whether the robot moves. Its pose is now only a hint for the next view."""
        if self.standing:
            self.suggest_pose(self.follower.view().pose @ self.follower.ahead())
            self._lose(estimate.SUSPENDED)
        return self._estimate()

    @property
    def _has_moved(self) -> bool:
        travel, turn = pose_distance(_ORIGIN.pose, self.follower.pending)
        return travel >= self.parameters.update_min_d or turn >= self.parameters.update_min_a

    def _update_is_due(self, observation: Observation) -> bool:
        # A robot that is pushed or carried reports no motion, but its points move.
        cells, p = observation.view.cells, self.parameters
        centre = cells.counts @ cells.means / (cells.counts.sum() + 1e-9)
        shift = np.linalg.norm(centre - self._centres.get(observation.sensor, np.inf))
        is_due = (
            self._requested
            or self._has_moved
            or self._state is not State.TRACKING
            or 0 < p.update_max_interval <= abs(observation.stamp - self._updated_at)
            or shift >= p.update_min_d
        )
        if is_due:
            self._centres[observation.sensor] = centre
        return bool(is_due)

    def _update(self, observation: Observation, prepared: PreparedMap) -> None:
        """One step of the filter."""
        mount = self.robot.mount(observation)
        view = observation.view.transform(mount)
        if len(view.surfaces.means) < _LEAST_CELLS:
            self._go_blind(estimate.EMPTY)
            return
        self.view, self._starts = view, []
        probe = probe_of(view, self.parameters.range_noise)
        # 1. The wheels and the view move the pose, each as far as it can be believed.
        self._move_plain_filter(view, prepared)
        field = prepared.field if self.standing else None
        sighting = self._steps.take(observation, mount, view, probe, field)
        if self.standing and sighting:
            self.standing.note_fit(sighting, probe, view.surfaces.counts, prepared.field)
        # 2. What is new in the view weighs all places, the followed one among them.
        if self._is_news(view):
            self._forget_views_if_carried(view)
            self._weigh(view, probe)
        # 3. With no pose, search the map, and take a place that has nearly all the mass.
        if not self.standing:
            self._find_place(view, probe)
        self._steps.conclude(observation, view)
        # 4. Say how far the pose can be relied on.
        fault = self.robot.check(observation) or self.follower.fault
        if self.standing:
            self.standing.note_fault(fault, observation.stamp)
        self._assess("")

    def _go_blind(self, reason: str) -> None:
        assert self._latest
        if self._has_moved:
            self._move_plain_filter()
            self._steps.take_blindly(self._latest)
        self.view = None
        self._assess(reason)

    def _move_plain_filter(self, view: NdtMap | None = None, to: PreparedMap | None = None) -> None:
        if self.plain_filter:
            step = self.follower.ahead()
            self.plain_filter.predict(step, self.follower.wheels.covariance(step))
            if view and to:
                self.plain_filter.correct(view, to)

    def _is_news(self, view: NdtMap) -> bool:
        """A scene counts once, however long it is looked at, unless it suddenly fits worse."""
        assert self.belief
        if self._was_blind or (self.standing and self.standing.has_worsened):
            return True
        return self.belief.trail.is_news(view, self._motion_since_piece())

    def _forget_views_if_carried(self, view: NdtMap) -> None:
        assert self.map and self.belief
        is_in_doubt = not self.standing or self.standing.is_in_doubt
        may_have_ridden = self._was_blind and self._steps.has_stood and len(self.map.storeys) > 1
        if may_have_ridden or (is_in_doubt and self._steps.is_broken(view)):
            self.belief.forget_earlier_views(self._steps.has_stood)
            self._fresh_start.stop()

    def _weigh(self, view: NdtMap, probe: Probe) -> None:
        assert self.map and self.belief
        belief, noise, motion = self.belief, self.parameters.range_noise, self._motion_since_piece()
        coarse = view.coarsen(max(self.map.ndt.cell_size, view.cell_size))
        still = belief.trail.without_movers(coarse, motion)
        if len(still.surfaces.means) == 0:
            return
        probe = (probe if still is view else probe_of(still, noise)).completed(still, noise)
        followed, spread = self.follower.view(), self.follower.wheels.covariance(motion)
        if self.standing:
            nats = belief.add(still, probe, Belief(motion, spread), followed, self._steps.is_smooth)
            if len(belief.trail.pieces) > 1:
                is_poor = self.standing.is_in_doubt or self.standing.has_worsened or nats < 0
                if is_poor and self.parameters.recovery and self._steps.may_be_broken(view):
                    self._fresh_start.begin()
                self._fresh_start.add(coarse, Belief(motion, spread), followed.pose, nats)
            elif belief.could_be_beaten:
                belief.search()  # nothing vouches for this pose, so it can wait for the answer
            self._piece_pose = followed.pose
            if not self._is_overruled():
                self._check_place(belief)
        else:
            belief.add(still, probe, Belief(motion, followed.covariance + 0.25 * spread), None)
            self._begin_piece()

    def _is_overruled(self) -> bool:
        if belief := self._fresh_start.overrules():
            self.belief = belief
            self._lose(estimate.CONTRADICTED)
        return belief is not None

    def _check_place(self, belief: GlobalBelief) -> None:
        if not self.standing:
            return
        if not belief.confirm(self._piece_pose):
            self._lose(estimate.CONTRADICTED)
        elif not np.array_equal(belief.particles.poses[0], self._piece_pose):
            self._follow_first(belief)  # a better pose in the same place

    def _find_place(self, view: NdtMap, probe: Probe) -> None:
        assert self.belief
        belief = self.belief
        self._reason = belief.settle() if belief.trail.pieces else self._reason
        if self._reason == NOT_IN_MAP and len(belief.trail.pieces) > 1:
            # The earlier views may be of an unmapped place, or be joined by false odometry.
            self._restart([])
            self._weigh(view, probe)
            self._reason = belief.settle() if belief.trail.pieces else NOT_IN_MAP
        if belief.trail.pieces and not self._reason:
            self._follow_first(belief)

    def _follow_first(self, belief: GlobalBelief) -> None:
        motion, particles = self._motion_since_piece(), belief.particles
        piece_pose = particles.poses[0].copy()
        self._follow(Belief(piece_pose @ motion, particles.covariances[0]), is_given=False)
        self._piece_pose = piece_pose

    def _follow(self, start: Belief, is_given: bool) -> None:
        self._steps.place(start, is_found=True)
        if self.belief:
            self._fresh_start.stop()
        self.standing, self._piece_pose = Standing(start.covariance, is_given), start.pose.copy()
        self._base = start
        if not self.parameters.refine:
            self.plain_filter = PlainFilter(start, self.parameters, self._rng)

    def _lose(self, reason: str) -> None:
        self.standing = self.plain_filter = None
        self._state, self._reason = State.LOST, reason

    def _survive(self, leap: Array) -> None:
        """Either the odometry was reset and the robot stayed, or it really moved that far."""
        starts = []
        if self.standing:
            pose, covariance = self.follower.view()
            stayed = Belief(pose, covariance + self._slip)
            starts = [stayed, stayed._replace(pose=pose @ leap)]
            self._follow(stayed, is_given=True)
        self._restart(starts)

    def _restart(self, starts: list[Belief]) -> None:
        """With no evidence, and a strong prior for each of these poses."""
        self._starts = starts
        if self.belief:
            self._fresh_start.stop()
            self.belief.restart(starts, [GIVEN - _RESET_ODDS * rank for rank in range(len(starts))])
        self._begin_piece()
        self.request_update()

    def _begin_piece(self) -> None:
        if not self.standing:
            self._steps.place(_ORIGIN, is_found=False)
        self._piece_pose = self.follower.view_pose()

    def _motion_since_piece(self) -> Array:
        return between(self._piece_pose, self.follower.view_pose())

    def _assess(self, blindness: str) -> None:
        assert self.map
        size = self.map.ndt.cell_size
        if not self.standing:
            self._reason = blindness or self._reason
            return
        self._base = self.follower.base()
        if self.standing.has_drifted(self._base.covariance, size):
            self._lose(blindness if blindness == FROZEN else estimate.DRIFTED)
            self._restart([])
        else:
            self._reason = blindness or self.standing.trouble(self._base.covariance, size)
            self._state = State.DEGRADED if self._reason else State.TRACKING

    def _estimate(self) -> Estimate:
        assert self.map and self.belief and self._latest
        if self.plain_filter:
            pose, covariance = self.plain_filter.belief
        elif self.standing:
            pose, covariance = self._base
        elif len(self.belief.particles):
            pose, covariance = self.belief.best_guess()
            pose = pose @ self._motion_since_piece()
        else:
            return Estimate(self._state, self._reason, None, np.zeros((6, 6)), 0.0)
        if self.parameters.planar:  # any other tilt is the mount's, so the sensor stays in place
            sensor = self._latest.T_base_sensor[:3, 3].copy()
            pose = stood_on(pose, self.map.storeys.normal_under(pose[:3, 3]), sensor)
        pose, covariance = pose @ self.follower.ahead(), covariance + self._map_error
        return Estimate(self._state, self._reason, pose, covariance, self.belief.confidence)
