"""IRON-MCL: tracking a robot's pose in a map."""

import numpy as np

from ndt_loc.geometry.transforms import between, change_between, compose, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.localization.belief import GIVEN, GlobalBelief
from ndt_loc.localization.estimate import Estimate, State
from ndt_loc.localization.follower import Follower
from ndt_loc.localization.motion import MotionModel, propagate
from ndt_loc.localization.movers import scene_changed
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.plain_filter import PlainFilter
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.sampling import deviations
from ndt_loc.localization.storeys import stood_on
from ndt_loc.ndt.frame import Observation
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.guided import Belief, odometry_jumped, reach_of
from ndt_loc.registration.probe import Probe, probe_of

EMPTY = "too few points in view"
UNMAPPED = "the view is outside the mapped area"
POOR_FIT = "the view fits poorly"
CONTRADICTED = "the view contradicts the map"
UNCERTAIN = "the view leaves the position uncertain"
DRIFTED = "no view has fixed the position for too long"
SUSPENDED = "neither views nor odometry come"
UNCONFIRMED = "the given pose is not confirmed yet"

_LEAST_CELLS = 15
_NEWS = 0.3  # share of a view that must be new for it to be weighed
_SUDDEN_LOSS = 0.15  # of fitness, from one view to the next
_POOR_FITNESS, _LEAST_OVERLAP = 0.5, 0.1
_LEAST_START_VARIANCE = 0.05**2  # m² and rad²: no pose that a user gives is exact
_START_HEIGHT_VARIANCE = 0.15**2  # RViz gives z = 0, wherever the base's frame is
_SLIP = np.diag([0.15, 0.15, 0.15, 0.08, 0.08, 0.08]) ** 2  # m and rad, when odometry has failed
_RESET_ODDS = 2.0  # nats for odometry that was reset, against a real leap
_MAP_ERROR = np.diag([0.1, 0.1, 0.1, 0.01, 0.01, 0.01]) ** 2  # cell sizes, and rad
_DEGRADED_SIGMA, _LOST_SIGMA = 2.0, 3.5  # cell sizes


class Tracker:
    """Many particles compete until one holds nearly all the mass. That one is then followed at
    every frame, and weighed against the others whenever enough of a view is new."""

    def __init__(
        self, prepared: PreparedMap | None, parameters: TrackerParameters | None = None
    ) -> None:
        self.parameters = parameters or TrackerParameters()
        self._rng, self._motion = (
            np.random.default_rng(self.parameters.seed),
            MotionModel(self.parameters),
        )
        self.map: PreparedMap | None = None
        self.belief: GlobalBelief | None = None
        self.follower: Follower | None = None
        self.plain_filter: PlainFilter | None = None
        self.view: NdtMap | None = None  # of the last update, in the base's frame
        self._previous: Observation | None = None
        self._updated_at, self._floor = -np.inf, (np.full(3, np.inf), np.zeros(3))
        self.forget_pose()
        if prepared:
            self.set_map(prepared)

    def set_map(self, prepared: PreparedMap) -> None:
        """The pose is kept, and checked against the new map by the next observation."""
        self.map, self.belief = prepared, GlobalBelief(prepared, self.parameters)
        self._floor = np.full(3, np.inf), np.zeros(3)
        self._restart([self.follower.belief] if self.follower else self._starts)

    def set_pose(self, T_map_base: Array, covariance: Array | None = None) -> None:
        """The pose at the latest observation, or at the first one if there has been none."""
        self.suggest_pose(T_map_base, covariance)
        self._follow(self._starts[0])
        self._state, self._reason = State.DEGRADED, UNCONFIRMED

    def suggest_pose(self, T_map_base: Array, covariance: Array | None = None) -> None:
        """A strong hint. No pose is given until the views bear it out, or find another."""
        values, axes = np.linalg.eigh(np.zeros((6, 6)) if covariance is None else covariance)
        widened = (axes * np.maximum(values, _LEAST_START_VARIANCE)) @ axes.T
        widened[2, 2] += _START_HEIGHT_VARIANCE * self.parameters.planar
        self.forget_pose()
        self._restart([Belief(np.array(T_map_base), widened)])

    def forget_pose(self) -> None:
        self.follower = self.plain_filter = None
        self._step = np.eye(4)  # odometry since the last update
        self._state, self._reason, self._confidence = State.INITIALIZING, "no pose yet", 0.0
        self._restart([])

    def request_update(self) -> None:
        """Use the next observation even if the robot has not moved."""
        self._requested = True

    def observe(self, observation: Observation) -> Estimate:
        assert self.map and self.belief
        self._follow_odometry(observation)
        view = observation.view.transform(observation.T_base_sensor)
        if self._update_is_due(view, observation.stamp):
            self._update(view, self.map, self.belief)
            self._step, self._updated_at, self._requested = np.eye(4), observation.stamp, False
        return self._estimate()

    def coast(self, T_odom_base: Array | None) -> Estimate:
        """No view has come for a while. Go on by odometry alone, if there is any."""
        assert self.map and self._previous
        if T_odom_base is not None:
            step = between(self._previous.T_odom_base, T_odom_base)
            self._previous, self._step = (
                self._previous._replace(T_odom_base=T_odom_base),
                compose(self._step, step),
            )
        if self._has_moved():
            self._predict(is_blind=True)
            self._step, self.view = np.eye(4), None
        if self.follower:
            self._assess(self.follower, True, self.map.ndt.cell_size)
        return self._estimate()

    def suspend(self) -> Estimate:
        """Nothing tells whether the robot moves. Its pose is now only a hint for the next view."""
        if self.follower:
            self.suggest_pose(self.follower.belief.pose @ self._step)
            self._state, self._reason = State.LOST, SUSPENDED
        return self._estimate()

    def look_for_rivals(self) -> None:
        """A millisecond or two of the search for a better place. Call it after each observation,
        once its pose has been passed on."""
        if self.follower and self.belief and self.belief.search_quietly():
            self._check_place(self.belief)

    def _update(self, view: NdtMap, prepared: PreparedMap, belief: GlobalBelief) -> None:
        is_blind, before, self.view = len(view.surfaces.means) < _LEAST_CELLS, self.view, view
        self._predict(is_blind)
        if not is_blind:
            probe = probe_of(view, self.parameters.range_noise)
            shaken = self._correct(probe, view, prepared)
            if shaken or belief.trail.novelty(view, self._since_piece().pose) >= _NEWS:
                self._weigh(view, probe, before, shaken, prepared, belief)
            if not self.follower:
                self._find_place(belief)
        if self.follower:
            self._assess(self.follower, is_blind, prepared.ndt.cell_size)
        elif is_blind and self._state is State.INITIALIZING:
            self._reason = EMPTY

    def _predict(self, is_blind: bool) -> None:
        if is_blind:
            self._motion.distrust()
        noise = self._motion.covariance(
            self._step, self.follower.sigma_along(self._step) if self.follower else 0.0
        )
        propagate(*self._odometry, self._step, noise)
        if self.follower:
            self.follower.predict(self._step, noise)
        if self.plain_filter:
            self.plain_filter.predict(self._step, noise)

    def _correct(self, probe: Probe, view: NdtMap, prepared: PreparedMap) -> bool:
        """Align the followed pose. Returns whether its fit has suddenly got worse."""
        if not (follower := self.follower):
            return False
        fitness = follower.fitness
        follower.correct(probe, prepared.field)
        self._explained_pixels = follower.explained_pixels(
            probe, view.surfaces.counts, prepared.field
        )
        if self.plain_filter:
            self.plain_filter.correct(view, prepared)
        if follower.fitness < _POOR_FITNESS:
            follower.stay_predicted()
        (predicted, wide), (pose, narrow) = follower.predicted, follower.belief
        if follower.fitness >= _POOR_FITNESS and self._reason != UNCONFIRMED:
            self._motion.learn(change_between(predicted, pose), wide - narrow)
        return follower.fitness < fitness - _SUDDEN_LOSS

    def _weigh(
        self,
        view: NdtMap,
        probe: Probe,
        before: NdtMap | None,
        shaken: bool,
        prepared: PreparedMap,
        belief: GlobalBelief,
    ) -> None:
        size, noise, follower = prepared.ndt.cell_size, self.parameters.range_noise, self.follower
        slipped = follower is None or shaken or follower.fitness < _POOR_FITNESS
        if before and slipped and scene_changed(before, view, self._step, self.parameters.planar):
            belief.doubt_the_past()
        still = belief.trail.without_movers(
            view.coarsen(max(size, view.cell_size)), self._since_piece().pose
        )
        if len(still.surfaces.means) == 0:
            return
        view, probe = (
            still,
            (probe if still is view else probe_of(still, noise)).completed(still, noise),
        )
        if follower and (slipped or reach_of(follower.predicted, view) > 3 * size):
            follower.look_nearby(probe, prepared.field, self._slip() * slipped, self._rng)
        belief.add(view, probe, self._since_piece(), follower.belief if follower else None)
        self._begin_piece()
        if follower and len(belief.trail.pieces) == 1 and belief.could_be_beaten:
            belief.search()  # nothing vouches for this pose, so it can wait for the answer
        self._check_place(belief)

    def _check_place(self, belief: GlobalBelief) -> None:
        if self.follower and not belief.holds(self._piece_pose):
            self._lose(CONTRADICTED)
        elif self.follower and not np.array_equal(belief.particles.poses[0], self._piece_pose):
            self._follow_first(belief)  # a better pose in the same place
        self._confidence = belief.particles.odds().confidence if len(belief.particles) else 0.0

    def _find_place(self, belief: GlobalBelief) -> None:
        if not belief.trail.pieces:
            return
        self._reason, particles = belief.settle(), belief.particles
        self._confidence = particles.odds().confidence if len(particles) else 0.0
        if not self._reason:
            self._follow_first(belief)

    def _follow_first(self, belief: GlobalBelief) -> None:
        motion, particles = self._since_piece(), belief.particles
        follower = self._follow(Belief(particles.poses[0], particles.covariances[0]))
        follower.predict(*motion)
        follower.fitness = _POOR_FITNESS

    def _follow(self, start: Belief) -> Follower:
        self.follower, self._piece_pose = Follower(start), start.pose.copy()
        self._start_sigma, self._explained_pixels = _sigma(start.covariance), 1.0
        if not self.parameters.refine:
            self.plain_filter = PlainFilter(start, self.parameters, self._rng)
        return self.follower

    def _lose(self, reason: str) -> None:
        self.follower = self.plain_filter = None
        self._state, self._reason = State.LOST, reason

    def _assess(self, follower: Follower, is_blind: bool, cell_size: float) -> None:
        sigma = _sigma(follower.belief.covariance)
        self._start_sigma = min(self._start_sigma, sigma)
        if sigma > _LOST_SIGMA * cell_size + self._start_sigma:
            self._lose(DRIFTED)
            self._restart([])
            return
        troubles = (
            (is_blind, EMPTY),
            (follower.overlap < _LEAST_OVERLAP, UNMAPPED),
            (min(follower.fitness, self._explained_pixels) < _POOR_FITNESS, POOR_FIT),
            (sigma > _DEGRADED_SIGMA * cell_size, UNCERTAIN),
        )
        self._reason = next((reason for applies, reason in troubles if applies), "")
        self._state = State.DEGRADED if self._reason else State.TRACKING

    def _estimate(self) -> Estimate:
        assert self.map and self.belief and self._previous
        prepared, belief, sensor = self.map, self.belief, self._previous.T_base_sensor[:3, 3]
        if leader := self.plain_filter or self.follower:
            pose, covariance = leader.belief
        elif len(particles := belief.particles):
            apart, masses = (
                deviations(particles.poses[0], particles.poses),
                np.exp(particles.odds().weights) + 1e-300,
            )
            pose = particles.poses[0] @ self._odometry[0][0]
            covariance = particles.covariances[0] + (apart.T * masses) @ apart / masses.sum()
        else:
            return Estimate(self._state, self._reason, None, np.zeros((6, 6)), 0.0)
        if self.parameters.planar:
            if np.abs(pose[:3, 3] - self._floor[0]).max() > prepared.ndt.cell_size:
                self._floor = pose[:3, 3], prepared.storeys.normal_under(pose[:3, 3])
            pose = stood_on(pose, self._floor[1], sensor)
        covariance = covariance + _MAP_ERROR * np.repeat([prepared.ndt.cell_size**2, 1.0], 3)
        return Estimate(self._state, self._reason, pose @ self._step, covariance, self._confidence)

    def _restart(self, starts: list[Belief]) -> None:
        """With no evidence, and a strong prior for each of these poses."""
        self._starts = starts
        if self.belief:
            self.belief.restart(starts, [GIVEN - _RESET_ODDS * rank for rank in range(len(starts))])
        self._begin_piece()
        self.request_update()

    def _begin_piece(self) -> None:
        self._odometry = np.eye(4)[None].copy(), np.zeros((1, 6, 6))
        self._piece_pose = self.follower.belief.pose if self.follower else np.eye(4)

    def _since_piece(self) -> Belief:
        """The motion since the trail's newest piece: by the followed pose, which drifts least."""
        step, noise = self._odometry[0][0], self._odometry[1][0]
        return Belief(
            between(self._piece_pose, self.follower.belief.pose) if self.follower else step, noise
        )

    def _slip(self) -> Array:
        return _SLIP * ([1, 1, 0, 0, 0, 1] if self.parameters.planar else 1)

    def _follow_odometry(self, observation: Observation) -> None:
        previous, self._previous = self._previous, observation
        if previous is None:
            return
        step = between(previous.T_odom_base, observation.T_odom_base)
        if not odometry_jumped(step, observation.stamp - previous.stamp, self.parameters.max_speed):
            self._step = compose(self._step, self._calibrated(step, observation))
            return
        # Either the odometry was reset and the robot stayed, or it really moved that far.
        starts = []
        if self.follower:
            pose, covariance = self.follower.belief
            starts = [
                Belief(pose @ self._step @ leap, covariance + self._slip())
                for leap in (np.eye(4), step)
            ]
            self._follow(starts[0])
        self._step, self.view = np.eye(4), None
        self._restart(starts)

    def _calibrated(self, step: Array, observation: Observation) -> Array:
        """An observation that has the map's measured mount comes from the robot that made it."""
        known = self.map.ndt.survey.calibration if self.map else None
        if known and max(pose_distance(known.mount, observation.T_base_sensor)) < 1e-5:
            self._motion.is_calibrated = True
            return known.corrected_step(step)
        return step

    def _has_moved(self) -> bool:
        travel, turn = pose_distance(np.eye(4), self._step)
        return travel >= self.parameters.update_min_d or turn >= self.parameters.update_min_a

    def _update_is_due(self, view: NdtMap, stamp: float) -> bool:
        overdue = 0 < self.parameters.update_max_interval <= abs(stamp - self._updated_at)
        if self._requested or overdue or self._has_moved():
            return True
        assert self.belief  # a robot that is carried reports no motion, but sees new things
        is_news = self.belief.trail.novelty(view, self._since_piece().pose @ self._step) >= _NEWS
        return is_news or self._state is not State.TRACKING


def _sigma(covariance: Array) -> float:
    return float(np.sqrt(covariance[0, 0] + covariance[1, 1] + covariance[2, 2]))
