"""Where in the whole map the robot may be: particles, their evidence, and the search for more."""

from collections.abc import Generator

import numpy as np

from ndt_loc.alignment.probe import Probe
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.types import Array
from ndt_loc.localization.filter.particles import Particles
from ndt_loc.localization.filter.trail import Trail
from ndt_loc.localization.filter.verdict import rejection
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.search.descriptor_search import Stance
from ndt_loc.localization.search.global_search import GlobalSearch, completed
from ndt_loc.motion.kinematics import deviations, propagate
from ndt_loc.ndt.map import NdtMap
from ndt_loc.trust.likelihood import USUAL_FIT

# Priors, in nats above any other pose in the map.
GIVEN = 26.0  # of a pose from a user or the last run, or after a sudden change of scene
_FOLLOWED, _GAIN_A_VIEW = 60.0, 12.0  # ... which rises to this while the views follow each other
_LIFT_RIDE = 5.0  # less, for the same spot on another storey
_BETWEEN_STOREYS = np.diag([0.1, 0.1, 0.05, 0.01, 0.01, 0.03]) ** 2  # m and rad, of a map
_FIND_ODDS, _KEEP_ODDS = 5.0, 1.0  # log-odds to give a pose, and to go on giving it
_SEARCH_EVERY = 0.6  # views, while lost
_LEAST_POSES = 300  # that a search tries, however few particles are kept
_QUIET_POSES, _QUIET_AT_ONCE = 48, 4  # that a search tries while tracking
_BRISK_AT_ONCE, _BRISK_STRETCHES = 50, 10  # poses, and such stretches after a frame


class GlobalBelief:
    def __init__(self, prepared: PreparedMap, parameters: TrackerParameters) -> None:
        self._parameters, self._stance = parameters, Stance(None) if parameters.planar else None
        self.trail = Trail(prepared.ndt.cell_size, parameters.planar)
        self.particles = Particles(prepared.field, self.trail, parameters.max_hypotheses)
        self._search = GlobalSearch(prepared, parameters, self.trail, self.particles)
        self._storeys = prepared.storeys
        self.restart([], [])

    def restart(self, beliefs: list[Belief], priors: list[float]) -> None:
        """Forget all evidence."""
        poses = np.array([belief.pose for belief in beliefs]).reshape(-1, 4, 4)
        covariances = np.array([belief.covariance for belief in beliefs]).reshape(-1, 6, 6)
        self.particles.reset(poses, covariances, np.array(priors, float))
        self.particles.may_have_slid = True
        self._quiet_search: Generator[None, None, None] | None = None
        self._unsearched = 0.0  # views since a search last began
        self.confidence = 0.0  # the first particle's, when it was last judged

    def forget_earlier_views(self, has_stood: bool) -> None:
        """The robot may have been carried, so earlier views say nothing of where it is now. If it
        `has_stood`, that may have been in a lift."""
        particles = self.particles
        known = np.flatnonzero(particles.priors > 0)
        beliefs = [Belief(particles.poses[i], particles.covariances[i]) for i in known]
        priors = [min(particles.priors[i], GIVEN) for i in known]
        for pose in self._storeys.above_and_below(beliefs[0].pose) if beliefs and has_stood else ():
            beliefs.append(Belief(pose, beliefs[0].covariance + _BETWEEN_STOREYS))
            priors.append(priors[0] - _LIFT_RIDE)
        self.restart(beliefs, priors)

    def add(
        self,
        view: NdtMap,
        probe: Probe,
        motion: Belief,
        followed: Belief | None,
        is_smooth: bool = False,
    ) -> float:
        """Weigh the particles by what is new in a view. The first may be `followed` to it,
        and then its nats are returned. A way that `is_smooth` had no slip."""
        particles = self.particles
        self.trail.add(view, probe, *motion)
        propagate(particles.poses, particles.covariances, *motion)
        share = self.trail.pieces[-1].share
        if followed:
            particles.poses[0], particles.covariances[0] = followed
            if len(self.trail.pieces) > 1:
                particles.priors[0] = min(particles.priors[0] + _GAIN_A_VIEW * share, _FOLLOWED)
        particles.may_have_slid = not (is_smooth and particles.priors[0] >= _FOLLOWED)
        self._unsearched += share + 1e-9
        return particles.weigh(aligned=followed is not None)

    def confirm(self, pose: Array) -> bool:
        """Keep the place at this pose of the newest piece, if it still has most of the mass."""
        odds = self.particles.odds()
        self.confidence = odds.confidence
        if not self.particles.is_at(pose) or odds.log_odds < _KEEP_ODDS:
            return False
        self.particles.priors[0] = max(self.particles.priors[0], GIVEN - _GAIN_A_VIEW)
        return True

    def best_guess(self) -> Belief:
        """The first particle, with the spread of all about it."""
        particles = self.particles
        apart, weights = deviations(particles.poses[0], particles.poses), particles.odds().weights
        masses = np.exp(weights - weights.max())
        spread = (apart.T * masses) @ apart / masses.sum()
        return Belief(particles.poses[0], particles.covariances[0] + spread)

    @property
    def could_be_beaten(self) -> bool:
        """Whether a place that fitted as well as right ones do would threaten the first."""
        weight = self.particles.likelihoods[0] + self.particles.priors[0]
        return bool(
            USUAL_FIT * sum(piece.best_possible for piece in self.trail.pieces)
            > weight - _FIND_ODDS
        )

    def search(self) -> None:
        """All of the map, now, unless nothing has been seen since."""
        if self._parameters.recovery and (self._unsearched or self._quiet_search):
            self._unsearched, self._quiet_search = 0.0, None
            limit = max(self._parameters.max_hypotheses, _LEAST_POSES)
            completed(self._search.run(self._stance, limit, limit))

    def search_quietly(self) -> bool:
        """A short stretch of a search, if one is called for. Returns whether there was one."""
        if self._quiet_search is None:
            if not (self._parameters.recovery and self._unsearched > 1 and self.could_be_beaten):
                return False
            self._quiet_search = self._search.run(self._stance, _QUIET_POSES, _QUIET_AT_ONCE)
            self._unsearched = 0.0
        if next(self._quiet_search, "done"):
            self._quiet_search, self._unsearched = None, self._unsearched + 1e-9
        return True

    def search_briskly(self) -> bool:
        """A longer stretch of a whole search, if one is due. Returns whether more is to come."""
        is_due = self._unsearched > (0 if len(self.trail.pieces) == 1 else _SEARCH_EVERY)
        if self._quiet_search is None and is_due:
            self._quiet_search = self._search.run(self._stance, _LEAST_POSES, _BRISK_AT_ONCE)
            self._unsearched = 0.0
        for _ in range(_BRISK_STRETCHES):
            if self._quiet_search and next(self._quiet_search, "done"):
                self._quiet_search = None
        return self._quiet_search is not None

    def settle(self) -> str:
        """Take the first particle for the robot's pose, or say why not. It is never taken before
        its rivals have been searched for."""
        if (
            len(self.trail.pieces) == 1
            or self._unsearched >= _SEARCH_EVERY
            or not len(self.particles)
        ):
            self.search()
        reason = rejection(self.particles, self.trail, _FIND_ODDS)
        if not reason and self._parameters.recovery and len(self.trail.pieces) > 1:
            self.particles.straighten()
            self._unsearched = 1.0
            self.search()
            reason = rejection(self.particles, self.trail, _FIND_ODDS)
        if not reason:
            self.particles.priors[1:] = 0.0
            self.particles.priors[0] = max(self.particles.priors[0], GIVEN)
        self.confidence = self.particles.odds().confidence if len(self.particles) else 0.0
        return reason
