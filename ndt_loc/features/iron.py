"""IRON keypoints and descriptors (Schmiedel et al. 2015, sections III and IV).

Around a base cell, neighbours are counted by distance shell and angle in two histograms: A, the
angle between the two normals, and S, the angle between the base's normal and the way to the
neighbour. The entropy of A picks the keypoints.
"""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.blocks import Blocks
from ndt_loc.geometry.types import Array, f32
from ndt_loc.geometry.vec3 import dot, sub, vec_at
from ndt_loc.jit import inline, kernel, subroutine
from ndt_loc.ndt.surfaces import Surfaces

_LANES = 32  # cells that the vectorized loops take at once


class Layout(NamedTuple):
    """The shape of a descriptor: the paper's ε, m and n."""

    radius: float
    shells: int
    bins: int


def default_layout(cell_size: float) -> Layout:
    return Layout(5 * cell_size, 3, 6)


class Features(NamedTuple):
    positions: Array  # (N, 3)
    normals: Array  # (N, 3)
    descriptors: Array  # (N, D) float32, compared by Euclidean distance
    saliency: Array  # (N,)

    def take(self, chosen: Array) -> "Features":
        return Features(*(column.take(chosen, 0) for column in self))

    def most_salient(self, count: int) -> "Features":
        if len(self.saliency) <= count:
            return self
        return self.take(np.sort(np.argpartition(-self.saliency, count)[:count]))


@inline
def _angle_share(cosine: float) -> float:
    """acos(|c|) / (π / 2), just below 1 at most. A polynomial, so that it vectorizes."""
    c = min(abs(cosine), f32(1.0))
    series = f32(0.99995) + c * (f32(-0.135036) + c * (f32(0.047276) + c * f32(-0.011923)))
    return np.sqrt(f32(1.0) - c) * series


@subroutine
def _gather(
    means: Array, normals: Array, order: Array, starts: Array, blocks: Array, local: Array
) -> int:
    """Copy the cells of some blocks into rows of float32, relative to the middle block's first.
    Their number is made up to whole vectors, with cells that are out of reach."""
    origin, count = vec_at(means, order[starts[blocks[13]]]), 0
    for block in blocks:
        if block >= 0:
            for i in order[starts[block] : starts[block + 1]]:
                local[0, count], local[1, count], local[2, count] = sub(vec_at(means, i), origin)
                local[3, count], local[4, count], local[5, count] = vec_at(normals, i)
                count += 1
    for spare in range(count, count + _LANES):
        local[0, spare], local[1, spare], local[2, spare] = np.inf, 0.0, 0.0
    return count // _LANES * _LANES + _LANES


@subroutine
def _relate(
    local: Array,
    count: int,
    base: tuple[float, float, float, float, float, float],
    radius: float,
    pairs: Array,
) -> int:
    """Rows of squared distance, normal cosine and height for the neighbours within the radius."""
    for k in range(count):
        offset = local[0, k] - base[0], local[1, k] - base[1], local[2, k] - base[2]
        pairs[0, k] = dot(offset, offset)
        pairs[1, k] = dot((local[3, k], local[4, k], local[5, k]), base[3:])
        pairs[2, k] = dot(offset, base[3:])
    kept = np.uint64(0)
    for k in range(count):
        squared = pairs[0, k]
        pairs[0, kept], pairs[1, kept], pairs[2, kept] = squared, pairs[1, k], pairs[2, k]
        kept += np.uint64((squared > f32(0.0)) & (squared < radius * radius))
    return int(kept)


@subroutine
def _count(pairs: Array, count: int, layout: Layout, slots: Array, histogram: Array) -> None:
    """Eq. 1 and 2. Slots are found first, in a loop that vectorizes."""
    per_area, bins = f32(layout.shells * 0.99999 / layout.radius**2), f32(layout.bins)
    for k in range(count // _LANES * _LANES + _LANES):  # the spare ones are not counted
        row = f32(np.int32(pairs[0, k] * per_area)) * bins
        elevation = pairs[2, k] / np.sqrt(pairs[0, k])
        slots[0, k] = np.int32(row + bins * _angle_share(pairs[1, k]))
        slots[1, k] = np.int32(row + bins * _angle_share(elevation))
    for k in range(count):
        histogram[0, slots[0, k]] += 1
        histogram[1, slots[1, k]] += 1


@kernel
def _histograms(
    means: Array,
    normals: Array,
    order: Array,
    starts: Array,
    around: Array,
    layout: Layout,
    stride: int,
) -> Array:
    room = 0
    for block in range(len(around)):
        room = max(room, 27 * (starts[block + 1] - starts[block]) + 2 * _LANES)
    local, pairs = np.zeros((6, room), f32), np.zeros((3, room), f32)
    slots = np.empty((2, room), np.uint32)
    counts = np.zeros((-(-len(means) // stride), 2, layout.shells * layout.bins), np.int32)
    for block in range(len(around)):
        gathered = _gather(means, normals, order, starts, around[block], local)
        origin = vec_at(means, order[starts[block]])
        for i in order[starts[block] : starts[block + 1]]:
            if i % stride:
                continue
            (x, y, z), (u, v, w) = sub(vec_at(means, i), origin), vec_at(normals, i)
            base = f32(x), f32(y), f32(z), f32(u), f32(v), f32(w)
            near = _relate(local, gathered, base, f32(layout.radius), pairs)
            _count(pairs, near, layout, slots, counts[i // stride])
    return counts


@kernel
def _normalize(counts: Array, shells: int, bins: int) -> tuple[Array, Array]:
    """Roots of shares, where each shell sums to the same and each histogram to 1; and the
    normalized entropy of A, from a table of n log n."""
    slots = shells * bins
    roots, entropy = np.empty((len(counts), 2 * slots), f32), np.zeros(len(counts), f32)
    flat, most = counts.ravel(), 0
    for k in range(len(flat)):
        most = max(most, flat[k])
    totals, n_log_n = np.empty(shells, np.int32), np.zeros(most * bins + 1)
    for n in range(1, len(n_log_n)):
        n_log_n[n] = n * math.log(n)
    for i in range(len(counts)):
        filled = 0
        for shell in range(shells):
            totals[shell] = 0
            for slot in range(np.uint64(shell * bins), np.uint64((shell + 1) * bins)):
                totals[shell] += counts[i, 0, slot]
            filled += totals[shell] > 0
        for shell in range(shells):
            share, spread = f32(1.0 / max(totals[shell] * filled, 1)), n_log_n[totals[shell]]
            for slot in range(np.uint64(shell * bins), np.uint64((shell + 1) * bins)):
                roots[i, slot] = f32(counts[i, 0, slot]) * share
                roots[i, np.uint64(slots) + slot] = f32(counts[i, 1, slot]) * share
                spread -= n_log_n[counts[i, 0, slot]]
            entropy[i] += spread * share
        entropy[i] = (entropy[i] + math.log(max(filled, 1))) / math.log(slots)
    shares = roots.ravel()
    for k in range(len(shares)):
        shares[k] = np.sqrt(shares[k])
    return roots, entropy


def describe(surfaces: Surfaces, layout: Layout, rooted: bool = True, stride: int = 1) -> Features:
    """Every `stride`-th flat cell's descriptor, with the entropy of Eq. 3 and 4 as its saliency.

    Square roots of the histograms (`rooted`) make distance the Hellinger distance.
    """
    rows = surfaces.flat.nonzero()[0]
    means, normals = surfaces.means.take(rows, 0), surfaces.normals.take(rows, 0)
    if len(means) == 0:
        return Features(
            means, normals, np.empty((0, 2 * layout.shells * layout.bins), f32), np.empty(0, f32)
        )
    blocks = Blocks(means, layout.radius)
    counts = _histograms(
        means, normals, blocks.order, blocks.starts, blocks.voxels.around(), layout, stride
    )
    roots, entropy = _normalize(counts, layout.shells, layout.bins)
    means, normals = np.ascontiguousarray(means[::stride]), np.ascontiguousarray(normals[::stride])
    return Features(means, normals, roots if rooted else roots * roots, entropy)
