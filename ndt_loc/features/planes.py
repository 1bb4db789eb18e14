"""The largest planes of a map."""

import numpy as np

from ndt_loc.geometry.eigen import eigenvalues, isolated_eigenvector
from ndt_loc.geometry.transforms import set_pose
from ndt_loc.geometry.types import Array, Vec3, f32, i32
from ndt_loc.geometry.vec3 import (
    add,
    column_at,
    cross,
    dot,
    outer,
    scale,
    set_column,
    single,
    sub,
    sym_add,
    sym_identity,
    sym_scale,
    unit,
    vec_at,
)
from ndt_loc.jit import inline, kernel, subroutine
from ndt_loc.ndt.surfaces import Surfaces

_SEEDS = 24  # cells whose own plane is tried
_LEAST_CELLS = 12  # of a plane
_COSINE = 0.95  # 18°, between a plane and a cell on it
_GAP = 0.5  # in cell sizes
_MOST_PLANES, _LEAST_PLANE = 10, 20  # that `plane_sizes` finds, and their cells
_ROUGH_COSINE = 0.8  # 37°, the same for a cell that is not flat
_SHARP = 0.2  # cell sizes of noise, up to which a cell's own normal is believed


@inline
def _lies_in(surfaces: Surfaces, i: int, point: Vec3, normal: Vec3) -> bool:
    cosine = dot(vec_at(surfaces.normals, i), normal)
    near = abs(dot(sub(vec_at(surfaces.means, i), point), normal)) < _GAP * surfaces.cell_size
    return near & ((cosine if surfaces.oriented else abs(cosine)) > _COSINE)


@kernel
def _largest_plane(surfaces: Surfaces, rows: Array) -> tuple[Vec3, Vec3, int]:
    """A point, the normal and the number of cells. The best seed's cells are averaged twice."""
    point, normal, most = (0.0, 0.0, 0.0), (0.0, 0.0, 1.0), 0
    stride, gap = len(rows) // 256 + 1, f32(_GAP * surfaces.cell_size)
    size, flip = -(-len(rows) // stride), f32(1.0 if surfaces.oriented else -1.0)
    columns = np.zeros(
        (6, (size + 15) // 16 * 16), f32
    )  # whole vectors; the spare ones never count
    for k in range(size):
        i = rows[k * stride]
        set_column(columns, 0, k, sub(vec_at(surfaces.means, i), vec_at(surfaces.means, rows[0])))
        set_column(columns, 3, k, vec_at(surfaces.normals, i))
    for k in range(0, len(rows), len(rows) // _SEEDS + 1):
        here, facing = vec_at(surfaces.means, rows[k]), vec_at(surfaces.normals, rows[k])
        height = f32(dot(sub(here, vec_at(surfaces.means, rows[0])), facing))
        up, count = single(facing), i32(0)
        for j in range(columns.shape[1]):
            cosine = dot(column_at(columns, 3, j), up)
            near = abs(dot(column_at(columns, 0, j), up) - height) < gap
            count = i32(count + (near & (max(cosine, flip * cosine) > f32(_COSINE))))
        if count > most:
            point, normal, most = here, facing, count
    for _ in range(2):
        offsets, normals, most = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0
        for i in rows:
            own, inside = vec_at(surfaces.normals, i), _lies_in(surfaces, i, point, normal)
            offsets = add(offsets, scale(sub(vec_at(surfaces.means, i), point), inside))
            normals, most = add(normals, scale(own, inside * dot(own, normal))), most + inside
        point, normal = add(point, scale(offsets, 1.0 / max(most, 1))), unit(normals)
    return point, normal, most


@kernel
def levelling(point: Vec3, normal: Vec3) -> Array:
    """The transform that puts a plane at z = 0, with its normal up and the point at the origin."""
    x = unit(cross((0.0, 1.0, 0.0) if abs(normal[1]) < 0.9 else (1.0, 0.0, 0.0), normal))
    y, T = cross(normal, x), np.empty((4, 4))
    set_pose(T, (x, y, normal), (-dot(x, point), -dot(y, point), -dot(normal, point)))
    return T


@kernel
def _outside(surfaces: Surfaces, rows: Array, point: Vec3, normal: Vec3) -> Array:
    kept, count = np.empty(len(rows) + 1, np.uint32), 0
    for i in rows:
        kept[count] = i
        count += not _lies_in(surfaces, i, point, normal)
    return kept[:count]


def largest_planes(surfaces: Surfaces, limit: int) -> list[Array]:
    """T_plane_map of up to `limit` planes, largest first."""
    rows, planes = np.flatnonzero(surfaces.flat).astype(np.uint32), list[Array]()
    while len(planes) < limit and len(rows) >= _LEAST_CELLS:
        point, normal, count = _largest_plane(surfaces, rows)
        if count < _LEAST_CELLS:
            break
        planes.append(levelling(point, normal))
        rows = _outside(surfaces, rows, point, normal)
    return planes


@subroutine
def _fitted(
    cells: Surfaces, noise: Array, rows: Array, point: Vec3, normal: Vec3
) -> tuple[Vec3, Vec3]:
    """By least squares, to the cells near a plane. Far cells' normals are too noisy to average."""
    total, offsets, products = 1e-9, (0.0, 0.0, 0.0), sym_identity(0.0)
    for i in rows:
        offset = sub(vec_at(cells.means, i), point)
        aligned = abs(dot(vec_at(cells.normals, i), normal)) > _ROUGH_COSINE
        near = abs(dot(offset, normal)) < _GAP * cells.cell_size + noise[i]
        weight = (aligned & near) / noise[i]
        total, offsets = total + weight, add(offsets, scale(offset, weight))
        products = sym_add(products, sym_scale(outer(offset), weight))
    shift = scale(offsets, 1.0 / total)
    # A strip of cells could turn about its length, so the normal so far has a say.
    prior = sym_scale(outer(normal), -(cells.cell_size**2))
    spread = sym_add(sym_scale(products, 1.0 / total), sym_scale(outer(shift), -1.0))
    scatter = sym_add(sym_add(spread, prior), sym_identity(cells.cell_size**2))
    return add(point, shift), isolated_eigenvector(scatter, eigenvalues(scatter)[0])


@kernel
def plane_sizes(cells: Surfaces, noise: Array) -> Array:
    """For each cell, the number of cells in its plane, or 0 if that is not one of the largest.
    `noise` is each cell's standard deviation across its surface."""
    sizes = np.zeros(len(noise), np.int64)
    rest, members = np.empty(len(noise), np.uint32), np.empty(len(noise), np.uint32)
    few, flat, left = np.empty(128, np.uint32), np.empty(128, np.uint32), len(noise)
    for i in range(left):
        rest[i] = i
    for _ in range(_MOST_PLANES):
        sampled = seeds = 0
        for k in range(0, left, left // 128 + 1):
            few[sampled] = flat[seeds] = rest[k]
            sampled, seeds = sampled + 1, seeds + cells.flat[rest[k]]
        point, normal, _ = _largest_plane(cells, flat[:seeds])
        for _ in range(2):
            point, normal = _fitted(cells, noise, few[:sampled], point, normal)
        count = kept = 0
        for k in range(left):
            i = rest[k]
            gap = abs(dot(sub(vec_at(cells.means, i), point), normal))
            crosses = cells.flat[i] & (abs(dot(vec_at(cells.normals, i), normal)) < _ROUGH_COSINE)
            crosses &= noise[i] < _SHARP * cells.cell_size
            inside = (gap < _SHARP * cells.cell_size + 2.0 * noise[i]) & (not crosses)
            members[count] = rest[kept] = i
            count, kept = count + inside, kept + (not inside)
        if count < _LEAST_PLANE:
            break
        for k in range(count):
            sizes[members[k]] = count
        left = kept
    return sizes
