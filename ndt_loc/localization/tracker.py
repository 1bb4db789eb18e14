"""IRON-MCL: tracking a robot's pose in a map."""

import numpy as np

from ndt_loc.alignment.with_prior import Belief, reach_of
from ndt_loc.geometry.transforms import between
from ndt_loc.geometry.types import Array
from ndt_loc.localization.filter.movers import scene_changed
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.search.storeys import stood_on
from ndt_loc.localization.tracking import estimate
from ndt_loc.localization.tracking.belief import GIVEN, GlobalBelief
from ndt_loc.localization.tracking.dead_reckoning import DeadReckoning
from ndt_loc.localization.tracking.estimate import Estimate, State
from ndt_loc.localization.tracking.follower import Follower
from ndt_loc.localization.tracking.plain_filter import PlainFilter
from ndt_loc.ndt.frame import Observation
from ndt_loc.ndt.map import NdtMap
from ndt_loc.trust.probe import Probe, probe_of

_LEAST_CELLS = 15  # a view with fewer counts as empty
_NEWS = 0.3  # share of a view that must be new for it to be weighed
_ALIGNABLE = 3.0  # cell sizes by which a prediction may be off
_LEAST_START_VARIANCE = 0.05**2  # m² and rad²: no pose that a user gives is exact
_START_HEIGHT_VARIANCE = 0.15**2  # RViz gives z = 0, wherever the base's frame is
_SLIP = np.diag([0.15, 0.15, 0.15, 0.08, 0.08, 0.08]) ** 2  # m and rad, when odometry has failed
_RESET_ODDS = 2.0  # nats for odometry that was reset, against a real leap
_MAP_ERROR = 0.08, 0.01  # cell sizes and rad, which no number of views averages out


class Tracker:
    """Many particles compete until one holds nearly all the mass. That one is then followed at
    every frame, and weighed against the others whenever enough of a view is new."""

    def __init__(
        self, prepared: PreparedMap | None, parameters: TrackerParameters | None = None
    ) -> None:
        self.parameters = parameters or TrackerParameters()
        self.map: PreparedMap | None = None
        self.belief: GlobalBelief | None = None
        self.follower: Follower | None = None
        self.plain_filter: PlainFilter | None = None
        self.view: NdtMap | None = None  # of the last update, in the base's frame
        self._odometry, self._updated_at = DeadReckoning(self.parameters), -np.inf
        self._rng = np.random.default_rng(self.parameters.seed)
        self._slip = _SLIP * ([1, 1, 0, 0, 0, 1] if self.parameters.planar else 1)
        self._starts: list[Belief] = []  # kept for a map that comes before the next update
        self.forget_pose()
        if prepared:
            self.set_map(prepared)

    def set_map(self, prepared: PreparedMap) -> None:
        """The pose is kept, and checked against the new map by the next observation."""
        self.map, self.belief = prepared, GlobalBelief(prepared, self.parameters)
        self._odometry.calibration = prepared.ndt.survey.calibration
        self._map_error = np.diag(
            np.repeat(np.multiply(_MAP_ERROR, (prepared.ndt.cell_size, 1)), 3) ** 2
        )
        self._restart([self.follower.belief] if self.follower else self._starts)

    def retune(self, parameters: TrackerParameters) -> None:
        """Takes up what concerns odometry, and when to update."""
        self.parameters = self._odometry.model.parameters = parameters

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
        self._restart([Belief(np.array(T_map_base), widened)])

    def forget_pose(self) -> None:
        self._lose("no pose yet")
        self._state, self._odometry.step = State.INITIALIZING, np.eye(4)
        self._restart([])

    def request_update(self) -> None:
        """Use the next observation even if the robot has not moved."""
        self._requested = True

    def observe(self, observation: Observation) -> Estimate:
        assert self.map and self.belief
        if (leap := self._odometry.add(observation)) is not None:
            self._survive(leap)
        view = observation.view.transform(observation.T_base_sensor)
        if self._update_is_due(view, observation.stamp, self.belief):
            self._update(view, self.map, self.belief)
            self._updated_at, self._requested = observation.stamp, False
        return self._estimate()

    def look_for_rivals(self) -> None:
        """A few milliseconds of the search for a better place. Call it after each observation,
        once its pose has been passed on."""
        if self.follower and self.belief and self.belief.search_quietly():
            self._check_place(self.belief)

    def coast(self, T_odom_base: Array | None) -> Estimate:
        """No view has come for a while. Go on by odometry alone, if there is any."""
        if T_odom_base is not None:
            self._odometry.add_blindly(T_odom_base)
        if self._odometry.has_moved:
            self._predict(is_blind=True)
            self.view = None
        self._assess(is_blind=True)
        return self._estimate()

    def suspend(self) -> Estimate:
        """Nothing tells whether the robot moves. Its pose is now only a hint for the next view."""
        if self.follower:
            self.suggest_pose(self.follower.belief.pose @ self._odometry.step)
            self._lose(estimate.SUSPENDED)
        return self._estimate()

    def _update_is_due(self, view: NdtMap, stamp: float, belief: GlobalBelief) -> bool:
        overdue = 0 < self.parameters.update_max_interval <= abs(stamp - self._updated_at)
        if (
            self._requested
            or overdue
            or self._odometry.has_moved
            or self._state is not State.TRACKING
        ):
            return True
        # A robot that is carried reports no motion, but sees new things.
        return belief.trail.novelty(view, self._since_piece().pose @ self._odometry.step) >= _NEWS

    def _update(self, view: NdtMap, prepared: PreparedMap, belief: GlobalBelief) -> None:
        """One step of the filter."""
        before, self.view, self._starts = self.view, view, []
        is_blind = len(view.surfaces.means) < _LEAST_CELLS
        # 1. Odometry moves the pose.
        step = self._predict(is_blind)
        if not is_blind:
            # 2. The view corrects it.
            probe = probe_of(view, self.parameters.range_noise)
            self._correct(view, probe, prepared)
            # 3. What is new in the view weighs all places, the followed one among them.
            if self._is_news(view, belief):
                if self._was_carried(before, view, step):
                    belief.forget_earlier_views()
                self._weigh(view, probe, prepared, belief)
            # 4. With no pose, search the map, and take a place that has nearly all the mass.
            if not self.follower and belief.trail.pieces:
                self._find_place(belief)
        # 5. Say how far the pose can be relied on.
        self._assess(is_blind)

    def _correct(self, view: NdtMap, probe: Probe, prepared: PreparedMap) -> None:
        if self.follower:
            self.follower.correct(probe, view.surfaces.counts, prepared.field, self._odometry.model)
        if self.plain_filter:
            self.plain_filter.correct(view, prepared)

    def _is_news(self, view: NdtMap, belief: GlobalBelief) -> bool:
        """A scene counts once, however long it is looked at, unless it suddenly fits worse."""
        if self.follower and self.follower.fit_has_dropped:
            return True
        return belief.trail.novelty(view, self._since_piece().pose) >= _NEWS

    def _was_carried(self, before: NdtMap | None, view: NdtMap, step: Array) -> bool:
        if not before or (self.follower and not self.follower.may_have_slipped):
            return False
        return scene_changed(before, view, step, self.parameters.planar)

    def _predict(self, is_blind: bool) -> Array:
        if is_blind:
            self._odometry.model.distrust()
        sigma = self.follower.sigma_along(self._odometry.step) if self.follower else 0.0
        step = self._odometry.take_step(sigma)
        self._move(step)
        return step.pose

    def _move(self, motion: Belief) -> None:
        if self.follower:
            self.follower.predict(*motion)
        if self.plain_filter:
            self.plain_filter.predict(*motion)

    def _weigh(
        self, view: NdtMap, probe: Probe, prepared: PreparedMap, belief: GlobalBelief
    ) -> None:
        size, noise, follower = prepared.ndt.cell_size, self.parameters.range_noise, self.follower
        coarse = view.coarsen(max(size, view.cell_size))
        still = belief.trail.without_movers(coarse, self._since_piece().pose)
        if len(still.surfaces.means) == 0:
            return
        probe = (probe if still is view else probe_of(still, noise)).completed(still, noise)
        if follower:
            # While views follow each other, a poor fit is more likely a person than a slip.
            slipped = follower.may_have_slipped and not belief.trail.pieces
            if slipped or reach_of(follower.predicted, still) > _ALIGNABLE * size:
                follower.look_nearby(probe, prepared.field, self._slip * slipped, self._rng)
        belief.add(still, probe, self._since_piece(), follower.belief if follower else None)
        self._begin_piece()
        if follower and len(belief.trail.pieces) == 1 and belief.could_be_beaten:
            belief.search()  # nothing vouches for this pose, so it can wait for the answer
        self._check_place(belief)

    def _check_place(self, belief: GlobalBelief) -> None:
        if self.follower and not belief.holds(self._piece_pose):
            self._lose(estimate.CONTRADICTED)
        elif self.follower and not np.array_equal(belief.particles.poses[0], self._piece_pose):
            self._follow_first(belief)  # a better pose in the same place

    def _find_place(self, belief: GlobalBelief) -> None:
        self._reason = belief.settle()
        if not self._reason:
            self._follow_first(belief)

    def _follow_first(self, belief: GlobalBelief) -> None:
        motion, particles = self._since_piece(), belief.particles
        self._follow(Belief(particles.poses[0], particles.covariances[0]), is_given=False)
        self._move(motion)

    def _follow(self, start: Belief, is_given: bool) -> None:
        self.follower, self._piece_pose = Follower(start, is_given), start.pose.copy()
        if not self.parameters.refine:
            self.plain_filter = PlainFilter(start, self.parameters, self._rng)

    def _lose(self, reason: str) -> None:
        self.follower = self.plain_filter = None
        self._state, self._reason = State.LOST, reason

    def _survive(self, leap: Array) -> None:
        """Either the odometry was reset and the robot stayed, or it really moved that far."""
        starts = []
        if self.follower:
            pose, covariance = self.follower.belief
            stayed = Belief(pose @ self._odometry.step, covariance + self._slip)
            starts = [stayed, stayed._replace(pose=stayed.pose @ leap)]
            self._follow(stayed, is_given=True)
        self._odometry.step, self.view = np.eye(4), None
        self._restart(starts)

    def _restart(self, starts: list[Belief]) -> None:
        """With no evidence, and a strong prior for each of these poses."""
        self._starts = starts
        if self.belief:
            self.belief.restart(starts, [GIVEN - _RESET_ODDS * rank for rank in range(len(starts))])
        self._begin_piece()
        self.request_update()

    def _begin_piece(self) -> None:
        self._odometry.begin_piece()
        self._piece_pose = self.follower.belief.pose if self.follower else np.eye(4)

    def _since_piece(self) -> Belief:
        """The motion since the trail's newest piece: by the followed pose, which drifts least."""
        motion = self._odometry.since_piece
        if self.follower:
            return motion._replace(pose=between(self._piece_pose, self.follower.belief.pose))
        return motion

    def _assess(self, is_blind: bool) -> None:
        assert self.map
        if not self.follower:
            self._reason = (
                estimate.EMPTY if is_blind and self._state is State.INITIALIZING else self._reason
            )
        elif self.follower.has_drifted(self.map.ndt.cell_size):
            self._lose(estimate.DRIFTED)
            self._restart([])
        else:
            self._reason = (
                estimate.EMPTY if is_blind else self.follower.trouble(self.map.ndt.cell_size)
            )
            self._state = State.DEGRADED if self._reason else State.TRACKING

    def _estimate(self) -> Estimate:
        assert self.map and self.belief and self._odometry.latest
        if leader := self.plain_filter or self.follower:
            pose, covariance = leader.belief
        elif len(self.belief.particles):
            pose, covariance = self.belief.best_guess()
            pose = pose @ self._odometry.since_piece.pose
        else:
            return Estimate(self._state, self._reason, None, np.zeros((6, 6)), 0.0)
        if self.parameters.planar:  # any other tilt is the mount's, so the sensor stays in place
            sensor = self._odometry.latest.T_base_sensor[:3, 3]
            pose = stood_on(pose, self.map.storeys.normal_under(pose[:3, 3]), sensor)
        pose, covariance = pose @ self._odometry.step, covariance + self._map_error
        return Estimate(self._state, self._reason, pose, covariance, self.belief.confidence)
