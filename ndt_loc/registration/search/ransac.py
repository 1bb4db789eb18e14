"""RANSAC over matches, as the IRON and oriented-feature papers use it."""

import math

import numpy as np

from ndt_loc.geometry.rigid_fit import fit_rigid
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import add, norm, rotate, rotation_of, sub, translation_of, vec_at
from ndt_loc.jit import kernel, subroutine
from ndt_loc.registration.search.matching import Matches

_MISS_PROBABILITY = 0.01  # η of the oriented-feature paper
_MOST_WITH_NORMALS = 5  # with more matches than this, positions alone fit better
_LOCAL_STEPS = 4  # refits to the inliers, in LO-RANSAC
_DRAWS = 40  # for each iteration: about one triple of matches in 40 has consistent sides


@subroutine
def _inliers(source: Array, target: Array, T: Array, threshold: float) -> Array:
    R, t = rotation_of(T), translation_of(T)
    rows, count = np.empty(len(source) // 2 + 1, np.int64), 0
    for i in range(len(source) // 2):
        rows[count] = i
        count += norm(sub(add(rotate(R, vec_at(source, i)), t), vec_at(target, i))) < threshold
    return rows[:count]


@kernel
def _fit(source: Array, target: Array, rows: Array, use_normals: bool) -> Array:
    """The arrays' second halves hold the tips of the normals."""
    if use_normals and len(rows) <= _MOST_WITH_NORMALS:
        rows = np.concatenate((rows, rows + len(source) // 2))
    return fit_rigid(source, target, rows)


@subroutine
def _consistent(source: Array, target: Array, sample: Array, threshold: float) -> bool:
    for k in range(len(sample)):
        a, b = sample[k], sample[k - 1]
        here, there = (
            norm(sub(vec_at(source, a), vec_at(source, b))),
            norm(sub(vec_at(target, a), vec_at(target, b))),
        )
        if min(here, there) < threshold or abs(here - there) > 2 * threshold:
            return False
    return True


@kernel
def _consensus(
    source: Array, target: Array, samples: Array, threshold: float, iterations: int, local: bool
) -> Array:
    best = np.empty(0, np.int64)
    for draw in range(len(samples)):
        if _consistent(source, target, samples[draw], threshold):
            iterations -= 1
            rows = _inliers(source, target, _fit(source, target, samples[draw], local), threshold)
            for _ in range(_LOCAL_STEPS if local else 1):
                if len(rows) <= max(len(best), 1):
                    break
                best = rows
                rows = _inliers(source, target, _fit(source, target, best, local), threshold)
        clean = (2 * len(best) / len(source)) ** samples.shape[1]
        if iterations == 0 or (local and (1.0 - clean) ** (draw + 1) < _MISS_PROBABILITY):
            break
    return best


def ransac(
    matches: Matches, threshold: float, iterations: int, rng: np.random.Generator, local: bool
) -> Array | None:
    """The pose with most matches within the threshold.

    Plain RANSAC draws triples. If `local`, it is LO-RANSAC on pairs with their signed normals,
    which ends as soon as a better pose has become unlikely. A sample whose sides differ between the
    clouds gives no pose, and is no iteration.
    """
    count, size = len(matches.source_positions), 2 if local else 3
    if count < size:
        return None
    lever = threshold * math.sqrt(2)
    source, target = (
        np.vstack([ends, ends + lever * normals]) for ends, normals in (matches[:2], matches[2:])
    )
    samples = rng.integers(count, size=(_DRAWS * iterations, size))
    rows = _consensus(source, target, samples, threshold, iterations, local)
    return _fit(source, target, rows, local) if len(rows) >= size else None
