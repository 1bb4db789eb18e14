"""Fits the likelihood's weights to the trials of `benchmarks.strangers`, and prints them.

A wrong pose that gets mass costs many times what a right one gains, so that the stated confidence
errs on the low side. Afterwards, check the weights with that benchmark and another seed.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from benchmarks.common import NOT_WRONG, within
from benchmarks.strangers import FOREIGN, OWN, parse, trials
from ndt_loc import OneShotLocalizer
from ndt_loc.geometry.types import Array
from ndt_loc.localization.descriptor_search import Stance
from ndt_loc.localization.particles import SAME_PLACE, SAME_SURFACES, near_any
from ndt_loc.localization.verdict import LEAST_CELLS
from ndt_loc.registration import odds
from ndt_loc.registration.likelihood import MODEL, NEW_AREA, Model, tallies

_POSES = 16  # of each view
_WRONG_COST, _LEAST_RIGHT = 20.0, 0.05
_NAMES = "intruding", "seen_through", "unmapped", "keypoint", "new_area", "occlusion"
_BOUNDS = [(0, 1), (-1, 1), (-3, 0)] * 3 + [(-3, 0)] * 2 + [(-1, -0.06), (0.05, 1), (-1, 0), (-10, 0), (0, 30)]  # fmt: skip


class Case(NamedTuple):
    """One view, with the best poses that the search found for it."""

    label: str
    is_own: bool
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
                    kind == OWN,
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
        self.labels, own, self.sums, self.valid, self.right, self.beside, self._near = map(
            np.array, zip(*found, strict=True)
        )
        sizes = Counter(self.labels)
        self._gains = own / np.array([sizes[label] for label in self.labels])
        self._gains /= self._gains.sum()

    def masses(self, values: Array) -> tuple[Array, Array]:
        """Each view's best pose, and the masses of its poses. What is left is "unmapped"."""
        model, rows = Model.of(values[:9].reshape(3, 3), *values[9:15]), np.arange(len(self.sums))
        scores = model.scores(self.sums.reshape(-1, 3, NEW_AREA + 1)).reshape(-1, _POSES, 2)
        logs, hopes = (np.where(self.valid, scores[..., k], -1e3) for k in range(2))
        beside = self.beside[rows, best := logs.argmax(axis=1)]
        runner_up = np.maximum(
            np.where(self._near[rows, best], -1e3, logs).max(axis=1), odds.WORST_RUNNER_UP
        )
        weights = np.column_stack(
            [np.where(beside, logs, hopes), values[15] + odds.LIKE_RUNNER_UP * runner_up]
        )
        return best, np.exp(weights - logsumexp(weights, axis=1, keepdims=True))[:, :-1]

    def loss(self, values: Array) -> float:
        masses = self.masses(values)[1]
        right, wrong = (masses * self.right).sum(axis=1), (masses * ~self.right).sum(axis=1)
        gain = self._gains @ np.log(right + _LEAST_RIGHT)
        return float(-gain - _WRONG_COST * np.log(1 + 1e-6 - wrong).mean())


def present_values() -> Array:
    unchanged, rest = (
        MODEL.unchanged,
        [MODEL.occluded[0, NEW_AREA], MODEL.occlusion, odds.UNMAPPED_PLACE],
    )
    return np.concatenate([unchanged[:, :3].ravel(), unchanged[0, 3:NEW_AREA], rest])


def fit(table: Table) -> Array:
    start = present_values()
    scales = np.abs(start) + 0.05
    bounds = np.array(_BOUNDS) / scales[:, None]
    found = minimize(
        lambda x: table.loss(x * scales),
        start / scales,
        bounds=bounds,
        options={"maxiter": 40, "eps": 1e-3},
    )
    return np.asarray(found.x * scales)


if __name__ == "__main__":
    table = Table(list(cases(parse(__doc__))))
    values = fit(table)
    print(f"loss {table.loss(present_values()):.3f} now, and {table.loss(values):.3f} with:")
    print(
        values[:9].reshape(3, 3).round(2).tolist(),
        dict(zip(_NAMES, values[9:15].round(3).tolist(), strict=True)),
    )
    print(f"an unmapped place: {values[15]:.1f}")
