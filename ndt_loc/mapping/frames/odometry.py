"""Odometry from depth, for want of any other: each view against a local map of recent ones."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.coarse_alignment import SOURCE_CELLS, align_coarsely
from ndt_loc.alignment.evidence import Evidence
from ndt_loc.alignment.with_prior import MAPPING_CELLS, Belief, align, fuse
from ndt_loc.geometry.transforms import between, compose, interpolate, inverse, moved, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.cells import concatenate, merge_cells
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import surfaces_of, with_range_noise
from ndt_loc.registration.register import register
from ndt_loc.registration.search.candidates import rank_score
from ndt_loc.trust.gate import FOLLOWING_ALONE, MOST_SURPRISE

_KEYFRAMES = 10  # in the local map
_KEYFRAME_OVERLAP = 0.92  # a view that the local map covers less than this is added to it
_STALE_FITNESS, _STALE_FRAMES = 0.7, 10  # so is one that keeps fitting poorly: something moved
_LEAST_CELLS = 20  # a view with fewer is not matched
_CLOSE_UP_CELLS = 3000  # a view with no more half-size cells than this is finished on those
_GOOD_FIT = 0.78  # agreeing less conflicting share, at which no other start is tried
_GUESS_ERROR, _LEAST_GUESS_SIGMA = 0.5, 0.03  # of constant velocity: share of a step; m and rad
_FIRM_RANK, _BRIDGE_LEAD = 2.0, 1.0  # of `rank_score`
_LEAST_FITNESS = 0.35  # for a step to be taken
_INTRUDER_WEIGHT = 0.4  # people stand in free space all the time, but nobody sees through a wall
_HINT = 0.02  # of quality
_LOST_VARIANCE = 0.3**2  # m² and rad², of a step that nothing measured
_COARSE_REACH = 6.0  # cell sizes
_USUAL_SURPRISE = 15.0  # squared Mahalanobis distance from the prediction
_MOST_STRETCH = 3.0  # by which constant velocity is carried over a gap between frames
_SLIDES = 1.0, 5.0  # cell sizes that a flat cell may slide along itself: at first, and to finish
_PRIOR_SLACK = 4.0  # of variance: a match's covariance allows for map errors that a local map lacks
# Keyframes are kept in a slanted frame. Robots start square to the walls, and a voxel grid that is
# square to them too cuts each noisy wall into sheets, which then match one another.
_SLANT = moved(np.eye(4), np.array([0, 0, 0, 0.4, 0.3, 0.5]))


class Motion(NamedTuple):
    pose: Array  # of the base, in a frame that drifts slowly and never jumps
    covariance: Array  # what this step added to the drift


def _fits(evidence: Evidence) -> bool:
    against = evidence.seen_through + _INTRUDER_WEIGHT * evidence.intruding
    return evidence.fitness >= _LEAST_FITNESS and FOLLOWING_ALONE.admits(evidence.agreeing, against)


def _free_directions(evidence: Evidence) -> int:
    return len(evidence.uncertainty.unconstrained)


def _quality(evidence: Evidence) -> float:
    return evidence.explained - evidence.conflict


def _guess_helps(evidence: Evidence, fused: Array) -> bool:
    """Constant velocity fills in free directions, but yields even to where the surfaces end."""
    if len(evidence.uncertainty.unconstrained) == 0:
        return False
    return _quality(evidence) < _quality(Evidence(evidence.source, evidence.target, fused)) + _HINT


class NdtOdometry:
    def __init__(self, cell_size: float, range_noise: float) -> None:
        self._cell_size, self._range_noise = cell_size, range_noise
        self._keyframes: deque[NdtMap] = deque(maxlen=_KEYFRAMES)
        self._locals: dict[float, NdtMap] = {}
        self._pose, self._step, self._interval = np.eye(4), np.eye(4), 0.0
        self._last: float | None = None
        self._poor_fits = 0

    def update(self, stamp: float, fine: NdtMap, mount: Array) -> Motion:
        """`fine` has half-size cells, in the sensor's frame. `mount` is T_base_sensor."""
        view = self._in_base(fine.coarsen(self._cell_size), mount, _SLIDES[0])
        prior, evidence = self._predict(stamp), None
        belief, usable = prior, len(view.surfaces.means) >= _LEAST_CELLS
        if self._keyframes:
            if usable:
                evidence = self._match(view, self._local(self._cell_size), prior)
            # A keyframe's error is handed on to all later views, so it is worth the fine cells.
            if evidence and (len(fine) <= _CLOSE_UP_CELLS or evidence.overlap < _KEYFRAME_OVERLAP):
                finer = self._in_base(fine, mount, _SLIDES[1]), self._local(fine.cell_size)
                evidence = align(*finer, evidence.T, cells=MAPPING_CELLS)
            if evidence:
                pose = fuse(Belief(prior.pose, _PRIOR_SLACK * prior.covariance), evidence)[0].pose
                if not _guess_helps(evidence, pose):
                    pose = evidence.T
                belief = Belief(pose, fuse(prior, evidence)[0].covariance)
            else:
                belief = Belief(prior.pose, prior.covariance + _LOST_VARIANCE * np.eye(6))
        self._step = between(self._pose, belief.pose) if evidence else np.eye(4)
        self._pose = belief.pose
        poor = evidence is not None and evidence.fitness < _STALE_FITNESS
        self._poor_fits = self._poor_fits + 1 if poor else 0
        novel = evidence is None or evidence.overlap < _KEYFRAME_OVERLAP
        if usable and (novel or self._poor_fits >= _STALE_FRAMES):
            if evidence is None:
                self._keyframes.clear()  # they may not agree with a pose that is only predicted
            cells = fine.cells.transformed(_SLANT @ self._pose @ mount)
            self._keyframes.append(NdtMap(cells, fine.cell_size))
            self._locals, self._poor_fits = {}, 0
        return Motion(*belief)

    def _in_base(self, view: NdtMap, mount: Array, slide: float) -> NdtMap:
        """Far cells count for less. Their depth comes in steps that move with the camera."""
        view = view.transform(mount)
        surfaces = surfaces_of(view.cells, view.cell_size, slide)
        view.surfaces = with_range_noise(surfaces, mount[:3, 3].copy(), self._range_noise)
        return view

    def _predict(self, stamp: float) -> Belief:
        last, self._last = self._last, stamp
        if last is None:
            return Belief(self._pose, np.zeros((6, 6)))
        interval = stamp - last
        stretch = min(interval / self._interval, _MOST_STRETCH) if self._interval > 0 else 0.0
        self._interval = interval
        step = interpolate(np.eye(4), self._step, max(stretch, 0.0))
        travel, turn = pose_distance(np.eye(4), step)
        errors = _GUESS_ERROR * np.repeat([travel + 0.2 * turn, turn + 0.2 * travel], 3)
        return Belief(compose(self._pose, step), np.diag((_LEAST_GUESS_SIGMA + errors) ** 2))

    def _match(self, view: NdtMap, local: NdtMap, prior: Belief) -> Evidence | None:
        """Each way costs more than the last, and is tried only while none fits well."""

        def starts() -> Iterator[Array]:
            yield prior.pose
            cells = view.surfaces.balanced(SOURCE_CELLS)
            yield align_coarsely(cells, local, prior.pose, _COARSE_REACH * self._cell_size)
            yield self._pose

        good: list[Evidence] = []
        best, highest = None, -math.inf
        for start in starts():
            evidence = align(view, local, start, cells=MAPPING_CELLS)
            # Constant velocity is never sure enough to rule a pose out.
            surprise = min(fuse(prior, evidence)[1], MOST_SURPRISE)
            if _fits(evidence):
                if evidence.fitness - evidence.conflict >= _GOOD_FIT and surprise < _USUAL_SURPRISE:
                    good.append(evidence)
                    if _free_directions(evidence) == 0:
                        break
                # Not by overlap, which would always favour standing still.
                if (rank := rank_score(evidence) - surprise / _USUAL_SURPRISE) > highest:
                    best, highest = evidence, rank
        # Along a free direction any pose fits well. So a later start wins only if it has found
        # something that holds it.
        if good:
            return min(good, key=_free_directions)
        if highest < _FIRM_RANK and (bridge := register(view, local)).success:
            bridged = align(view, local, bridge.T_target_source)
            best = (
                bridged
                if best is None or rank_score(bridged) > rank_score(best) + _BRIDGE_LEAD
                else best
            )
        return best

    def _local(self, cell_size: float) -> NdtMap:
        if cell_size not in self._locals:
            cells = concatenate([keyframe.coarsen(cell_size).cells for keyframe in self._keyframes])
            merged = merge_cells(cells, cell_size).transformed(inverse(_SLANT))
            self._locals[cell_size] = NdtMap(merged, cell_size)
        return self._locals[cell_size]
