"""Pairing features by their descriptors."""

from typing import NamedTuple

import numpy as np

from ndt_loc.features.iron import Features
from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel


class Matches(NamedTuple):
    """Row i pairs a source feature with a target feature."""

    source_positions: Array
    source_normals: Array
    target_positions: Array
    target_normals: Array

    @staticmethod
    def between(source: Features, rows: Array, target: Features, columns: Array) -> "Matches":
        return Matches(
            source.positions.take(rows, 0),
            source.normals.take(rows, 0),
            target.positions.take(columns, 0),
            target.normals.take(columns, 0),
        )

    def take(self, chosen: Array) -> "Matches":
        return Matches(*(column[chosen] for column in self))


@kernel
def _highest(scores: Array, handicaps: Array, count: int) -> Array:
    """The columns of each row's highest scores, less the column's handicap, best first."""
    columns = np.zeros((len(scores), count), np.int64)
    best = np.empty(count, np.float32)
    for row in range(len(scores)):
        best[:] = -np.inf
        threshold = best[count - 1]
        for column in range(scores.shape[1]):
            score = scores[row, column] - handicaps[column]
            if score > threshold:
                rank = count - 1
                while rank > 0 and best[rank - 1] < score:
                    best[rank], columns[row, rank] = best[rank - 1], columns[row, rank - 1]
                    rank -= 1
                best[rank], columns[row, rank] = score, column
                threshold = best[count - 1]
    return columns


def nearest_descriptors(queries: Array, stored: Array, count: int) -> Array:
    """(N, count) rows of `stored`. As |a - b|² = |a|² - 2 (a·b - |b|²/2), it is one product."""
    count = min(count, len(stored))
    if count == 0:
        return np.empty((len(queries), 0), np.int64)
    return _highest(queries @ stored.T, 0.5 * np.einsum("ij,ij->i", stored, stored), count)


def match_features(source: Features, target: Features, count: int, mutual: bool = False) -> Matches:
    """Each source feature with its `count` nearest; if `mutual`, only where it is among theirs."""
    nearest = nearest_descriptors(source.descriptors, target.descriptors, count)
    rows, columns = np.repeat(np.arange(len(nearest)), nearest.shape[1]), nearest.ravel()
    if mutual:
        back = nearest_descriptors(target.descriptors, source.descriptors, count)
        keep = (back[columns] == rows[:, None]).any(axis=1)
        rows, columns = rows[keep], columns[keep]
    return Matches.between(source, rows, target, columns)
