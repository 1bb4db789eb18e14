"""Fitting a rigid group of views to others, from a belief about where it is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.projective import normal_equations, pair_up
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.linear import product, solve_positive, symmetric_eigen
from ndt_loc.geometry.transforms import (
    attached_jacobian,
    between,
    change_between,
    compose,
    inverse,
    moved,
    rotation_jacobian,
)
from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel
from ndt_loc.ndt.distortion import NO_DISTORTION
from ndt_loc.ndt.patches import Patches

# Patches share their errors, and a view is used in several pairs. These two were set so that the
# true errors of simulated pairs match their stated covariances.
VARIANCE_FACTOR = 3.0
_SHARED_ERROR = 0.3, 0.0005  # of a whole pair: its shift in least noises of depth, and its turn
_NO_MODES = np.empty((len(NO_DISTORTION), 0))
_MOST_ITERATIONS = 16  # Gauss-Newton steps
_SHRINK = 0.5  # of the slack, at each iteration


class Placed(NamedTuple):
    """A view, and its sensor's pose."""

    patches: Patches
    pose: Array
    distortion: Array


class Fit(NamedTuple):
    belief: Belief
    equations: Array  # 6x7 normal equations of the views alone, with their gradient at the pose
    surprise: float  # squared Mahalanobis distance from the prior
    agreeing: Array  # patches, for each pair of views
    conflicting: Array
    compared: Array

    @property
    def information(self) -> Array:
        return self.equations[:, :6]

    @property
    def counts(self) -> tuple[float, float]:
        """Of all patches that agree, and that conflict."""
        return float(self.agreeing.sum()), float(self.conflicting.sum())


@kernel
def square_root_rows(equations: Array) -> Array:
    """Six rows R with RᵀR equal to normal equations in all that touches the pose. A row is zero
    for each direction that is left free."""
    values, axes = symmetric_eigen(equations[:6, :6].copy())
    for k in range(6):
        axes[:, k] *= 1.0 / math.sqrt(values[k]) if values[k] > 1e-8 * values.max() + 1e-6 else 0.0
    return product(axes.T.copy(), equations[:6].copy())


@kernel
def tempered(rows: Array, least_noise: float) -> Array:
    """Rows that state the covariance VARIANCE_FACTOR * C + S, for C and the shared error S."""
    spread = np.eye(6) * VARIANCE_FACTOR
    for k in range(6):
        variance = (_SHARED_ERROR[0] * least_noise if k < 3 else _SHARED_ERROR[1]) ** 2
        for a in range(6):
            for b in range(6):
                spread[a, b] += rows[a, k] * variance * rows[b, k]
    values, axes = symmetric_eigen(spread)
    for k in range(6):
        axes[:, k] /= math.sqrt(values[k])
    return product(axes.T.copy(), rows)


@kernel
def _add_pair(
    sums: Array, source: Placed, target: Placed, pose: Array, slack: float, least_noise: float
) -> tuple[float, int, int]:
    """Add a pair's normal equations, for a change of the group's pose, to 6x7 sums."""
    T = between(target.pose, compose(pose, source.pose))
    distortions = source.distortion, target.distortion
    pairs = pair_up(source.patches, target.patches, T, distortions, slack)
    rows = tempered(square_root_rows(normal_equations(pairs, _NO_MODES, 0.0)), least_noise)
    to_pair = product(rotation_jacobian(inverse(target.pose)), attached_jacobian(pose, source.pose))
    jacobian = product(rows[:, :6].copy(), to_pair)
    for row in range(6):
        for a in range(6):
            for b in range(7):
                sums[a, b] += jacobian[row, a] * (jacobian[row, b] if b < 6 else rows[row, 6])
    return pairs.agreeing, pairs.conflicting, pairs.compared


@kernel
def _step(sums: Array, precision: Array, offset: Array) -> Array:
    matrix, right, step = precision.copy(), np.empty(6), np.zeros(6)
    for a in range(6):
        right[a] = -sums[a, 6]
        for b in range(6):
            matrix[a, b] += sums[a, b]
            right[a] -= precision[a, b] * offset[b]
    solve_positive(matrix, right, step)
    return step


def displacement(covariance: Array, depth: float) -> float:
    """The standard deviation by which a pose's error moves a point this far away."""
    variances = covariance.diagonal().tolist()
    return math.sqrt(max(variances[:3]) + depth * depth * max(variances[3:]))


class ViewFitter(NamedTuple):
    least_noise: float  # of the sensor

    def fit(
        self,
        pairs: Sequence[tuple[Placed, Placed]],
        prior: Belief,
        depth: float,
        start: Array | None = None,
        slack: float | None = None,
    ) -> Fit:
        """Each pair is a source, posed in the group, and a target, posed in the prior's frame.
        Pairing begins as loosely as the prior is vague at this depth, and tightens."""
        pose, precision = prior.pose if start is None else start, np.linalg.inv(prior.covariance)
        slack = displacement(prior.covariance, depth) if slack is None else slack
        for _ in range(_MOST_ITERATIONS):
            slack, sums = slack if slack > self.least_noise else 0.0, np.zeros((6, 7))
            counts = [_add_pair(sums, *pair, pose, slack, self.least_noise) for pair in pairs]
            step = _step(sums, precision, change_between(prior.pose, pose))
            pose, (x, y, z, *turn) = moved(pose, step), step.tolist()
            shift = math.hypot(x, y, z) + depth * math.hypot(*turn)
            if slack == 0.0 and shift < 0.3 * self.least_noise:
                break
            slack = min(_SHRINK * slack, max(2 * shift, 0.2 * slack))
        offset, information = change_between(prior.pose, pose), sums[:, :6]
        belief = Belief(pose, np.linalg.inv(precision + information))
        sums[:, 6] += information @ step
        surprise = float(offset @ precision @ offset)
        return Fit(belief, sums, surprise, *np.array(counts).reshape(-1, 3).T)
