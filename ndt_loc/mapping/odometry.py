"""NDT odometry: each view against a local map of recent ones."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import interpolate, inverse, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.localization.correction import Verdict, judge, quality
from ndt_loc.ndt.cells import Cells, concatenate, merge_cells
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.capture import capture
from ndt_loc.registration.evidence import Evidence
from ndt_loc.registration.guided import Belief, align, fuse, odometry_jumped
from ndt_loc.registration.methods import register

_KEYFRAMES = 12
_KEYFRAME_OVERLAP = 0.9  # a view that the local map covers less than this is added to it
_STALE_FITNESS, _STALE_FRAMES = 0.7, 10  # so is one that keeps fitting poorly: something moved
_GOOD_QUALITY = 0.55
_WHEEL_ERROR, _GUESS_ERROR = 0.15, 1.0  # shares of a step, by odometry and by constant velocity
_LEAST_WHEEL_SIGMA, _LEAST_GUESS_SIGMA = 0.01, 0.05  # m and rad
_LOST_VARIANCE = 0.3**2
_CAPTURE_CELLS = 6.0
_MOST_SURPRISE = 100.0  # squared Mahalanobis distance from the prediction
_MOST_STRETCH = 3.0  # by which constant velocity is carried over a gap between frames
_MAX_SPEED_CELLS = 50.0  # per second; faster odometry has jumped


class Motion(NamedTuple):
    pose: Array  # of the base, in a frame that drifts slowly and never jumps
    covariance: Array  # what this step added to the drift


class NdtOdometry:
    def __init__(self, cell_size: float) -> None:
        self._cell_size = cell_size
        self._keyframes: deque[Cells] = deque(maxlen=_KEYFRAMES)
        self._local: NdtMap | None = None
        self._pose, self._step, self._interval = np.eye(4), np.eye(4), 0.0
        self._last: tuple[float, Array | None] | None = None
        self._poor_fits = 0

    def update(
        self, stamp: float, fine: NdtMap, view: NdtMap, mount: Array, wheels: Array | None
    ) -> Motion:
        """`view` is aligned, and `fine` is its denser form. Both are in the sensor's frame."""
        view = view.transform(mount)
        prior, evidence = self._predict(stamp, wheels), None
        belief = prior
        if self._local and len(view.surfaces.means):
            evidence = self._match(view, self._local, prior)
            if evidence:
                belief = fuse(prior, evidence)[0]
            elif wheels is None:
                belief = Belief(prior.pose, prior.covariance + _LOST_VARIANCE * np.eye(6))
        self._step = inverse(self._pose) @ belief.pose if evidence else np.eye(4)
        self._pose = belief.pose
        poor = evidence is not None and evidence.fitness < _STALE_FITNESS
        self._poor_fits = self._poor_fits + 1 if poor else 0
        novel = evidence is None or evidence.overlap < _KEYFRAME_OVERLAP
        if len(view) and (novel or self._poor_fits >= _STALE_FRAMES):
            if evidence is None:
                self._keyframes.clear()  # they may not agree with a pose that is only predicted
            self._add_keyframe(fine.cells.transformed(self._pose @ mount))
        return Motion(*belief)

    def _predict(self, stamp: float, wheels: Array | None) -> Belief:
        last, self._last = self._last, (stamp, wheels)
        if last is None:
            self._pose = np.eye(4) if wheels is None else wheels
            return Belief(self._pose, np.zeros((6, 6)))
        interval, before = stamp - last[0], last[1]
        stretch = min(interval / self._interval, _MOST_STRETCH) if self._interval > 0 else 0.0
        self._interval = interval
        step = interpolate(np.eye(4), self._step, max(stretch, 0.0))
        share, least = _GUESS_ERROR, _LEAST_GUESS_SIGMA
        if wheels is not None and before is not None:
            measured = inverse(before) @ wheels
            if not odometry_jumped(measured, interval, _MAX_SPEED_CELLS * self._cell_size):
                step, share, least = measured, _WHEEL_ERROR, _LEAST_WHEEL_SIGMA
        travel, turn = pose_distance(np.eye(4), step)
        sigmas = least + share * np.repeat([travel + 0.2 * turn, turn + 0.2 * travel], 3)
        return Belief(self._pose @ step, np.diag(sigmas**2))

    def _match(self, view: NdtMap, local: NdtMap, prior: Belief) -> Evidence | None:
        """Each way costs more than the last, and is tried only while none fits well."""

        def starts() -> Iterator[Array]:
            yield prior.pose
            yield capture(view, local, prior.pose, _CAPTURE_CELLS * self._cell_size, np.zeros(3))
            yield self._pose

        fitting: list[Evidence] = []
        for start in starts():
            evidence = align(view, local, start)
            if judge(evidence) is Verdict.FITS and fuse(prior, evidence)[1] < _MOST_SURPRISE:
                fitting.append(evidence)
                if quality(evidence) >= _GOOD_QUALITY:
                    return evidence
        best = max(fitting, key=quality, default=None)
        if best is None and (bridge := register(view, local)).success:
            best = align(view, local, bridge.T_target_source)
        return best

    def _add_keyframe(self, cells: Cells) -> None:
        self._keyframes.append(merge_cells(cells, self._cell_size))
        cells = merge_cells(concatenate(list(self._keyframes)), self._cell_size)
        self._local, self._poor_fits = NdtMap(cells, self._cell_size), 0
