"""Per-voxel statistics of points, which merge exactly."""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.nearest import NearestIndex, bucket_of, nearest_index
from ndt_loc.geometry.transforms import transform_points
from ndt_loc.geometry.types import Array, index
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
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.jit import kernel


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


class _Sums(NamedTuple):
    """Sums about an anchor inside each voxel, so precision does not depend on the position."""

    counts: Array
    anchors: Array
    offsets: Array
    products: Array
    facing: Array


def _zero_sums(size: int) -> _Sums:
    zeros = np.zeros
    return _Sums(
        zeros(size), zeros((size, 3)), zeros((size, 3)), zeros((size, 6)), zeros((size, 3))
    )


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
def _add_points(sums: _Sums, labels: Array, points: Array) -> None:
    counts, anchors, offsets, products, _ = sums
    for i in range(len(points)):
        cell = index(labels[i])
        if counts[cell] == 0.0:
            set_vec(anchors, cell, vec_at(points, i))
        offset = sub(vec_at(points, i), vec_at(anchors, cell))
        counts[cell] += 1.0
        set_vec(offsets, cell, add(vec_at(offsets, cell), offset))
        set_sym(products, cell, sym_add(sym_at(products, cell), outer(offset)))


@kernel
def _add_weighted(
    sums: _Sums, labels: Array, points: Array, weights: Array, viewpoint: Array, doubt: float
) -> None:
    counts, anchors, offsets, products, facing = sums
    for i in range(len(points)):
        cell, point, weight = index(labels[i]), vec_at(points, i), weights[i]
        if counts[cell] == 0.0:
            set_vec(anchors, cell, point)
        offset = sub(point, vec_at(anchors, cell))
        towards = unit(sub((viewpoint[0], viewpoint[1], viewpoint[2]), point))
        counts[cell] += weight
        set_vec(offsets, cell, add(vec_at(offsets, cell), scale(offset, weight)))
        product = sym_add(sym_scale(outer(offset), weight), sym_scale(outer(towards), doubt))
        set_sym(products, cell, sym_add(sym_at(products, cell), product))
        set_vec(facing, cell, add(vec_at(facing, cell), scale(towards, weight)))


@kernel
def _add_cells(sums: _Sums, labels: Array, cells: Cells) -> None:
    """n points of mean m and scatter S add n (m - a) and n (S + (m - a)(m - a)ᵀ) about anchor a."""
    counts, anchors, offsets, products, facing = sums
    for i in range(len(labels)):
        cell, count = labels[i], cells.counts[i]
        if counts[cell] == 0.0:
            set_vec(anchors, cell, vec_at(cells.means, i))
        offset = sub(vec_at(cells.means, i), vec_at(anchors, cell))
        product = sym_scale(sym_add(sym_at(cells.scatters, i), outer(offset)), count)
        counts[cell] += count
        set_vec(offsets, cell, add(vec_at(offsets, cell), scale(offset, count)))
        set_sym(products, cell, sym_add(sym_at(products, cell), product))
        set_vec(facing, cell, add(vec_at(facing, cell), scale(vec_at(cells.facing, i), count)))


@kernel
def _statistics(sums: _Sums, chosen: Array) -> Cells:
    size = len(chosen)
    cells = Cells(np.empty(size), np.empty((size, 3)), np.empty((size, 6)), np.empty((size, 3)))
    for row, i in enumerate(chosen):
        share = 1.0 / sums.counts[i]
        shift = scale(vec_at(sums.offsets, i), share)
        about_anchor = sym_scale(sym_at(sums.products, i), share)
        cells.counts[row] = sums.counts[i]
        set_vec(cells.means, row, add(vec_at(sums.anchors, i), shift))
        set_sym(cells.scatters, row, sym_add(about_anchor, sym_scale(outer(shift), -1.0)))
        set_vec(cells.facing, row, scale(vec_at(sums.facing, i), share))
    return cells


@kernel
def _means(sums: _Sums, chosen: Array) -> Array:
    means = np.empty((len(chosen), 3))
    for row, i in enumerate(chosen):
        shift = scale(vec_at(sums.offsets, i), 1.0 / sums.counts[i])
        set_vec(means, row, add(vec_at(sums.anchors, i), shift))
    return means


class CellGrid:
    """A growing voxel grid that takes points, and cells by the voxel of their mean."""

    def __init__(self, cell_size: float) -> None:
        self.voxels = VoxelTable(cell_size)
        self._sums = _zero_sums(0)

    def add_points(self, points: Array) -> None:
        labels = self._insert(points)
        _add_points(self._sums, labels, points)

    def add_weighted(self, points: Array, weights: Array, viewpoint: Array, doubt: float) -> Array:
        """Each point counts as its weight, and is spread along its ray with a variance of `doubt`
        over that. Returns the voxel number that each went to."""
        labels = self._insert(points)
        _add_weighted(self._sums, labels, points, weights, viewpoint, doubt)
        return labels

    def add_cells(self, cells: Cells) -> Array:
        """Returns the voxel number that each cell went to."""
        labels = self._insert(cells.means)
        _add_cells(self._sums, labels, cells)
        return labels

    def occupied(self) -> Array:
        """The numbers of the voxels that hold points."""
        return (self._sums.counts > 0).nonzero()[0]

    def cells(self, voxel_numbers: Array | None = None) -> Cells:
        return _statistics(self._sums, self.occupied() if voxel_numbers is None else voxel_numbers)

    def means(self, voxel_numbers: Array) -> Array:
        return _means(self._sums, voxel_numbers)

    def clear(self, voxel_numbers: Array) -> None:
        for column in self._sums:
            column[voxel_numbers] = 0.0

    def _insert(self, points: Array) -> Array:
        labels = self.voxels.insert(points)
        capacity = len(self._sums.counts)
        if len(self.voxels) > capacity:
            grown = _zero_sums(max(len(self.voxels), 2 * capacity))
            for new, old in zip(grown, self._sums, strict=True) if capacity else ():
                new[:capacity] = old
            self._sums = grown
        return labels


def merge_cells(cells: Cells, cell_size: float) -> Cells:
    grid = CellGrid(cell_size)
    grid.add_cells(cells)
    return grid.cells()


@kernel
def _hosts(search: NearestIndex, counts: Array) -> Array:
    """A cell joins the heaviest one within the radius, unless that one joins a third."""
    heaviest = np.empty(len(counts), np.int32)
    for i in range(len(counts)):
        mean, best = vec_at(search.points, i), i
        for entry in bucket_of(search, mean):
            other = int(search.members[entry])
            offset = sub(vec_at(search.points, other), mean)
            heavier = counts[other] + 0.5 * (other < best) > counts[best]
            best = other if heavier & (dot(offset, offset) < search.radius**2) else best
        heaviest[i] = best
    hosts = heaviest.copy()
    for i in range(len(counts)):
        hosts[i] = heaviest[i] if heaviest[heaviest[i]] == heaviest[i] else i
    return hosts


def absorb_slivers(cells: Cells, radius: float, least_points: float = 1) -> Cells:
    """Merge cells whose means are close. A voxel wall that runs along a surface, or clips its
    corner, leaves two halves that each misstate where the surface is and which way it faces."""
    hosts = _hosts(nearest_index(cells.means, radius), cells.counts)
    sums = _zero_sums(len(hosts))
    _add_cells(sums, hosts, cells)
    return _statistics(sums, (sums.counts >= least_points).nonzero()[0])
