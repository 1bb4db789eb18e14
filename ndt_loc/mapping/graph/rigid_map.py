"""A map that has no graph, as the mapper meets it: drawn as the sensor would see it."""

import numpy as np

from ndt_loc.alignment.view_fit import Placed
from ndt_loc.geometry.transforms import inverse
from ndt_loc.geometry.types import Array, whole
from ndt_loc.geometry.vec3 import (
    add,
    dot,
    norm,
    rotate,
    rotation_of,
    scale,
    set_vec,
    sub,
    translation_of,
    vec_at,
)
from ndt_loc.jit import kernel
from ndt_loc.ndt.distortion import NO_DISTORTION
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.patches import Patches, empty_patches
from ndt_loc.ndt.surfaces import Surfaces
from ndt_loc.ndt.tiles import SIDE, off_face, on_face, tile_centre, tile_index

_RADIUS = 0.75  # of the disc that a cell is drawn as, in cell sizes
_LEAST_NOISE, _LEAST_TILT = 0.1, 0.05  # of a cell: in cell sizes, and rad


@kernel
def _render(cells: Surfaces, rows: Array, T_sensor_map: Array, slots: Array) -> Patches:
    """Each tile gets the nearest cell that the ray through its middle meets."""
    R, t, radius = (
        rotation_of(T_sensor_map),
        translation_of(T_sensor_map),
        _RADIUS * cells.cell_size,
    )
    shape = slots.max() + 1, SIDE, SIDE
    depths, hits = np.full(shape, np.inf), np.full(shape, -1)
    for i in rows:
        mean, normal = (
            add(rotate(R, vec_at(cells.means, i)), t),
            rotate(R, vec_at(cells.normals, i)),
        )
        face, a, b, q = on_face(mean)
        if (
            slots[face] < 0
            or q * radius > 0.3
            or (cells.oriented and cells.flat[i] and dot(normal, mean) > 0)
        ):
            continue
        for u in range(tile_index(a - radius * q), tile_index(a + radius * q) + 1):
            for v in range(tile_index(b - radius * q), tile_index(b + radius * q) + 1):
                ray = off_face(face, (tile_centre(u), tile_centre(v), 1.0))
                depth = dot(normal, mean) / dot(normal, ray) if cells.flat[i] else 1.0 / q
                aside = norm(sub(scale(ray, depth), mean))
                # Among the cells of one surface, the one nearest to the ray wins.
                if aside < radius and depth + aside < depths[slots[face], u, v]:
                    depths[slots[face], u, v], hits[slots[face], u, v] = depth + aside, i
    patches, row = empty_patches(whole(np.count_nonzero(hits + 1)), slots), 0
    for tile, i in np.ndenumerate(hits):
        if i >= 0:
            mean, normal = (
                add(rotate(R, vec_at(cells.means, i)), t),
                rotate(R, vec_at(cells.normals, i)),
            )
            set_vec(patches.points, row, mean)
            set_vec(patches.normals, row, scale(normal, -1.0 if dot(normal, mean) > 0 else 1.0))
            patches.noise[row] = _LEAST_NOISE * cells.cell_size + 0.5 * cells.thickness[i]
            if cells.flat[i]:
                patches.tilt[row] = _LEAST_TILT + 2 * cells.thickness[i] / cells.cell_size
            patches.rows[tile], patches.nearest[row] = row, 1.0 / on_face(mean)[3] - radius
            row += 1
    return patches


def view_like(ndt: NdtMap, patches: Patches, T_map_sensor: Array, reach: float) -> Placed:
    """What a sensor with this view's directions would see from a pose."""
    rows = ndt.surfaces_near(T_map_sensor[:3, 3], reach)
    drawn = _render(ndt.surfaces, rows, inverse(T_map_sensor), patches.slots)
    return Placed(drawn, T_map_sensor.copy(), NO_DISTORTION)
