"""The largest planes of a map."""

import numpy as np

from ndt_loc.geometry.transforms import set_pose
from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import add, cross, dot, scale, sub, unit, vec_at
from ndt_loc.jit import inline, kernel
from ndt_loc.ndt.surfaces import Surfaces

_SEEDS = 24
_LEAST_CELLS = 12
_COSINE = 0.95
_GAP = 0.5  # in cell sizes


@inline
def _lies_in(surfaces: Surfaces, i: int, point: Vec3, normal: Vec3) -> bool:
    cosine = dot(vec_at(surfaces.normals, i), normal)
    near = abs(dot(sub(vec_at(surfaces.means, i), point), normal)) < _GAP * surfaces.cell_size
    return near & ((cosine if surfaces.oriented else abs(cosine)) > _COSINE)


@kernel
def _largest_plane(surfaces: Surfaces, rows: Array) -> tuple[Vec3, Vec3, int]:
    """A point, the normal and the number of cells. The best seed's cells are averaged twice."""
    point, normal, most = (0.0, 0.0, 0.0), (0.0, 0.0, 1.0), 0
    for seed in rows[:: len(rows) // _SEEDS + 1]:
        here, facing, count = vec_at(surfaces.means, seed), vec_at(surfaces.normals, seed), 0
        for i in rows[:: len(rows) // 256 + 1]:
            count += _lies_in(surfaces, i, here, facing)
        if count > most:
            point, normal, most = here, facing, count
    for _ in range(2):
        offsets, normals, most = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0
        for i in rows:
            if _lies_in(surfaces, i, point, normal):
                own = vec_at(surfaces.normals, i)
                offsets = add(offsets, sub(vec_at(surfaces.means, i), point))
                normals, most = add(normals, scale(own, dot(own, normal))), most + 1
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
    kept, count = np.empty(len(rows) + 1, np.int64), 0
    for i in rows:
        kept[count] = i
        count += not _lies_in(surfaces, i, point, normal)
    return kept[:count]


def largest_planes(surfaces: Surfaces, limit: int) -> list[Array]:
    """T_plane_map of up to `limit` planes, largest first."""
    rows, planes = np.flatnonzero(surfaces.flat), list[Array]()
    while len(planes) < limit and len(rows) >= _LEAST_CELLS:
        point, normal, count = _largest_plane(surfaces, rows)
        if count < _LEAST_CELLS:
            break
        planes.append(levelling(point, normal))
        rows = _outside(surfaces, rows, point, normal)
    return planes
