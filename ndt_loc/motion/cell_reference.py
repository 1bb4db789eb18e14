"""Measuring a view's cells against a map, or against an earlier view."""

import math

import numpy as np

from ndt_loc.alignment.field import Field
from ndt_loc.alignment.probe import FULL_VIEW, Probe
from ndt_loc.alignment.refinement import inverted, measure, refine
from ndt_loc.alignment.uncertainty import Uncertainty
from ndt_loc.alignment.view_fit import square_root_rows
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.linear import product
from ndt_loc.geometry.transforms import place
from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel
from ndt_loc.motion.kinematics import deviations
from ndt_loc.motion.movers import LEVEL_COSINE, movers
from ndt_loc.motion.reference import Sighting
from ndt_loc.trust.likelihood import (
    CLOSE,
    INTRUDING,
    MODEL,
    UNMAPPED,
    best_possible,
    log_likelihoods,
    outcomes,
    tallies,
)

_ALIGNING_CELLS, _CHECKING_CELLS = 260, 80  # samples of a view
_BASIN = 1.5  # cell sizes from which alignment finds its way
_MOST_STARTS = 100
_CONFLICT_COSTS = 5.0  # times what an exact cell earns
_AIM = 0.25  # rad, to which a view knows the direction that it leaves free


class CellReference:
    def __init__(
        self, probe: Probe, field: Field, rng: np.random.Generator, is_anchor: bool = False
    ) -> None:
        self._aligning, self._checking = (
            probe.sample(_ALIGNING_CELLS),
            probe.sample(_CHECKING_CELLS),
        )
        self._probe = probe
        self._field, self._rng, self.is_anchor = field, rng, is_anchor
        self._best = best_possible(self._checking)
        means = self._checking.means
        self._lever = float(np.sqrt(np.vdot(means, means) / max(len(means), 1))) + 1e-3

    def align(self, prior: Belief, start: Belief | None = None) -> Sighting:
        pose, uncertainty = measure(self._aligning, self._field, *(start or prior), True)
        rows = blinkered_rows(uncertainty, prior.covariance, self._lever)
        sums = tallies(self._checking, self._field, pose[None])
        shares = sums[0].sum(axis=0).tolist()
        scale = FULL_VIEW / (sum(shares[: UNMAPPED + 1]) + 1e-9)
        agreeing, conflicting = sum(shares[: CLOSE + 1]), sum(shares[CLOSE + 1 : UNMAPPED])
        nats = float(MODEL.log_likelihoods(sums)[0])
        return Sighting(
            pose, rows, nats, self._best, scale * agreeing, scale * conflicting, FULL_VIEW
        )

    def without_movers(self, pose: Array) -> "CellReference":
        probe = self._probe
        intruding = outcomes(probe, self._field, pose)[0] == INTRUDING
        upright = ~probe.flat | (np.abs(probe.normals[:, 2]) < LEVEL_COSINE)
        moved = movers(probe.means, intruding, upright, (0.0, 0.0, 1.0))
        if not moved.any() or moved.all():
            return self
        still = probe._replace(weights=probe.weights * ~moved)
        return CellReference(still, self._field, self._rng, self.is_anchor)

    def lead(self, found: Sighting, over: Sighting) -> float:
        """A fit gains by the conflict that it resolves. By overlap alone, every view would be drawn
        back to where more was mapped."""
        resolved = (over.conflicting - found.conflicting) / FULL_VIEW
        return min(found.nats - over.nats, _CONFLICT_COSTS * self._best * max(resolved, 0.0))

    def search(self, prior: Belief) -> Sighting:
        """A few cells are aligned from starts all over the prior, and the best again with all."""
        basin = _BASIN * self._field.surfaces.cell_size
        widths = np.sqrt(prior.covariance.diagonal()) * np.repeat([1.0, self._lever], 3) / basin
        count = int(min(3 * np.prod(np.maximum(1.5 * widths, 1.0)), _MOST_STARTS))
        draws = np.vstack([np.zeros(6), self._rng.standard_normal((count, 6))])
        poses = place(prior.pose, draws @ np.linalg.cholesky(prior.covariance).T)
        narrowing = 1 / np.maximum(widths, 1.0)
        each = prior.covariance * np.outer(narrowing, narrowing)
        refine(self._checking, self._field, poses, np.tile(each, (count + 1, 1, 1)), False, True)
        apart = deviations(prior.pose, poses)
        scores = log_likelihoods(self._checking, self._field, poses)
        scores -= 0.5 * np.einsum("ki,ik->k", apart, np.linalg.solve(prior.covariance, apart.T))
        return self.align(prior, Belief(poses[scores.argmax()], 0.2 * each))


@kernel
def blinkered_rows(uncertainty: Uncertainty, covariance: Array, lever: float) -> Array:
    """A sighting's rows, which tell nothing along the directions that the view leaves free.

    Each view has those slightly wrong, and a Kalman filter would triangulate the place along a
    corridor from that. So they are turned, within their error, onto the prior's own long axes:
    U becomes P U (Uᵀ P U)⁻¹, with turns counted as arcs at the `lever`."""
    rows, free = np.zeros((6, 7)), uncertainty.unconstrained
    root, count = square_root_rows(uncertainty.information), len(free)
    axes, spread = np.empty((count, 6)), covariance.copy()
    for a in range(6):
        scale = lever if a >= 3 else 1.0
        for b in range(6):
            spread[a, b] *= scale * (lever if b >= 3 else 1.0)
            rows[b, a] = root[b, a]
        for k in range(count):
            axes[k, a] = free[k, a] * scale
    # For these and their duals, each direction has a coordinate of its own.
    duals = product(inverted(product(axes, axes.T.copy())), axes)
    pulled = product(duals, spread)
    long_axes = product(inverted(product(pulled, duals.T.copy())), pulled)
    for k in range(count):
        turn = long_axes[k] - axes[k]
        turn *= min(1.0, _AIM * math.sqrt((axes[k] ** 2).sum() / ((turn**2).sum() + 1e-30)))
        for row in range(6):
            seen = 0.0
            for a in range(6):
                seen += root[row, a] * turn[a] / (lever if a >= 3 else 1.0)
            for a in range(6):
                rows[row, a] -= seen * duals[k, a] * (lever if a >= 3 else 1.0)
    return rows
