"""Cells made ready for matching: normals, well-conditioned covariances and a search index."""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.eigen import eigen_decompose
from ndt_loc.geometry.nearest import NearestIndex, nearest_index
from ndt_loc.geometry.types import Array, f32
from ndt_loc.geometry.vec3 import (
    column_at,
    dot,
    outer,
    scale,
    set_column,
    set_sym,
    set_vec,
    sym_add,
    sym_identity,
    sym_scale,
    vec_at,
)
from ndt_loc.jit import kernel
from ndt_loc.ndt.cells import Cells, absorb_slivers
from ndt_loc.ndt.sensor import disparity_noise

MIN_POINTS = 5  # fewer give no usable covariance
_SLIVER_RADIUS = 0.6  # in cell sizes
_NOISE_FLOOR = 0.05  # least standard deviation, in cell sizes
_SLIDE = 1.0  # standard deviation along a flat cell, in cell sizes
_FLAT_RATIO = 0.3  # a flat cell's smallest eigenvalue is below this share of its middle one
_NEEDLE_RATIO = 0.02  # ... and its middle one above this share of its largest
# Depth comes in steps, which cut a far, slanted wall into strips that face the camera and move with
# it. A cell this thin and this narrow (standard deviations, in cell sizes) is taken for one.
_STEP = (0.005, 0.15)
_SEARCH_RADIUS = 1.0  # in cell sizes


class Surfaces(NamedTuple):
    means: Array  # (N, 3)
    covariances: Array  # (N, 6)
    normals: Array  # (N, 3), towards the sensor where `oriented`
    thickness: Array  # (N,) standard deviation along the normal
    flat: Array  # (N,) whether the normal can be relied on
    counts: Array  # (N,) points
    cell_size: float
    oriented: bool

    def take(self, chosen: Array) -> "Surfaces":
        return Surfaces._make((*(column.take(chosen, 0) for column in self[:6]), *self[6:]))

    def thinned(self, limit: int) -> "Surfaces":
        """At most `limit` cells, evenly spread over the list."""
        size = len(self.means)
        return self if size <= limit else self.take(np.arange(limit) * size // limit)

    def balanced(self, limit: int) -> "Surfaces":
        """At most `limit` cells, shared among the directions that they face. An even sample would
        be nearly all floor, which says nothing about where on the floor one is."""
        return self if len(self.means) <= limit else self.take(_balanced_rows(self.normals, limit))


class Target(NamedTuple):
    """Surfaces that others can be matched against."""

    surfaces: Surfaces
    search: NearestIndex


@kernel
def _model(
    scatters: Array, facing: Array, cell_size: float, slide: float
) -> tuple[Array, Array, Array, Array]:
    """The voxel's walls, not the scene, end a flat cell. So its covariance is widened along the
    surface, or the two grids would pull each other into line along a plain wall."""
    values, axes = eigen_decompose(scatters)
    size = len(scatters)
    covariances, normals = np.empty((size, 6)), np.empty((size, 3))
    thickness, flat = np.empty(size), np.empty(size, np.bool_)
    for i in range(size):
        low, middle, high = vec_at(values, i)
        normal = axes[i, 0, 0], axes[i, 0, 1], axes[i, 0, 2]
        major = axes[i, 2, 0], axes[i, 2, 1], axes[i, 2, 2]
        is_step = low < (_STEP[0] * cell_size) ** 2 and middle < (_STEP[1] * cell_size) ** 2
        flat[i] = low < _FLAT_RATIO * middle and middle > _NEEDLE_RATIO * high and not is_step
        across = max(low, 0.0) + (_NOISE_FLOOR * cell_size) ** 2
        along = high + (slide * cell_size) ** 2
        between = along if flat[i] else middle + (0.5 * slide * cell_size) ** 2
        if not flat[i]:
            across += (0.1 * slide * cell_size) ** 2
        covariance = sym_add(sym_identity(between), sym_scale(outer(normal), across - between))
        set_sym(covariances, i, sym_add(covariance, sym_scale(outer(major), along - between)))
        set_vec(normals, i, scale(normal, -1.0 if dot(normal, vec_at(facing, i)) < 0 else 1.0))
        thickness[i] = np.sqrt(max(low, 0.0))
    return covariances, normals, thickness, flat


@kernel
def _all_known(facing: Array) -> bool:
    known = True
    for i in range(len(facing)):
        known &= dot(vec_at(facing, i), vec_at(facing, i)) > 0.0
    return known


def surfaces_of(cells: Cells, cell_size: float, slide: float = _SLIDE) -> Surfaces:
    """With `slide` 0, covariances are the measured ones plus a noise floor, as in the papers."""
    cells = absorb_slivers(cells, _SLIVER_RADIUS * cell_size, MIN_POINTS)
    oriented = _all_known(cells.facing)
    model = _model(cells.scatters, cells.facing, cell_size, slide)
    return Surfaces(cells.means, *model, cells.counts, cell_size, oriented)


def target_of(surfaces: Surfaces, reach: float = _SEARCH_RADIUS) -> Target:
    return Target(surfaces, nearest_index(surfaces.means, reach * surfaces.cell_size))


@kernel
def rarities(normals: Array) -> Array:
    """Weights that give each direction of surface about the same total."""
    columns, alike = np.empty((3, len(normals)), f32), np.empty(len(normals), f32)
    for i in range(len(normals)):
        set_column(columns, 0, i, vec_at(normals, i))
        alike[i] = 1.0
    for k in range(0, len(normals), len(normals) // 24 + 1):
        probe = column_at(columns, 0, k)
        for i in range(len(normals)):
            alike[i] += f32(abs(dot(column_at(columns, 0, i), probe)) > f32(0.9))
    shares = np.empty(len(normals))
    for i in range(len(normals)):
        shares[i] = 1.0 / alike[i]
    return shares


@kernel
def _balanced_rows(normals: Array, limit: int) -> Array:
    shares = rarities(normals)
    rows, count, due, step = np.empty(len(normals), np.int64), 0, 0.0, shares.sum() / limit
    for i in range(len(normals)):
        due += min(shares[i], step)
        rows[count], is_due = i, due >= step
        count, due = count + is_due, due - step * is_due
    return rows[:count]


def with_range_noise(surfaces: Surfaces, viewpoint: Array, noise: float) -> Surfaces:
    """Each covariance widened along its ray, by a sensor with this `range_noise`."""
    rays = surfaces.means - viewpoint
    ranges = np.sqrt(np.einsum("ij,ij->i", rays, rays)) + 1e-12
    rays *= (disparity_noise(noise, ranges) / ranges)[:, None]
    outer_products = rays[:, (0, 0, 0, 1, 1, 2)] * rays[:, (0, 1, 2, 1, 2, 2)]
    return surfaces._replace(
        covariances=np.ascontiguousarray(surfaces.covariances + outer_products)
    )
