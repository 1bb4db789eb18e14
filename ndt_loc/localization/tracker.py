"""IRON-MCL: tracking a robot's pose in a map."""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import compose, inverse, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.localization import acceptance
from ndt_loc.localization.confidence import SUDDEN_LOSS, Confidence, State
from ndt_loc.localization.correction import Correction, Corrector, Verdict, quality
from ndt_loc.localization.global_search import Stance, search_map
from ndt_loc.localization.hypothesis import Hypothesis
from ndt_loc.localization.level_search import LevelSearch
from ndt_loc.localization.mixture import Mixture
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.recovery import SearchSchedule
from ndt_loc.localization.trail import Trail
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.frame import Observation
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.evidence import Evidence
from ndt_loc.registration.guided import Belief, fuse, odometry_jumped

_LEAST_START_VARIANCE = 0.05**2  # m² and rad²: no pose that a user gives is exact
_JUMP_VARIANCE = 0.1**2  # added when odometry jumps, and the real step is unknown
_MAP_VARIANCE = 0.1**2  # the map's own error, in squared cell sizes and per 10 cells of lever
_RIVAL_ODDS = 0.1  # of a pose that odometry did not predict
_EVIDENCE_GAIN = 4.0  # log-odds between a perfect fit and none, in one update
_AMONG_LOOK_ALIKES = (20.0, 0.1)  # that gain, beyond the difference that noise alone makes
_RESOLVED_MASS, _RESOLVED_SCORE = 0.99, 0.6
_RANK_EVERY = 1.0  # seconds, unless a single view proposes a pose
_DEGRADED_SIGMA_CELLS = 3.0


class Estimate(NamedTuple):
    state: State
    reason: str  # why the state is not TRACKING
    T_map_base: Array | None  # a best guess even when lost; None before the first one
    covariance: Array
    updated: bool  # False if odometry alone carried the last update forward

    @property
    def usable(self) -> bool:
        return self.state in (State.TRACKING, State.DEGRADED)


class Tracker:
    def __init__(
        self, prepared: PreparedMap | None, parameters: TrackerParameters | None = None
    ) -> None:
        self.parameters = parameters or TrackerParameters()
        self._rng = np.random.default_rng(self.parameters.seed)
        self.mixture = Mixture(self.parameters.max_hypotheses)
        self.correction: Correction | None = None  # of the best hypothesis, at the last update
        self._previous: Observation | None = None
        self._step = np.eye(4)  # odometry since the last update
        self._schedule, self._trail, self._ranked_at = SearchSchedule(), Trail(), -np.inf
        self._updated_at = -np.inf
        self.keypoint_positions = np.empty((0, 3))  # of the last update, in the base frame
        self._calibration: Calibration | None = None
        if prepared:
            self.set_map(prepared)
        self.forget_pose()

    def set_map(self, prepared: PreparedMap) -> None:
        """The pose is kept, and checked against the new map by the next observation."""
        self._map, self._corrector = prepared, Corrector(prepared, self.parameters)
        self._calibration = prepared.ndt.survey.calibration
        self.request_update()

    def set_pose(self, T_map_base: Array, covariance: Array | None = None) -> None:
        """The pose at the latest observation, or at the first one if there has been none."""
        values, axes = np.linalg.eigh(np.zeros((6, 6)) if covariance is None else covariance)
        widened = (axes * np.maximum(values, _LEAST_START_VARIANCE)) @ axes.T
        self.forget_pose()
        self._add(Belief(T_map_base, widened), 1.0)
        self._confidence = Confidence(confirmed=True)
        self._state, self._reason = State.DEGRADED, "the given pose is not confirmed yet"

    def forget_pose(self) -> None:
        self.mixture.clear()
        self._schedule.reset()
        self._trail.clear()
        self._step, self.correction, self._confidence = np.eye(4), None, Confidence(False)
        self._complete = False  # whether every pose that fitted an ambiguous view was taken up
        self._state, self._reason = State.INITIALIZING, "no pose yet"
        self.request_update()

    def request_update(self) -> None:
        """Use the next observation even if the robot has not moved."""
        self._requested = True

    def observe(self, observation: Observation) -> Estimate:
        self._follow_odometry(observation)
        view = observation.view.transform(observation.T_base_sensor)
        due = self._update_is_due(observation.stamp) or self._was_moved(view)
        if due:
            self._update(view, observation.stamp)
            self._step, self._updated_at, self._requested = np.eye(4), observation.stamp, False
        if not self.mixture:
            return Estimate(self._state, self._reason, None, np.zeros((6, 6)), due)
        pose, covariance = self.mixture.belief()
        cell_size = self._corrector.map.cell_size
        covariance = covariance + _MAP_VARIANCE * np.diag([cell_size**2] * 3 + [0.1**2] * 3)
        return Estimate(self._state, self._reason, pose @ self._step, covariance, due)

    def _follow_odometry(self, observation: Observation) -> None:
        previous, self._previous = self._previous, observation
        if previous is None:
            return
        step = inverse(previous.T_odom_base) @ observation.T_odom_base
        if not odometry_jumped(step, observation.stamp - previous.stamp, self.parameters.max_speed):
            self._step = compose(self._step, self._calibrated(step, observation))
            return
        self._trail.clear()
        if self.mixture:
            # Either the odometry was reset and the robot stayed, or it really moved that far.
            pose, covariance = self.mixture.belief()
            covariance = covariance + _JUMP_VARIANCE * np.eye(6)
            self.mixture.clear()
            self._add(Belief(pose @ self._step, covariance), 1.0)
            self._add(Belief(pose @ self._step @ step, covariance), _RIVAL_ODDS)
            self._step, self._complete = np.eye(4), False
            self._confidence.suspect()
            self.request_update()

    def _calibrated(self, step: Array, observation: Observation) -> Array:
        """An observation that has the map's measured mount comes from the robot that made it."""
        known = self._calibration
        if known and max(pose_distance(known.mount, observation.T_base_sensor)) < 1e-5:
            return known.corrected_step(step)
        return step

    def _update_is_due(self, stamp: float) -> bool:
        p, (travel, turn) = self.parameters, pose_distance(np.eye(4), self._step)
        overdue = 0 < p.update_max_interval <= abs(stamp - self._updated_at)
        unsettled = self._requested or self._confidence.strikes > 0 or not self.mixture
        return unsettled or overdue or travel >= p.update_min_d or turn >= p.update_min_a

    def _was_moved(self, view: NdtMap) -> bool:
        """A robot that is carried reports no motion, so even a view at rest gets a quick look."""
        if not self.correction or self.correction.verdict is not Verdict.FITS:
            return False
        now = Evidence(view, self._map.ndt, self.mixture.best.belief.pose @ self._step)
        return now.explained < self.correction.evidence.explained - SUDDEN_LOSS

    def _update(self, view: NdtMap, stamp: float) -> None:
        self._schedule.move(self._step)
        recovery = self.parameters.recovery
        if self.mixture:
            self.correction = self._correct(view)
            self._confidence.note(self.correction, stamp, may_disown=recovery)
        lost, troubled = self._confidence.is_lost, self._confidence.wants_search
        if lost or troubled:
            self._trail.add(view.coarsen(max(view.cell_size, self._map.ndt.cell_size)), self._step)
        else:
            self._trail.clear()
        if recovery and self._schedule.is_due(stamp, lost, troubled) and self._search(view, stamp):
            self._confidence, self._complete = Confidence(confirmed=True, suspect=False), False
            if self.correction:
                self._confidence.note(self.correction, stamp, may_disown=False)
        self._assess()

    def _correct(self, view: NdtMap) -> Correction:
        """Propagate, weigh and resample every hypothesis; returns how the best one fits."""
        doubtful = self._confidence.strikes > 0
        keypoints = self._corrector.landmarks.keypoints_of(view)
        self.keypoint_positions, corrections = keypoints.positions, {}
        for hypothesis in list(self.mixture):
            hypothesis.propagate(self._step)
            correction = self._corrector.correct(hypothesis, view, keypoints, doubtful)
            corrections[hypothesis] = correction
            if correction.verdict is Verdict.JUMPS:
                fits = correction._replace(
                    verdict=Verdict.FITS, quality=quality(correction.evidence)
                )
                corrections[self._rival(hypothesis, correction)] = fits
        gain, slack = (_EVIDENCE_GAIN, 0.0) if self._confidence.confirmed else _AMONG_LOOK_ALIKES
        bar = max(correction.quality for correction in corrections.values()) - slack
        for hypothesis, correction in corrections.items():
            hypothesis.mass *= math.exp(gain * min(correction.quality - bar, 0.0))
        self.mixture.tidy()
        return corrections[self.mixture.best]

    def _search(self, view: NdtMap, stamp: float) -> bool:
        """Search the whole map; returns whether the best hypothesis is then beyond doubt."""
        scorer, p = acceptance.Scorer(view, self._map.ndt), self.parameters
        ranked, objection = search_map(scorer, self._map, p, Stance(None) if p.planar else None)
        self._reason = objection
        own = scorer.candidate(self.mixture.best.belief.pose) if self.mixture and ranked else None
        beaten = own is None or own.score < ranked[0].score - acceptance.LEAST_LEAD
        found = None
        if not objection and (beaten or own and scorer.same(own.evidence.T, ranked[0].evidence.T)):
            found = ranked[0]
        elif own and not beaten:  # motion may have ruled out all that still looks like it
            alone = self._complete and self.mixture.best.mass > _RESOLVED_MASS
            found = (
                own
                if alone and own.score >= _RESOLVED_SCORE and not self._confidence.strikes
                else None
            )
        search = self._map.level_search if p.planar else None
        is_news = beaten or not self._confidence.confirmed
        if search and is_news and (not ranked or search.covers(ranked[0].evidence.T)):
            found = self._by_trail(search, scorer, found, stamp)
        if found:
            self.mixture.clear()
            self._add_candidate(found)
            self.correction = Correction(
                Verdict.FITS, found.evidence, quality(found.evidence), None
            )
            return True
        if not beaten:
            return False
        if objection == acceptance.AMBIGUOUS and self._confidence.is_lost:
            bar = ranked[0].score - acceptance.LEAST_LEAD
            alike = [candidate for candidate in ranked if candidate.score >= bar]
            self.mixture.clear()
            for candidate in alike:
                self._add_candidate(candidate)
            self.mixture.tidy()
            self._confidence = Confidence(confirmed=False)
            self._complete = 1 < len(alike) < p.max_hypotheses
        return False

    def _by_trail(
        self,
        search: LevelSearch,
        scorer: acceptance.Scorer,
        proposed: acceptance.Candidate | None,
        stamp: float,
    ) -> acceptance.Candidate | None:
        """The pose that a complete search leaves, from all views since the pose was in doubt."""
        due = self._confidence.is_lost and abs(stamp - self._ranked_at) >= _RANK_EVERY
        if not (proposed or due):
            return None
        ndt, self._ranked_at = self._map.ndt, stamp
        ranking = self._trail.rank(search, ndt)
        if proposed and ranking.bears_out(proposed.evidence.T, ndt.cell_size):
            return proposed
        if ranking.is_decisive():
            return acceptance.Candidate(1.0, Evidence(scorer.view, ndt, ranking.places[0].pose))
        self._reason = self._reason or acceptance.AMBIGUOUS
        held = self.mixture and ranking.bears_out(self.mixture.best.belief.pose, ndt.cell_size)
        if proposed and not held:  # the rival is not proven, but neither is the pose that it beat
            self._confidence = Confidence(confirmed=False)
        return None

    def _add_candidate(self, candidate: acceptance.Candidate) -> None:
        vague = Belief(candidate.evidence.T, _JUMP_VARIANCE * np.eye(6))
        self._add(fuse(vague, candidate.evidence)[0], 1.0)

    def _rival(self, parent: Hypothesis, correction: Correction) -> Hypothesis:
        """A new cluster where the view fits. Along free directions it keeps its parent's belief."""
        evidence = correction.evidence
        wide = Belief(parent.belief.pose, parent.belief.covariance + np.eye(6))
        pose = fuse(wide, evidence)[0].pose
        covariance = parent.belief.covariance + _LEAST_START_VARIANCE * np.eye(6)
        return self._add(Belief(pose, covariance), parent.mass * _RIVAL_ODDS)

    def _add(self, belief: Belief, mass: float) -> Hypothesis:
        hypothesis = Hypothesis(belief, mass, self.parameters, self._rng)
        self.mixture.add(hypothesis)
        return hypothesis

    def _assess(self) -> None:
        confidence = self._confidence
        if not confidence.confirmed:  # the reason is that of the last search
            self._state = State.INITIALIZING if self._state is State.INITIALIZING else State.LOST
            return
        sigma = np.sqrt(np.trace(self.mixture.belief().covariance[:3, :3]))
        if confidence.is_lost:
            self._state, self._reason = State.LOST, Verdict.CONTRADICTS.value
        elif confidence.trouble:
            self._state, self._reason = State.DEGRADED, confidence.trouble
        elif sigma > _DEGRADED_SIGMA_CELLS * self._corrector.map.cell_size:
            self._state, self._reason = State.DEGRADED, "the view leaves the position uncertain"
        else:
            self._state, self._reason = State.TRACKING, ""
