"""Every x, y and heading of a level base, scored on plans of the map at a few heights.

Descriptors propose poses quickly, but may miss a look-alike. This search misses none.
"""

import itertools
import math

import numpy as np
from scipy import ndimage

from ndt_loc.geometry.transforms import planar_pose
from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel
from ndt_loc.limits import check_size
from ndt_loc.ndt.ground import Ground
from ndt_loc.ndt.map import NdtMap

_PIXEL = 1.5  # in cell sizes, as are the heights
_BANDS = np.array([1.5, 5.0, 9.0, 14.0, 21.0])
_BAND_SLACK = 1.0
_ON, _BESIDE, _IN_THE_OPEN = 3, 2, -3  # what a point scores there
_MOST_POINTS = 200
_MOST_PIXELS = 4_000_000
_HEADINGS = 120
_SAME = 3.5, 0.2  # pixels and rad, within which peaks are one


@kernel
def score_places(plans: Array, offsets: Array) -> Array:
    """For each pixel, the sum of the plans at these (band, row, column) offsets from it."""
    _, height, width = plans.shape
    scores = np.zeros((height, width), np.int16)
    for row in range(height):
        for band, down, across in offsets:
            first, last = max(0, -across), min(width, width - across)
            if 0 <= row + down < height and first < last:
                sums, values = (
                    scores[row, first:last],
                    plans[band, row + down, first + across : last + across],
                )
                for k in range(len(sums)):
                    sums[k] += values[k]
    return scores


@kernel
def _peaks(scores: Array, least: int) -> Array:
    """Rows of score, row and column, for the pixels that no neighbour beats."""
    found, count = np.empty((scores.size // 4 + 1, 3), np.int64), 0
    for row in range(1, scores.shape[0] - 1):
        for column in range(1, scores.shape[1] - 1):
            score = scores[row, column]
            if score >= least:
                highest = True
                for near in range(9):
                    other = scores[row + near // 3 - 1, column + near % 3 - 1]
                    highest &= other < score or (other == score and near >= 4)
                if highest:
                    found[count, 0], found[count, 1], found[count, 2] = score, row, column
                    count += 1
    return found[:count].copy()


class LevelSearch:
    """Of one storey. Raises InputError if the map shows no floor, or is too large."""

    def __init__(self, ndt: NdtMap) -> None:
        self._ground, self._cell_size, means = Ground(ndt), ndt.cell_size, ndt.surfaces.means
        self._pixel = _PIXEL * ndt.cell_size
        self._origin = means[:, :2].min(axis=0) - 4 * self._pixel
        shape = self._pixels(means).max(axis=0) + 5
        check_size(int(shape.prod()), _MOST_PIXELS, "pixels of plan")
        solid = self._bands(means, _BAND_SLACK, shape)
        self._plans = np.zeros(solid.shape, np.int8)
        if ndt.free_space:
            centres, quarter = ndt.free_space.centres(), ndt.free_space.voxel_size / 4
            for shift in ((-1, -1, 0), (-1, 1, 0), (1, -1, 0), (1, 1, 0)):
                self._plans[self._bands(centres + quarter * np.array(shift), 0.0, shape)] = (
                    _IN_THE_OPEN
                )
        around = np.ones((1, 3, 3), bool)
        beside = ndimage.binary_dilation(solid, around)
        self._plans[ndimage.binary_dilation(beside, around)] = 0
        self._plans[beside], self._plans[solid] = _BESIDE, _ON

    def poses(self, points: Array, share: float, limit: int) -> tuple[list[Array], bool]:
        """For points whose z is their height above the floor: the poses that score at least this
        share of the best, best first, and whether they are all within the limit."""
        bands = np.searchsorted(_BANDS, points[:, 2] / self._cell_size) - 1
        table = np.column_stack([bands, points[:, :2]])[(bands >= 0) & (bands < len(_BANDS) - 1)]
        if len(table) == 0:
            return [], False
        table = table[
            np.unique(np.floor(table / (1, self._pixel, self._pixel)), axis=0, return_index=True)[1]
        ]
        table = table[np.linspace(0, len(table) - 1, min(len(table), _MOST_POINTS)).astype(int)]
        centre = table[:, 1:].mean(axis=0)  # turning about it moves the points least
        found, best = [], len(table)  # no pose that scores less is worth a look
        for yaw in np.arange(_HEADINGS) * math.tau / _HEADINGS:
            turned = (table[:, 1:] - centre) @ planar_pose(0.0, 0.0, yaw)[:2, :2].T
            offsets = np.column_stack([table[:, 0], np.rint(turned / self._pixel)]).astype(np.int64)
            scores = score_places(self._plans, offsets)
            best = max(best, int(scores.max()))
            peaks = _peaks(scores, math.ceil(share * best))
            found.append(np.column_stack([peaks, np.full(len(peaks), yaw)]))
        peaks = np.concatenate(found)
        peaks = peaks[peaks[:, 0] >= share * best]
        peaks, poses = peaks[np.argsort(-peaks[:, 0], kind="stable")], list[Array]()
        while len(peaks) and len(poses) < limit:
            poses.append(self._pose(peaks[0, 1:3], peaks[0, 3], centre))
            apart = peaks[:, 1:] - peaks[0, 1:]
            turns = np.abs((apart[:, 2] + math.pi) % math.tau - math.pi)
            peaks = peaks[(np.hypot(apart[:, 0], apart[:, 1]) > _SAME[0]) | (turns > _SAME[1])]
        return poses, len(peaks) == 0

    def covers(self, T_map_base: Array) -> bool:
        """Whether a base stands on the storey that is searched."""
        return bool(
            abs(self._ground.heights_above(T_map_base[None, :3, 3])[0])
            < _BANDS[1] * self._cell_size
        )

    def _pose(self, pixel: Array, yaw: float, centre: Array) -> Array:
        x, y = self._origin + (pixel + 0.5) * self._pixel
        T = planar_pose(x, y, yaw) @ planar_pose(-centre[0], -centre[1], 0.0)
        T[2, 3] = -self._ground.heights_above(T[None, :3, 3])[0]
        return T

    def _pixels(self, points: Array) -> Array:
        return np.floor((points[:, :2] - self._origin) / self._pixel).astype(np.int64)

    def _bands(self, points: Array, slack: float, shape: Array) -> Array:
        heights, pixels = self._ground.heights_above(points) / self._cell_size, self._pixels(points)
        inside, marked = (
            ((pixels >= 0) & (pixels < shape)).all(axis=1),
            np.zeros((len(_BANDS) - 1, *shape), bool),
        )
        for band, (low, high) in enumerate(itertools.pairwise(_BANDS)):
            rows = pixels[inside & (heights > max(low - slack, 1.0)) & (heights < high + slack)]
            marked[band, rows[:, 0], rows[:, 1]] = True
        return marked
