"""Checking and thinning the point arrays that callers bring."""

import math

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.intrinsics import prefetch_rows
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import dot, set_vec
from ndt_loc.jit import inline, kernel

# Beyond this a coordinate is a sensor's garbage, and its voxel key could overflow.
MAX_COORDINATE = 1e12
_RUN = 4  # points taken in a row when thinning: they share cache lines
_RUNS_AHEAD = 12  # of rows, that are fetched from memory in advance


@inline
def _start_of(run: int, step: float) -> int:
    """A golden-ratio offset keeps the samples from lining up with an image's columns."""
    return int(run * step + (run * 40503 & 65535) / 65536 * (step - _RUN))


@kernel
def _gather(points: Array, step: float, nearest: float, farthest: float) -> Array:
    runs = math.ceil(len(points) / step)
    kept, count = np.empty((runs * _RUN + 1, 3)), 0
    for run in range(runs):
        prefetch_rows(points, _start_of(run + _RUNS_AHEAD, step), _RUN)
        first = _start_of(run, step)
        for i in range(first, min(first + _RUN, len(points))):
            point = np.float64(points[i, 0]), np.float64(points[i, 1]), np.float64(points[i, 2])
            set_vec(kept, count, point)
            count += nearest * nearest < dot(point, point) < farthest * farthest
    return kept[:count]


def checked_points(points: object) -> Array:
    """A caller's points as a float (N, 3) array, with no copy where they already are one."""
    try:
        array = np.asarray(points)
        if array.dtype != np.float32:
            array = array.astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise InputError("points must be an (N, 3) array of numbers") from error
    if array.size == 0:
        return np.empty((0, 3))
    if array.ndim != 2 or array.shape[1] != 3:
        raise InputError(f"points must be an (N, 3) array, not one of shape {array.shape}")
    return array


def valid_points(
    points: object,
    limit: int | None = None,
    min_range: float = 0.0,
    max_range: float = MAX_COORDINATE,
) -> Array:
    """Float64 points in range, evenly thinned to about `limit`. NaN, Inf and (0, 0, 0) go."""
    array = checked_points(points)
    array = array.view() if array.flags.aligned else array.copy()
    array.flags.writeable = False  # one compiled signature, whoever owns the buffer
    step = _RUN * max(1.0, len(array) / limit if limit else 1.0)
    kept = _gather(array, step, float(min_range), float(max_range))
    if limit and step > _RUN and len(kept) < 0.7 * limit:  # many were invalid: look closer
        step = max(_RUN, step * len(kept) / limit)
        kept = _gather(array, float(step), float(min_range), float(max_range))
    return kept
