"""Sets of poses as (N, 4, 4) arrays: their moments, and drawing from them."""

import math

import numpy as np

from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import moved, place
from ndt_loc.geometry.types import Array
from ndt_loc.motion.kinematics import deviations

_KLD_BIN = np.array([0.2, 0.2, 0.2, 0.17, 0.17, 0.17])  # metres, then radians
_BIN_HASH = 1000 ** np.arange(6)


def moments(poses: Array, near: Array) -> Belief:
    """Mean and covariance. `near` is any pose close to the mean."""
    changes = deviations(near, poses)
    centred = _centred(changes)
    return Belief(moved(near, changes[0] - centred[0]), centred.T @ centred / len(poses))


def root(covariance: Array, power: float = 0.5) -> Array:
    values, axes = np.linalg.eigh(covariance)
    return (axes * np.maximum(values, 1e-20) ** power) @ axes.T


def _centred(samples: Array) -> Array:
    return samples - np.full(len(samples), 1 / len(samples)) @ samples


def whitened(samples: Array) -> Array:
    samples = _centred(samples)
    return samples @ root(samples.T @ samples / len(samples), -0.5)


def exact_noise(unrelated_to: Array, rng: np.random.Generator) -> Array:
    """(N, 6) normal draws with exactly zero mean, unit covariance and no correlation with the given
    deviations. Chance correlations would otherwise move the pose along a plain corridor."""
    basis = _centred(unrelated_to)
    noise = rng.standard_normal(basis.shape)
    noise -= basis @ np.linalg.solve(basis.T @ basis + 1e-14 * np.eye(6), basis.T @ noise)
    return whitened(noise)


def draw(belief: Belief, count: int, rng: np.random.Generator) -> Array:
    return place(belief.pose, whitened(rng.standard_normal((count, 6))) @ root(belief.covariance))


def kld_bound(bins: int, error: float, quantile: float) -> float:
    """Samples needed for a distribution over so many bins (Fox's KLD sampling)."""
    term = 2 / (9 * max(bins - 1, 1))
    return (bins - 1) / (2 * error) * (1 - term + math.sqrt(term) * quantile) ** 3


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
        needed = int(kld_bound(len(set(bins[drawn].tolist())), error, quantile))
        if count >= min(needed, most):
            return drawn
        count = min(needed, most)
