"""Fits the likelihood's weights to the trials of `benchmarks.strangers`, and prints them.

The loss is the share of views that are not placed in their own map, plus a steep cost for each
wrong pose that comes near being accepted. So the stated confidence errs on the low side.
Afterwards, check the weights with that benchmark and another seed.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logsumexp

from benchmarks.common import NOT_WRONG, within
from benchmarks.strangers import FOREIGN, OWN, parse, trials
from ndt_loc import OneShotLocalizer
from ndt_loc.geometry.types import Array
from ndt_loc.localization.filter.particles import MAP_QUALITY, SAME_PLACE, SAME_SURFACES, near_any
from ndt_loc.localization.filter.verdict import FIX_ODDS, LEAST_CELLS
from ndt_loc.localization.search.descriptor_search import Stance
from ndt_loc.trust import odds
from ndt_loc.trust.likelihood import MODEL, NEW_AREA, Model, tallies

_POSES = 16  # of each view
_WRONG_COST, _MARGIN = 0.003, 2.0  # for each nat by which a wrong pose comes within this of a fix
_SOFTNESS, _STIFFNESS = 1.5, 0.002
_NAMES = "intruding", "seen_through", "unmapped", "keypoint", "new_area", "occlusion"
# The trials have no opened door and few holes in their maps, so the costs of those are limited.
_BOUNDS = [
    *[(0, 1), (-1, 1), (-3, 0)] * 3, (-3, 0), (-2.2, 0), (-0.25, -0.06), (0.05, 1), (-1, 0),
    (-10, 0), (0, 30), (-40, 0),
]  # fmt: skip


class Case(NamedTuple):
    """One view, with the best poses that the search found for it."""

    label: str
    gain: float  # of placing it: double for real depth, and none outside its own map
    sums: Array  # each pose's tally
    valid: Array
    right: Array
    beside: Array  # (pose, pose)
    near: Array


def cases(arguments: argparse.Namespace) -> Iterator[Case]:
    for kind, place, ndt in trials(arguments):
        localizer, size = OneShotLocalizer(ndt), ndt.cell_size
        mount, stance = (np.eye(4), None) if place.mount is None else (place.mount, Stance(None))
        limits = (0.5, 15.0) if stance else NOT_WRONG
        for view, truth in zip(place.views, place.truths, strict=True):
            view = view.transform(mount).coarsen(size)
            if len(view.surfaces.means) < LEAST_CELLS:
                continue
            particles, trail = localizer._search([view], [np.eye(4)], stance)
            if len(particles):
                poses = particles.poses[np.arange(_POSES) % len(particles)]
                yield Case(
                    f"{place.name} in {kind}",
                    (kind == OWN) * (1.0 if stance else 2.0),
                    tallies(trail.pieces[0].fine.weighing, localizer._map.field, poses),
                    np.arange(_POSES) < len(particles),
                    np.array([kind != FOREIGN and within(T @ mount, truth, limits) for T in poses]),
                    *(
                        np.array([near_any(poses, T[None], cells * size, turn) for T in poses])
                        for cells, turn in (SAME_PLACE, SAME_SURFACES)
                    ),
                )  # fmt: skip


class Table:
    def __init__(self, found: list[Case]) -> None:
        self.labels, gains, self.sums, self.valid, self.right, self.beside, self._near = map(
            np.array, zip(*found, strict=True)
        )
        sizes = Counter(self.labels)
        self._gains = gains / np.array([sizes[label] for label in self.labels])
        self._gains /= self._gains.sum()

    def judged(self, values: Array) -> tuple[Array, Array]:
        """The log-odds of each view's best pose, as `odds_of` has them, and whether it is right."""
        model, rows = Model.of(values[:9].reshape(3, 3), *values[9:15]), np.arange(len(self.sums))
        scores = model.scores(self.sums.reshape(-1, 3, NEW_AREA + 1)).reshape(-1, _POSES, 3)
        logs, hopes = (np.where(self.valid, scores[..., k], -1e3) for k in range(2))
        beside = self.beside[rows, best := logs.argmax(axis=1)]
        runner_up = np.where(self._near[rows, best], -1e3, logs).max(axis=1)
        most = MAP_QUALITY * self.sums[:, :1, :, :6].sum(axis=3) @ model.unchanged[:, 0]
        behind = np.minimum(logs[rows, best, None] - logs, scores[..., 2])
        hopes = np.maximum(hopes, logs + ~self._near[rows, best] * np.clip(behind, 0.0, most))
        unmapped = values[15] + odds.LIKE_RUNNER_UP * np.maximum(runner_up, values[16])
        against = logsumexp(np.column_stack([np.where(beside, -1e3, hopes), unmapped]), axis=1)
        return logsumexp(np.where(beside, logs, -1e3), axis=1) - against, self.right[rows, best]

    def loss(self, values: Array) -> float:
        log_odds, right = self.judged(values)
        placed = self._gains @ (expit((log_odds - FIX_ODDS) / _SOFTNESS) * right)
        danger = np.logaddexp(0, np.minimum(log_odds[~right] - FIX_ODDS, 5) + _MARGIN)
        return float(1 - placed + _WRONG_COST * danger.sum())


def present_values() -> Array:
    unchanged, rest = (
        MODEL.unchanged,
        [MODEL.occluded[0, NEW_AREA], MODEL.occlusion, odds.UNMAPPED_PLACE, odds.WORST_RUNNER_UP],
    )
    return np.concatenate([unchanged[:, :3].ravel(), unchanged[0, 3:NEW_AREA], rest])


def fit(table: Table) -> Array:
    start = present_values()
    scales = np.abs(start) + 0.05
    bounds = np.array(_BOUNDS) / scales[:, None]

    def held_loss(x: Array) -> float:
        """Few wrong poses come near, so a weight that they do not need stays where it was."""
        return table.loss(x * scales) + _STIFFNESS * float(np.sum((x - start / scales) ** 2))

    found = minimize(held_loss, start / scales, bounds=bounds, options={"maxiter": 40, "eps": 1e-2})
    return np.asarray(found.x * scales)


if __name__ == "__main__":
    table = Table(list(cases(parse(__doc__))))
    values = fit(table)
    print(f"loss {table.loss(present_values()):.3f} now, and {table.loss(values):.3f} with:")
    print(
        values[:9].reshape(3, 3).round(2).tolist(),
        dict(zip(_NAMES, values[9:15].round(3).tolist(), strict=True)),
    )
    print(f"an unmapped place: {values[15]:.1f}, and the worst runner-up: {values[16]:.1f}")
