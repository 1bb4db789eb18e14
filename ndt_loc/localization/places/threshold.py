"""The place recognition paper's difference threshold, by expectation maximization."""

import numpy as np

from ndt_loc.geometry.types import Array

_ITERATIONS = 200  # of expectation maximization
_LEAST_SAMPLES = 9  # three for each component of the mixture


def difference_threshold(smallest: Array) -> float:
    """Three Gaussians are fitted to each scan's smallest difference: revisits, new places and
    senseless values. Returns where the first two cross, or 0 if there are too few scans."""
    if len(smallest) < _LEAST_SAMPLES or np.ptp(smallest) == 0:
        return 0.0
    means, weights = np.percentile(smallest, (15, 50, 85)), np.full(3, 1 / 3)
    variances, floor = np.full(3, smallest.var() / 9), 1e-4 * smallest.var()

    def log_densities(values: Array) -> Array:
        return np.log(weights / np.sqrt(variances)) - (values[:, None] - means) ** 2 / variances / 2

    for _ in range(_ITERATIONS):
        logs = log_densities(smallest)
        shares = np.exp(logs - logs.max(axis=1, keepdims=True)) + 1e-12
        shares /= shares.sum(axis=1, keepdims=True)
        totals = shares.sum(axis=0)
        weights, means = totals / len(smallest), smallest @ shares / totals
        variances = ((smallest[:, None] - means) ** 2 * shares).sum(axis=0) / totals + floor
    first, second = np.argsort(means)[:2]
    between = np.linspace(means[first], means[second], 500)
    logs = log_densities(between)
    return float(between[np.abs(logs[:, first] - logs[:, second]).argmin()])
