"""The belief: weighted particles, each a pose with a small covariance of its own.

A particle's weight is its prior times the likelihood of the trail's pieces along its path. One that
a search proposes later is taken back along the trail, so that all are weighed by the same evidence.
"""

import itertools
from collections.abc import Generator

import numpy as np

from ndt_loc.alignment.field import Field
from ndt_loc.alignment.probe import Probe
from ndt_loc.alignment.refinement import refine
from ndt_loc.geometry.transforms import between, place
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import dot, rotation_of, sub, translation_of
from ndt_loc.jit import inline, kernel
from ndt_loc.localization.filter.trail import Piece, Trail
from ndt_loc.motion.kinematics import propagate
from ndt_loc.trust.likelihood import MODEL, tallies
from ndt_loc.trust.odds import Odds, odds_of

Nearness = tuple[float, float]  # cell sizes and rad
SAME_PLACE: Nearness = 3.0, 0.2
SAME_SURFACES: Nearness = 8.0, 0.6
_SAME_PARTICLE: Nearness = 1.5, 0.08
_CONTENDING, _MOST_CONTENDERS = 22.0, 16  # nats behind the best, within which all cells are used
_MOST_SLID, _NUDGES = 32, np.array([-2.4, -1.6, -0.8, 0.8, 1.6, 2.4])  # poses, and cell sizes
# The share of a fit by which two maps of one place may differ in exactness. Over a drive the
# difference adds up, while a single view that allowed as much would seldom be placed.
MAP_QUALITY, _MAP_QUALITY_OVER_A_DRIVE = 0.3, 0.55
_CLEARLY_BETTER = 8.0  # nats
_HOPELESS = 50.0  # nats behind the best
_LEAST_KEPT = 6  # even if they are hopeless: the runner-up tells what unmapped places are like


@inline
def _is_near(A: Array, B: Array, metres: float, radians: float) -> bool:
    offset, a, b = sub(translation_of(A), translation_of(B)), rotation_of(A), rotation_of(B)
    trace = dot(a[0], b[0]) + dot(a[1], b[1]) + dot(a[2], b[2])
    return dot(offset, offset) < metres * metres and trace > 3.0 - radians * radians


@kernel
def near_any(poses: Array, others: Array, metres: float, radians: float) -> Array:
    found = np.zeros(len(poses), np.bool_)
    for i in range(len(poses)):
        for j in range(len(others)):
            found[i] |= _is_near(poses[i], others[j], metres, radians)
    return found


@kernel
def distinct(poses: Array, metres: float, radians: float) -> Array:
    """Marks the poses that are near no marked one before them."""
    kept = np.ones(len(poses), np.bool_)
    for i in range(len(poses)):
        for j in range(i):
            kept[i] &= not (kept[j] and _is_near(poses[i], poses[j], metres, radians))
    return kept


class Particles:
    """They stand at the trail's newest piece, and are in order of weight."""

    def __init__(self, field: Field, trail: Trail, capacity: int) -> None:
        self._field, self._trail, self._capacity = field, trail, capacity
        self.poses, self.covariances = np.empty((0, 4, 4)), np.empty((0, 6, 6))
        self.priors = np.empty(0)
        self.may_have_slid = True  # the first, off its true pose
        self.scores = np.empty((0, len(trail.pieces), 3))  # of each piece, as `Model.scores`

    def __len__(self) -> int:
        return len(self.poses)

    def reset(self, poses: Array, covariances: Array, priors: Array) -> None:
        """Start again with an empty trail. Priors are in nats above that of any pose in the map."""
        self._trail.clear()
        self.poses, self.covariances, self.priors = poses.copy(), covariances.copy(), priors.copy()
        self.scores = np.empty((len(poses), 0, 3))

    @property
    def likelihoods(self) -> Array:
        return self.scores[:, :, 0].sum(axis=1)

    def is_at(self, pose: Array) -> bool:
        """Whether the first particle is at the same place as a pose."""
        return bool(near_any(self.poses[:1], pose[None].copy(), *self._limits(SAME_PLACE)).any())

    def odds(self) -> Odds:
        beside, near = (
            near_any(self.poses, self.poses[:1], *self._limits(within))
            for within in (SAME_PLACE, SAME_SURFACES)
        )
        # Of two places that are alike, the one that happens to be mapped better must not win.
        logs, hopes, inexact = np.moveaxis(self.scores, 2, 0)
        share = MAP_QUALITY if len(self._trail.pieces) == 1 else _MAP_QUALITY_OVER_A_DRIVE
        most = share * np.array([piece.best_possible for piece in self._trail.pieces])
        forgiven = np.clip(np.minimum(logs[0] - logs, inexact), 0.0, most) * ~near[:, None]
        scores = np.column_stack([logs.sum(axis=1), np.maximum(hopes, logs + forgiven).sum(axis=1)])
        return odds_of(scores, self.priors, beside, ~near, self._trail.views)

    def weigh(self, aligned: bool) -> float:
        """By the trail's newest piece, to which they have been moved. The first particle may
        be `aligned` with it already, and then its log-likelihood is returned."""
        pieces, rest = self._trail.pieces, slice(int(aligned), None)
        self.scores = self.scores[:, self.scores.shape[1] + 1 - len(pieces) :]
        so_far, newest = (self.likelihoods + self.priors)[rest], pieces[-1]
        scores = self._fit(newest, self.poses[rest], self.covariances[rest], so_far)
        if aligned:
            sums = tallies(newest.fine.weighing, self._field, self.poses[:1])
            own = MODEL.scores(sums, newest.share)
            if len(pieces) > 1:  # driving to where little is mapped is no reason to prefer a twin
                own[:, :2] = own[:, :1] + MODEL.filled_in(sums)
            scores = np.concatenate([own, scores])
        self.scores = np.concatenate([self.scores, scores[:, None]], axis=1)
        self._tidy()
        return float(scores[0, 0]) if aligned else 0.0

    def admit(self, poses: Array, covariance: Array) -> None:
        """Poses of the newest piece that a search proposes. Those that are held already are not
        tried again."""
        same = self._limits(_SAME_PARTICLE)
        poses = poses[~near_any(poses, self.poses, *same)]
        if len(poses) == 0:
            return
        pieces, covariances = self._trail.pieces, np.tile(covariance, (len(poses), 1, 1))
        # Until it is tried on an older piece, a pose is taken to match the best there.
        leader = self.scores[0, :, 0] if len(self) else np.array([p.best_possible for p in pieces])
        scores = np.tile(leader[:, None], (len(poses), 1, 3))
        scores[:, -1] = self._fit(pieces[-1], poses, covariances, None)
        rows, path, spread = np.arange(len(poses)), poses.copy(), covariances.copy()
        for age in reversed(range(len(pieces) - 1)):
            totals = scores[rows, :, 0].sum(axis=1)
            alive = totals > (leader.sum() if len(self) else totals.max()) - _HOPELESS
            scores[rows[~alive], : age + 1] = np.minimum(leader[: age + 1], 0.0)[:, None]
            rows, path, spread, later = rows[alive], path[alive], spread[alive], pieces[age + 1]
            if len(rows) == 0:
                break
            propagate(path, spread, between(later.pose, pieces[age].pose), later.noise)
            scores[rows, age] = self._fit(pieces[age], path, spread, totals[alive])
        self.poses = np.concatenate([self.poses, poses])
        self.covariances = np.concatenate([self.covariances, covariances])
        self.scores = np.concatenate([self.scores, scores])
        self.priors = np.concatenate([self.priors, np.zeros(len(poses))])
        self._tidy()

    def admit_slowly(
        self, poses: Array, covariance: Array, at_once: int
    ) -> Generator[None, None, None]:
        """A few poses at a time, while the trail may grow."""
        proposed_at = self._trail.pieces[-1].pose
        for first in range(0, len(poses), at_once):
            since = between(proposed_at, self._trail.pieces[-1].pose)
            self.admit(poses[first : first + at_once] @ since, covariance)
            yield

    def straighten(self) -> None:
        """Join the pieces as the first particle has them, and drop the rivals, to be found again.
        Odometry blurs the trail, and may have led a look-alike astray."""
        pieces, path, spread = (
            self._trail.pieces,
            self.poses[:1].copy(),
            self.covariances[:1].copy(),
        )
        steps = []
        for earlier, later in reversed(list(itertools.pairwise(pieces))):
            steps.append(path[0].copy())
            propagate(path, spread, between(later.pose, earlier.pose), later.noise)
            refine(earlier.fine.aligning, self._field, path, spread, True, False)
        self._trail.rejoin([path[0], *reversed(steps)])
        self.keep(np.flatnonzero((self.priors > 0) | (np.arange(len(self)) == 0)))

    def keep(self, rows: Array) -> None:
        self.poses, self.covariances = self.poses[rows], self.covariances[rows]
        self.scores, self.priors = self.scores[rows], self.priors[rows]

    def _fit(self, piece: Piece, poses: Array, covariances: Array, so_far: Array | None) -> Array:
        """Aligns the poses in place, and returns their scores. A few cells sort out most. Poses
        with no weight `so_far` are a search's guesses."""
        if len(poses) == 0:
            return np.empty((0, 3))
        before, same, are_guesses = covariances.copy(), self._limits(_SAME_PARTICLE), so_far is None
        refine(piece.rough.aligning, self._field, poses, covariances, False, are_guesses)
        scores = self._scores(piece.rough.weighing, piece, poses)
        if are_guesses:
            self._slide(piece, poses, covariances, scores)
        totals = scores[:, 1] + (0.0 if so_far is None else so_far)
        order = np.argsort(-totals, kind="stable")[: np.sum(totals >= totals.max() - _CONTENDING)]
        rows = order[distinct(poses[order], *same)][:_MOST_CONTENDERS]
        # A copy of a contender must not outdo it by the luck of its few cells.
        scores[near_any(poses, poses[rows], *same), :2] -= _CONTENDING * piece.share
        best, spread = poses[rows], before[rows]
        refine(piece.fine.aligning, self._field, best, spread, True, False)
        poses[rows], covariances[rows] = best, spread
        scores[rows] = self._scores(piece.fine.weighing, piece, best)
        return scores

    def _slide(self, piece: Piece, poses: Array, covariances: Array, scores: Array) -> None:
        """Where surfaces do not hold a pose, their ends may. Alignment is blind to those, so the
        likelihood is tried along that direction, for the poses that nearly fit."""
        order = np.argsort(-(scores[:, 1] + scores[:, 2]), kind="stable")[: 3 * _MOST_SLID]
        rows = order[distinct(poses[order], *self._limits(_SAME_PARTICLE))][:_MOST_SLID]
        nudges = _NUDGES[:, None] * piece.weakest_changes(covariances[rows])[:, None]
        tries = np.array(list(map(place, poses[rows], nudges)))
        found = self._scores(piece.rough.weighing, piece, tries.reshape(-1, 4, 4)).reshape(
            len(rows), -1, 3
        )
        best = np.arange(len(rows)), found[:, :, 0].argmax(axis=1)
        better = found[best][:, 0] > scores[rows, 0] + 1.0
        poses[rows[better]], scores[rows[better]] = tries[best][better], found[best][better]

    def _scores(self, probe: Probe, piece: Piece, poses: Array) -> Array:
        return MODEL.scores(tallies(probe, self._field, poses), piece.share)

    def _tidy(self) -> None:
        # A prior is for a place, and not for one pose in it. But where the first cannot have slid,
        # a better fit beside it is to furniture that has moved.
        for i in np.flatnonzero(self.priors > 0)[: int(self.may_have_slid)]:
            beside = near_any(self.poses, self.poses[i : i + 1], *self._limits(SAME_PLACE))
            beside &= self.likelihoods > 0
            self.priors[beside] = np.maximum(self.priors[beside], self.priors[i] - _CLEARLY_BETTER)
        weights = self.likelihoods + self.priors
        order = np.argsort(-weights, kind="stable")
        order = order[distinct(self.poses[order], *self._limits(_SAME_PARTICLE))]
        hopes = (self.scores[:, :, 1].sum(axis=1) + self.priors)[order]
        kept = (hopes > weights.max(initial=-np.inf) - _HOPELESS) | (
            np.arange(len(order)) < _LEAST_KEPT
        )
        self.keep(order[kept][: max(self._capacity, 2)])

    def _limits(self, nearness: Nearness) -> tuple[float, float]:
        return nearness[0] * self._field.surfaces.cell_size, nearness[1]
