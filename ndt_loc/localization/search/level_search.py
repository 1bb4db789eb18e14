"""Every x, y and heading on a storey, scored on plans of the map at several heights.

Descriptors propose poses quickly, but may miss a look-alike. This search misses none.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
import scipy

from ndt_loc.geometry.transforms import inverse, place, planar_pose, transform_points, translation
from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel, subroutine
from ndt_loc.ndt.ground import Ground

_PIXEL = 1.5  # in cell sizes, as are the heights
_BANDS = np.array([-1.0, 1.0, 3.0, 5.5, 8.0, 11.0, 15.0, 20.0, 30.0])  # the first is the floor
_BAND_SLACK = 0.5  # cell sizes: a surface this near the rim of a band counts in the next too
_REACH = 56  # pixels from the middle of the views to the farthest point that counts
# What a point scores by what the map has there. Forty of them add up within a byte.
_NEUTRAL, _BLOCK = 3, 40
_SURFACE_SCORES = 6, 5, 0  # on a surface, beside one, and in free space
_SPACE_SCORES = 0, 4  # of a point that a ray passed: in a surface, and in free space
_SURFACE_POINTS, _SPACE_POINTS = 140, 60  # samples of the views that score a pose
_MOST_PIXELS = 2_000_000  # of a plan: 212 m square at 15 cm. A larger site has several
_HEADINGS = 120  # 3° apart
_CHUNK = 4096  # pixels that are scored together, in the cache
_SAME = 2, 3  # pixels and headings within which peaks are one


class _TooLarge(Exception):
    pass


class Sketch(NamedTuple):
    """Views in a level frame, whose z is the height above the floor."""

    surfaces: Array  # (N, 3) points that were seen
    weights: Array
    space: Array  # (M, 3) points that rays passed through


@kernel
def score_places(plans: Array, offsets: Array, first: int, scores: Array) -> None:
    """scores[k] is the sum of plans[first + k + offset], over a multiple of `_BLOCK` offsets."""
    sums = np.empty(_CHUNK, np.uint8)
    for start in range(0, len(scores), _CHUNK):
        totals, at = scores[start : start + _CHUNK], first + start
        totals[:] = 0
        for block in range(0, len(offsets), _BLOCK):
            sums[:] = 0
            for n in range(block, block + _BLOCK, 8):
                a, b = plans[at + offsets[n] :], plans[at + offsets[n + 1] :]
                c, d = plans[at + offsets[n + 2] :], plans[at + offsets[n + 3] :]
                e, f = plans[at + offsets[n + 4] :], plans[at + offsets[n + 5] :]
                g, h = plans[at + offsets[n + 6] :], plans[at + offsets[n + 7] :]
                for k in range(len(totals)):
                    sums[k] += a[k] + b[k] + c[k] + d[k] + e[k] + f[k] + g[k] + h[k]
            for k in range(len(totals)):
                totals[k] += sums[k]


@subroutine
def _highest(scores: Array) -> int:
    best = np.int16(0)
    for k in range(len(scores)):
        best = scores[k] if scores[k] > best else best
    return int(best)


@kernel
def _scan(
    plans: Array, shape: tuple[int, int], points: Array, headings: Array, bar: Array, share: float
) -> Array:
    """Rows of gain, pixel and heading, of the pixels that no neighbour beats and that gain `share`
    of the best gain so far. `bar` holds that best, which rises. `points` are plan, x and y."""
    height, width = shape
    offsets = np.zeros(-(-len(points) // _BLOCK) * _BLOCK, np.int64)  # the first plan is neutral
    scores, first = np.empty((height - 2 * _REACH - 2) * width, np.int16), (_REACH + 1) * width
    found, count, neutral = np.empty((1024, 3), np.int64), 0, _NEUTRAL * len(offsets)
    for heading in headings:
        cos, sin = (
            math.cos(heading * math.tau / _HEADINGS),
            math.sin(heading * math.tau / _HEADINGS),
        )
        for n in range(len(points)):
            plan, x, y = points[n, 0], points[n, 1], points[n, 2]
            row, column = round(cos * x - sin * y), round(sin * x + cos * y)
            offsets[n] = (int(plan) * height + row) * width + column
        score_places(plans, offsets, first, scores)
        bar[0] = max(bar[0], _highest(scores) - neutral)
        least = neutral + share * bar[0]
        for start in range(width + 1, len(scores) - width - 1, 128):
            end = min(start + 128, len(scores) - width - 1)
            for k in range(start, end if _highest(scores[start:end]) >= least else start):
                is_peak = scores[k] >= least
                for step in (1, width - 1, width, width + 1):
                    is_peak = is_peak and scores[k - step] < scores[k] >= scores[k + step]
                if is_peak:
                    found = found if count < len(found) else np.concatenate((found, found))
                    found[count, 0], found[count, 1] = scores[k] - neutral, first + k
                    found[count, 2], count = heading, count + 1
    return found[:count].copy()


@kernel
def _distinct(peaks: Array, width: int, limit: int) -> Array:
    """The first `limit` of the sorted peaks that are not beside a higher one."""
    kept, count = np.empty(limit, np.int64), 0
    for i in range(len(peaks)):
        alone = count < limit
        for j in kept[: count if alone else 0]:
            if (peaks[i, 2] - peaks[j, 2] + _SAME[1]) % _HEADINGS <= 2 * _SAME[1]:
                apart = peaks[i, 1] - peaks[j, 1] + _SAME[0] * (width + 1)
                alone &= not (0 <= apart // width <= 2 * _SAME[0] and apart % width <= 2 * _SAME[0])
        if alone:
            kept[count], count = i, count + 1
    return kept[:count]


class LevelSearch:
    """Of the storey on one floor, for a map's surfaces and free voxels in a frame whose z is up.
    Make them with `level_searches`."""

    def __init__(self, ground: Ground, means: Array, free: Array, cell_size: float) -> None:
        self.ground, self._cell_size, self._pixel = ground, cell_size, _PIXEL * cell_size
        means, free = (self._on_storey(points) for points in (means, free))
        # Along the building's length, the plan has the fewest pixels.
        x, y = np.linalg.eigh(np.cov(means[:, :2].T, bias=True))[1][:, 0]
        turn = planar_pose(0.0, 0.0, math.atan2(y, x))
        low, high = np.quantile(means[:, :2] @ turn[:2, :2], (1e-4, 1 - 1e-4), axis=0)
        self._T_map_plan = turn @ translation([*low - np.array([_REACH + 4, 3]) * self._pixel, 0.0])
        shape = ((high - low) / self._pixel).astype(int) + (2 * _REACH + 8, _REACH + 6)
        if shape.prod() > _MOST_PIXELS:
            raise _TooLarge
        self._shape = int(shape[0]), int(shape[1])
        self._plans = self._drawn(means, free)

    def search(
        self, sketch: Sketch, share: float, limit: int
    ) -> Generator[None, None, tuple[Array, Array]]:
        """The `limit` best poses of the sketch's frame that gain at least this share of the best
        gain, and their gains. It yields between short stretches of work."""
        points, centre = self._points(sketch)
        bar, found = np.array([0.2 * len(points) + 1]), []
        stretches = 1 + self._shape[0] * self._shape[1] // 8000
        for headings in np.array_split(np.arange(_HEADINGS), min(stretches, _HEADINGS)):
            found.append(_scan(self._plans, self._shape, points, headings, bar, share))
            yield
        peaks = np.concatenate(found)
        peaks = peaks[peaks[:, 0] >= share * bar[0]]
        peaks = peaks[np.argsort(-peaks[:, 0], kind="stable")[: 20 * limit]]
        peaks = peaks[_distinct(peaks, self._shape[1], limit)]
        changes = np.zeros((len(peaks), 6))
        changes[:, :2] = (np.column_stack(divmod(peaks[:, 1], self._shape[1])) + 0.5) * self._pixel
        changes[:, 5] = peaks[:, 2] * (math.tau / _HEADINGS)
        poses = self._T_map_plan @ place(np.eye(4), changes) @ translation([*-centre, 0.0])
        poses[:, 2, 3] = -self.ground.heights_above(poses[:, :3, 3].copy())
        return poses, peaks[:, 0]

    def _points(self, sketch: Sketch) -> tuple[Array, Array]:
        """Rows of plan, x and y in pixels about a centre, and that centre. Turning about the middle
        moves the points least."""
        centre = sketch.weights @ sketch.surfaces[:, :2] / max(sketch.weights.sum(), 1e-9)
        tables, bands = [], len(_BANDS) - 1
        for points, weights, first, most in (
            (sketch.surfaces, sketch.weights, 1, _SURFACE_POINTS),
            (sketch.space, np.ones(len(sketch.space)), 1 + bands, _SPACE_POINTS),
        ):
            band = np.searchsorted(_BANDS, points[:, 2] / self._cell_size) - 1
            xy = (points[:, :2] - centre) / self._pixel
            usable = (band >= (first > 1)) & (band < bands) & (np.hypot(*xy.T) < _REACH - 1)
            totals = np.cumsum(weights * usable)
            if usable.any():
                rows = np.searchsorted(totals, (np.arange(most) + 0.5) * (totals[-1] / most))
                tables.append(np.column_stack([first + band[rows], xy[rows]]))
        return np.concatenate([np.empty((0, 3)), *tables]), centre

    def _on_storey(self, points: Array) -> Array:
        """Those that the bands reach, with their heights in cell sizes."""
        heights = self.ground.heights_above(points) / self._cell_size
        return np.column_stack([points[:, :2], heights])[
            (heights > _BANDS[0]) & (heights < _BANDS[-1])
        ]

    def _drawn(self, means: Array, free: Array) -> Array:
        around, half = np.ones((1, 3, 3), bool), 0.5 * self._cell_size
        solid, core = self._marked(means, _BAND_SLACK), self._marked(means, 0.0)
        corners = [(x, y, 0.0) for x in (-half, half) for y in (-half, half)]
        empty = np.logical_or.reduce([self._marked(free + corner, 0.5) for corner in corners])
        beside = scipy.ndimage.binary_dilation(solid, around)
        empty[0] = False
        on, near, in_the_open = _SURFACE_SCORES
        surfaces = np.select([solid, beside, empty], [on, near, in_the_open], _NEUTRAL)
        surfaces[0] = _NEUTRAL + beside[0]  # there is floor nearly everywhere
        space = np.select([core & ~empty, empty & ~core], _SPACE_SCORES, _NEUTRAL)
        neutral = np.full((1, *self._shape), _NEUTRAL)
        return np.concatenate([neutral, surfaces, space], dtype=np.uint8, casting="unsafe").ravel()

    def _marked(self, points: Array, slack: float) -> Array:
        places = transform_points(inverse(self._T_map_plan), points)
        pixels = np.floor(places[:, :2] / self._pixel).astype(np.int64)
        inside = ((pixels >= 0) & (pixels < self._shape)).all(axis=1)
        marked = np.zeros((len(_BANDS) - 1, *self._shape), bool)
        for band in range(len(marked)):
            low, high = _BANDS[band] - slack, _BANDS[band + 1] + slack
            rows = pixels[
                inside & (points[:, 2] > (max(low, 0.8) if band else low)) & (points[:, 2] < high)
            ]
            marked[band, rows[:, 0], rows[:, 1]] = True
        return marked


def level_searches(
    ground: Ground, means: Array, free: Array, cell_size: float
) -> list[LevelSearch]:
    """A site is halved until each part fits a plan. The halves overlap by all that a view spans."""
    heights = ground.heights_above(means) / cell_size
    means = means[(heights > _BANDS[0]) & (heights < _BANDS[-1])]
    if len(means) == 0:
        return []
    try:
        return [LevelSearch(ground, means, free, cell_size)]
    except _TooLarge:
        axis = int(np.ptp(means[:, :2], axis=0).argmax())
    middle, overlap = (means[:, axis].min() + means[:, axis].max()) / 2, _REACH * _PIXEL * cell_size
    searches = []
    for side in (-1, 1):
        half = (points[side * (points[:, axis] - middle) > -overlap] for points in (means, free))
        searches += level_searches(ground, next(half), next(half), cell_size)
    return searches
