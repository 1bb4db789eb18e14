"""Outlier rejection by cliques: sets of matches that all agree with one another.

Two matches are linked when their distance and their normals' angles are the same in both maps.
Right matches are all linked, so they form a clique even when they are one in fifty.
"""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.bits import contains, list_members, shared_count
from ndt_loc.geometry.rigid_fit import fit_rigid
from ndt_loc.geometry.types import Array, Vec3, f32
from ndt_loc.geometry.vec3 import dot, sub
from ndt_loc.jit import inline, kernel, subroutine
from ndt_loc.registration.search.matching import Matches

Oriented = tuple[Vec3, Vec3]
_COSINE_TOLERANCE = f32(0.25)  # about 15°, for normals at right angles


@inline
def _oriented(rows: Array, first: int, i: int) -> Oriented:
    position = rows[first, i], rows[first + 1, i], rows[first + 2, i]
    return position, (rows[first + 3, i], rows[first + 4, i], rows[first + 5, i])


@inline
def _invariants(a: Oriented, b: Oriented) -> tuple[float, float, float, float]:
    """What no rigid motion changes: distance, normal cosine, each one's height over the other."""
    offset = sub(b[0], a[0])
    cosine, rise, fall = abs(dot(a[1], b[1])), abs(dot(a[1], offset)), abs(dot(b[1], offset))
    return np.sqrt(dot(offset, offset)), cosine, rise, fall


@kernel
def _upper_links(rows: Array, tolerance: float) -> Array:
    """A byte for each pair, filled above the diagonal. The inner loop vectorizes."""
    count = rows.shape[1]
    linked = np.zeros((count, (count + 63) // 64 * 64), np.uint8)
    for a in range(count):
        source, target = _oriented(rows, 0, a), _oriented(rows, 6, a)
        for b in range(np.uint64(a + 1), np.uint64(count)):
            here = _invariants(source, _oriented(rows, 0, b))
            there = _invariants(target, _oriented(rows, 6, b))
            height_gap = max(abs(here[2] - there[2]), abs(here[3] - there[3]))
            linked[a, b] = (
                (abs(here[0] - there[0]) < tolerance)
                & (min(here[0], there[0]) > tolerance)
                & (abs(here[1] - there[1]) < _COSINE_TOLERANCE)
                & (height_gap < f32(0.5) * (tolerance + _COSINE_TOLERANCE * here[0]))
            )
    return linked


@kernel
def _mirror(links: Array) -> None:
    members = np.empty(len(links), np.int64)
    for a in range(len(links) - 1, -1, -1):
        for b in members[: list_members(links, a, members)]:
            links[b, a >> 6] |= np.uint64(1) << np.uint64(a & 63)


def link_matches(matches: Matches, tolerance: float) -> Array:
    """The symmetric bit matrix of agreeing matches."""
    source, source_normals, target, target_normals = matches
    columns = source - source[0], source_normals, target - target[0], target_normals
    rows = np.ascontiguousarray(np.hstack(columns).T, f32)
    linked = _upper_links(rows, f32(tolerance))
    links = np.packbits(linked, axis=1, bitorder="little").view(np.uint64)
    _mirror(links)
    return links


@subroutine
def _grow(links: Array, seed: int, clique: Array) -> int:
    """Add the seed's neighbours greedily, those that share most neighbours with it first."""
    neighbours = np.empty(len(links), np.int64)
    count = list_members(links, seed, neighbours)
    shared = np.empty(count, np.int64)
    for k in range(count):
        shared[k] = shared_count(links, seed, neighbours[k])
    clique[0], size = seed, 1
    while count:
        best = 0
        for k in range(count):
            best = k if shared[k] > shared[best] else best
        clique[size], size = neighbours[best], size + 1
        newest, kept = links[neighbours[best]], 0
        for k in range(count):
            neighbours[kept], shared[kept] = neighbours[k], shared[k]
            kept += contains(newest, neighbours[k])
        count = kept
    return size


@kernel
def _degrees(links: Array) -> Array:
    degrees = np.empty(len(links), np.int64)
    for a in range(len(links)):
        degrees[a] = shared_count(links, a, a)
    return degrees


@kernel
def _grow_cliques(links: Array, seeds: Array, limit: int) -> Array:
    """One clique a row, padded with -1. A match in a clique seeds no other."""
    cliques, used = np.full((limit, 128), -1, np.int64), np.zeros(len(links), np.bool_)
    clique, found = np.empty(len(links), np.int64), 0
    for seed in seeds:
        if not used[seed] and found < limit:
            size = _grow(links, seed, clique)
            for k in range(size):
                used[clique[k]] = True
            for k in range(min(size, cliques.shape[1])):
                cliques[found, k] = clique[k]
            found += size >= 3
    return cliques[:found]


@kernel
def _fit_each(source: Array, target: Array, cliques: Array, sizes: Array) -> Array:
    poses = np.empty((len(cliques), 4, 4))
    for i in range(len(cliques)):
        fitted = fit_rigid(source, target, cliques[i, : sizes[i]])
        for row in range(4):
            for column in range(4):
                poses[i, row, column] = fitted[row, column]
    return poses


class Cliques(NamedTuple):
    """Largest first."""

    poses: Array  # (K, 4, 4)
    sizes: Array
    members: Array  # rows of the matches, padded with -1


def clique_poses(matches: Matches, tolerance: float, limit: int) -> Cliques:
    if len(matches.source_positions) < 3:
        return Cliques(np.empty((0, 4, 4)), np.empty(0, np.int64), np.empty((0, 0), np.int64))
    links = link_matches(matches, tolerance)
    members = _grow_cliques(links, np.argsort(-_degrees(links), kind="stable"), limit)
    sizes = (members >= 0).sum(axis=1)
    order = np.argsort(-sizes, kind="stable")
    members, sizes = members[order], sizes[order]
    poses = _fit_each(matches.source_positions, matches.target_positions, members, sizes)
    return Cliques(poses, sizes, members)
