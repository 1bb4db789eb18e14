"""What a map holds at any point, in two array reads: the nearest cell, and whether it is free.

Voxels are kept in bricks of 8x8x8, and only the bricks that hold something are stored.
"""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.types import Array, Vec3, index
from ndt_loc.geometry.vec3 import dot, scale, sub, vec_at
from ndt_loc.jit import inline, kernel

FREE, SOLID, CELL_SHIFT = 1, 2, 2  # an entry: two flags, below one more than the nearest cell's row
_REACH = 2  # voxels around a cell that list it
_SOLID_WITHIN = 0.9  # cell sizes from a cell's mean
_MOST_BRICKS = 2**26  # in the bounding box, which stray points may stretch


class Lookup(NamedTuple):
    origin: Vec3
    per_metre: float
    bricks: Array  # (X, Y, Z) where each begins in `entries`; the empty ones share the first
    entries: Array


@inline
def _slot(bricks: Array, x: int, y: int, z: int) -> int:
    brick = bricks[index(x >> 3), index(y >> 3), index(z >> 3)]
    return brick + ((x & 7) << 6) + ((y & 7) << 3) + (z & 7)


@inline
def entry_at(lookup: Lookup, point: Vec3) -> int:
    x, y, z = scale(sub(point, lookup.origin), lookup.per_metre)
    width, depth, height = lookup.bricks.shape
    if 0.0 <= x < 8 * width and 0.0 <= y < 8 * depth and 0.0 <= z < 8 * height:
        return lookup.entries[index(_slot(lookup.bricks, int(x), int(y), int(z)))]
    return 0


@inline
def cell_at(lookup: Lookup, point: Vec3) -> int:
    """The row of the cell that is nearest to the point's voxel, or -1."""
    return (entry_at(lookup, point) >> CELL_SHIFT) - 1


@kernel
def _reserve(bricks: Array, places: Array, count: int) -> int:
    """Numbers the bricks around each place, which is in voxels."""
    for i in range(len(places)):
        for corner in range(8):
            x = int(places[i, 0] + (_REACH if corner & 1 else -_REACH)) >> 3
            y = int(places[i, 1] + (_REACH if corner & 2 else -_REACH)) >> 3
            z = int(places[i, 2] + (_REACH if corner & 4 else -_REACH)) >> 3
            if bricks[x, y, z] == 0:
                bricks[x, y, z], count = 512 * count, count + 1
    return count


@kernel
def _enter_cells(bricks: Array, entries: Array, places: Array, rows: Array) -> None:
    least = np.full(len(entries), (_REACH + 0.5) ** 2, np.float32)
    for i in range(len(places)):
        place = vec_at(places, i)
        for x in range(int(place[0]) - _REACH, int(place[0]) + _REACH + 1):
            for y in range(int(place[1]) - _REACH, int(place[1]) + _REACH + 1):
                for z in range(int(place[2]) - _REACH, int(place[2]) + _REACH + 1):
                    offset, slot = sub((x + 0.5, y + 0.5, z + 0.5), place), _slot(bricks, x, y, z)
                    squared = dot(offset, offset)
                    if squared < least[slot]:
                        solid = SOLID if squared < _SOLID_WITHIN**2 else 0
                        least[slot], entries[slot] = squared, (rows[i] + 1) << CELL_SHIFT | solid


@kernel
def _enter_free(bricks: Array, entries: Array, places: Array) -> None:
    """A free voxel of the map is two cells wide."""
    for i in range(len(places)):
        for corner in range(8):
            x = int(places[i, 0] + (corner & 1) - 0.5)
            y = int(places[i, 1] + (corner >> 1 & 1) - 0.5)
            z = int(places[i, 2] + (corner >> 2) - 0.5)
            entries[_slot(bricks, x, y, z)] |= FREE


def lookup_of(means: Array, cell_size: float, free: Array) -> Lookup:
    """`free` are the centres of the free voxels."""
    everything = np.concatenate([means, free]) if len(means) else np.zeros((1, 3))
    low, shape = _bounds(everything, cell_size)
    bricks, count, kept = np.zeros(shape, np.uint32), 1, []
    for points in (means, free):
        places = (points - low) / cell_size
        rows = np.flatnonzero(((places > _REACH) & (places < 8 * shape - _REACH - 1)).all(axis=1))
        kept.append((places[rows], rows))
        count = _reserve(bricks, kept[-1][0], count)
    entries = np.zeros(512 * count, np.int32)
    _enter_cells(bricks, entries, *kept[0])
    _enter_free(bricks, entries, kept[1][0])
    return Lookup((float(low[0]), float(low[1]), float(low[2])), 1 / cell_size, bricks, entries)


def _bounds(points: Array, cell_size: float) -> tuple[Array, Array]:
    """The lowest corner and the number of bricks, of a box that leaves out as few as it can."""
    low, high, share = points.min(axis=0), points.max(axis=0), 1e-4
    while True:
        corner = (np.floor(low / cell_size) - 2 * _REACH) * cell_size
        shape = (high - corner) // (8 * cell_size) + 2
        if shape.prod() <= _MOST_BRICKS:
            return corner, shape.astype(np.int64)
        low, high = np.quantile(points, (share, 1 - share), axis=0)
        share = min(2 * share, 0.5)
