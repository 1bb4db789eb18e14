"""Per-voxel statistics of points, which merge exactly."""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.intrinsics import add_moments
from ndt_loc.geometry.nearest import NearestIndex, bucket_of, nearest_index
from ndt_loc.geometry.transforms import transform_points
from ndt_loc.geometry.types import Array, Sym3, Vec3, index
from ndt_loc.geometry.vec3 import (
    add,
    dot,
    outer,
    rotate,
    rotation_of,
    scale,
    set_sym,
    set_vec,
    sub,
    sym_add,
    sym_at,
    sym_rotate,
    sym_scale,
    unit,
    vec_at,
)
from ndt_loc.geometry.voxels import VoxelTable, voxel_labels
from ndt_loc.jit import inline, kernel

CELL_SIZE_RANGE = (1e-4, 1e4)  # m


class Cells(NamedTuple):
    """One normal distribution a row, in float64."""

    counts: Array  # (N,) points
    means: Array  # (N, 3)
    scatters: Array  # (N, 6) population covariance as xx, xy, xz, yy, yz, zz
    facing: Array  # (N, 3) mean unit direction towards the sensor; zero where that is unknown

    def take(self, chosen: Array) -> "Cells":
        return Cells(*(column.take(chosen, 0) for column in self))

    def transformed(self, T: Array) -> "Cells":
        scatters, facing = _rotate(T, self.scatters, self.facing)
        return Cells(self.counts, transform_points(T, self.means), scatters, facing)

    def seen_from(self, viewpoint: Array) -> "Cells":
        return self._replace(facing=_directions_to(viewpoint, self.means))


def concatenate(parts: list[Cells]) -> Cells:
    return Cells(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


# A voxel's sums are one row. They are taken about an anchor inside the voxel, so that their
# precision does not depend on the position.
_COUNT, _OFFSETS, _PRODUCTS, _FACING, _ANCHOR, _WIDTH = 0, 1, 4, 10, 13, 16


@inline
def _part(sums: Array, cell: int, first: int) -> Vec3:
    return sums[cell, first], sums[cell, first + 1], sums[cell, first + 2]


@inline
def _offset(sums: Array, cell: int, point: Vec3) -> Vec3:
    """From the voxel's anchor, which is its first point."""
    if sums[cell, _COUNT] == 0.0:
        sums[cell, _ANCHOR], sums[cell, _ANCHOR + 1], sums[cell, _ANCHOR + 2] = point
    return sub(point, _part(sums, cell, _ANCHOR))


@inline
def _add(sums: Array, cell: int, count: float, mean: Vec3, spread: Sym3, facing: Vec3) -> None:
    """n points of mean m add n (m - a) and n (m - a)(m - a)ᵀ + `spread` about the anchor a."""
    offset = _offset(sums, cell, mean)
    product = sym_add(sym_scale(outer(offset), count), spread)
    terms = (count,) + scale(offset, count) + product + scale(facing, count)
    for k in range(_ANCHOR):
        sums[cell, k] += terms[k]


@kernel
def _rotate(T: Array, scatters: Array, facing: Array) -> tuple[Array, Array]:
    R, new_scatters, new_facing = rotation_of(T), np.empty_like(scatters), np.empty_like(facing)
    for i in range(len(scatters)):
        set_sym(new_scatters, i, sym_rotate(R, sym_at(scatters, i)))
        set_vec(new_facing, i, rotate(R, vec_at(facing, i)))
    return new_scatters, new_facing


@kernel
def _directions_to(viewpoint: Array, means: Array) -> Array:
    directions = np.empty_like(means)
    for i in range(len(means)):
        towards = sub((viewpoint[0], viewpoint[1], viewpoint[2]), vec_at(means, i))
        set_vec(directions, i, unit(towards))
    return directions


@kernel
def _add_points(sums: Array, labels: Array, points: Array) -> None:
    for i in range(len(points)):
        cell = index(labels[i])
        add_moments(sums, cell, _offset(sums, cell, vec_at(points, i)))


@kernel
def _add_weighted(
    sums: Array, labels: Array, points: Array, weights: Array, viewpoint: Array, ray_noise: float
) -> None:
    for i in range(len(points)):
        point = vec_at(points, i)
        towards = unit(sub((viewpoint[0], viewpoint[1], viewpoint[2]), point))
        _add(
            sums, index(labels[i]), weights[i], point, sym_scale(outer(towards), ray_noise), towards
        )


@kernel
def _add_cells(sums: Array, labels: Array, cells: Cells) -> None:
    counts, means, scatters, facing = cells
    for i in range(len(labels)):
        spread = sym_scale(sym_at(scatters, i), counts[i])
        _add(sums, index(labels[i]), counts[i], vec_at(means, i), spread, vec_at(facing, i))


@kernel
def _statistics(sums: Array, least_points: float) -> Cells:
    """Of the rows that hold at least so many points, and not none."""
    rows, size = np.empty(len(sums) + 1, np.int64), 0
    for i in range(len(sums)):
        rows[size] = i
        size += (sums[i, _COUNT] >= least_points) & (sums[i, _COUNT] > 0.0)
    cells = Cells(np.empty(size), np.empty((size, 3)), np.empty((size, 6)), np.empty((size, 3)))
    counts, means, scatters, facing = cells
    for row in range(size):
        i = index(rows[row])
        counts[row], share = sums[i, _COUNT], 1.0 / sums[i, _COUNT]
        shift = scale(_part(sums, i, _OFFSETS), share)
        about_anchor = sym_scale(_part(sums, i, _PRODUCTS) + _part(sums, i, _PRODUCTS + 3), share)
        set_vec(means, row, add(_part(sums, i, _ANCHOR), shift))
        set_sym(scatters, row, sym_add(about_anchor, sym_scale(outer(shift), -1.0)))
        set_vec(facing, row, scale(_part(sums, i, _FACING), share))
    return cells


@kernel
def _means(sums: Array, chosen: Array) -> Array:
    means = np.empty((len(chosen), 3))
    for row, i in enumerate(chosen):
        shift = scale(_part(sums, i, _OFFSETS), 1.0 / sums[i, _COUNT])
        set_vec(means, row, add(_part(sums, i, _ANCHOR), shift))
    return means


class CellGrid:
    """A growing voxel grid that takes points, and cells by the voxel of their mean."""

    def __init__(self, cell_size: float) -> None:
        self.voxels = VoxelTable(cell_size)
        self._sums = np.zeros((0, _WIDTH))

    def add_points(self, points: Array) -> None:
        labels = self._insert(points)
        _add_points(self._sums, labels, points)

    def add_weighted(
        self, points: Array, weights: Array, viewpoint: Array, ray_noise: float
    ) -> Array:
        """Each point counts as its weight, and is spread along its ray with a variance of
        `ray_noise` over that. Returns the voxel number that each went to."""
        labels = self._insert(points)
        _add_weighted(self._sums, labels, points, weights, viewpoint, ray_noise)
        return labels

    def add_cells(self, cells: Cells) -> Array:
        """Returns the voxel number that each cell went to."""
        labels = self._insert(cells.means)
        _add_cells(self._sums, labels, cells)
        return labels

    def occupied(self) -> Array:
        """The numbers of the voxels that hold points."""
        return (self._sums[:, _COUNT] > 0).nonzero()[0]

    def cells(self, voxel_numbers: Array | None = None) -> Cells:
        sums = self._sums if voxel_numbers is None else self._sums.take(voxel_numbers, 0)
        return _statistics(sums, 0.0)

    def means(self, voxel_numbers: Array) -> Array:
        return _means(self._sums, voxel_numbers)

    def clear(self, voxel_numbers: Array) -> None:
        self._sums[voxel_numbers] = 0.0

    def _insert(self, points: Array) -> Array:
        labels = self.voxels.insert(points)
        capacity = len(self._sums)
        if len(self.voxels) > capacity:
            grown = np.zeros((max(len(self.voxels), 2 * capacity), _WIDTH))
            grown[:capacity] = self._sums
            self._sums = grown
        return labels


@kernel
def cells_of_points(points: Array, cell_size: float) -> Cells:
    labels, firsts = voxel_labels(points, cell_size)
    sums, anchors = np.zeros((len(firsts), _WIDTH)), np.empty((len(firsts), 3))
    for cell in range(len(firsts)):
        anchor = vec_at(points, firsts[cell])
        set_vec(anchors, cell, anchor)
        sums[cell, _ANCHOR], sums[cell, _ANCHOR + 1], sums[cell, _ANCHOR + 2] = anchor
    for i in range(len(points)):
        cell = index(labels[i])
        add_moments(sums, cell, sub(vec_at(points, i), vec_at(anchors, cell)))
    return _statistics(sums, 0.0)


def pooled(cells: Cells, labels: Array, groups: int, least_points: float = 0.0) -> Cells:
    """One cell for each group of them that holds enough points."""
    sums = np.zeros((groups, _WIDTH))
    _add_cells(sums, labels, cells)
    return _statistics(sums, float(least_points))


def merge_cells(cells: Cells, cell_size: float) -> Cells:
    labels, firsts = voxel_labels(cells.means, cell_size)
    return pooled(cells, labels, len(firsts))


@kernel
def _hosts(search: NearestIndex, counts: Array) -> Array:
    """A cell joins the heaviest one within the radius, unless that one joins a third."""
    points, radius, _, members = search
    # The count and the row in one number, which lets the inner loop run without branches.
    ranks, heaviest = np.empty(len(counts), np.int64), np.empty(len(counts), np.uint32)
    for i in range(len(counts)):
        ranks[i] = (int(min(16.0 * counts[i], 2.0**30)) + 1 << 32) - i
    for i in range(len(counts)):
        mean, best = vec_at(points, i), ranks[i]
        for entry in bucket_of(search, mean):
            offset = sub(vec_at(points, members[entry]), mean)
            best = max(best, ranks[members[entry]] * (dot(offset, offset) < radius * radius))
        heaviest[i] = -best
    hosts = np.empty(len(counts), np.int32)
    for i in range(len(counts)):
        hosts[i] = heaviest[i] if heaviest[heaviest[i]] == heaviest[i] else i
    return hosts


def absorb_slivers(cells: Cells, radius: float, least_points: float = 1) -> Cells:
    """Merge cells whose means are close. A voxel wall that runs along a surface, or clips its
    corner, leaves two halves that each misstate where the surface is and which way it faces."""
    hosts = _hosts(nearest_index(cells.means, radius), cells.counts)
    return pooled(cells, hosts, len(hosts), least_points)
