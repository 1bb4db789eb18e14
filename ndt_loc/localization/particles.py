"""Sets of poses as (N, 4, 4) arrays: their moments, and drawing from them."""

import numpy as np

from ndt_loc.geometry.transforms import move_pose, moved, pose_change
from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel
from ndt_loc.registration.guided import Belief

_KLD_BIN = np.array([0.1, 0.1, 0.1, 0.1, 0.1, 0.1])  # metres, then radians
_BIN_HASH = 1000 ** np.arange(6)
_JITTER = 0.3  # of the spread, added after resampling so that copies part ways


@kernel
def place(centre: Array, changes: Array) -> Array:
    """The centre moved by each 6-vector."""
    poses = np.empty((len(changes), 4, 4))
    for i in range(len(changes)):
        move_pose(centre, changes[i], poses[i])
    return poses


@kernel
def deviations(centre: Array, poses: Array) -> Array:
    """The inverse of `place`."""
    changes = np.empty((len(poses), 6))
    for i in range(len(poses)):
        pose_change(centre, poses[i], changes[i])
    return changes


def moments(poses: Array, near: Array, weights: Array | None = None) -> Belief:
    """Mean and covariance. `near` is any pose close to the mean."""
    weights = np.full(len(poses), 1 / len(poses)) if weights is None else weights
    changes = deviations(near, poses)
    shift = weights @ changes
    changes -= shift
    return Belief(moved(near, shift), (changes.T * weights) @ changes)


def _root(covariance: Array, power: float = 0.5) -> Array:
    values, axes = np.linalg.eigh(covariance)
    return (axes * np.maximum(values, 1e-20) ** power) @ axes.T


def _whitened(samples: Array) -> Array:
    samples = samples - samples.mean(axis=0)
    return samples @ _root(samples.T @ samples / len(samples), -0.5)


def exact_noise(unrelated_to: Array, rng: np.random.Generator) -> Array:
    """(N, 6) normal draws with exactly zero mean, unit covariance and no correlation with the given
    deviations. Chance correlations would otherwise move the pose along a plain corridor."""
    basis = unrelated_to - unrelated_to.mean(axis=0)
    noise = rng.standard_normal(basis.shape)
    noise -= basis @ np.linalg.solve(basis.T @ basis + 1e-14 * np.eye(6), basis.T @ noise)
    return _whitened(noise)


def draw(belief: Belief, count: int, rng: np.random.Generator) -> Array:
    return place(belief.pose, _whitened(rng.standard_normal((count, 6))) @ _root(belief.covariance))


def transport(poses: Array, now: Belief, goal: Belief, rng: np.random.Generator) -> Array:
    """Shift and squeeze the set until it has the goal's mean and covariance."""
    shape = deviations(now.pose, poses) @ _root(now.covariance + 1e-12 * np.eye(6), -0.5)
    shape += _JITTER * rng.standard_normal(shape.shape)
    return place(goal.pose, _whitened(shape) @ _root(goal.covariance))


def kld_bound(bins: Array, error: float, quantile: float) -> Array:
    """Samples needed for a distribution over so many bins (Fox 2003, Eq. 14)."""
    freedom = np.maximum(bins - 1, 1)
    term = 2 / (9 * freedom)
    return (bins - 1) / (2 * error) * (1 - term + np.sqrt(term) * quantile) ** 3


def kld_resample(
    changes: Array,
    weights: Array,
    limits: tuple[int, int],
    error: float,
    quantile: float,
    rng: np.random.Generator,
) -> Array:
    """Indices drawn by weight, as many as the bins that they fill call for."""
    fewest, most = limits
    bins = np.rint(changes / _KLD_BIN).astype(np.int64) @ _BIN_HASH
    cumulative, offset, count = np.cumsum(weights), rng.random(), fewest
    while True:
        drawn = np.searchsorted(cumulative, (np.arange(count) + offset) / count * cumulative[-1])
        needed = int(kld_bound(np.array(len(set(bins[drawn].tolist()))), error, quantile))
        if count >= min(needed, most):
            return drawn
        count = min(needed, most)
