"""A map made ready to be probed: to have many poses of a view tried on it."""

from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.probe import NO_DESCRIPTORS
from ndt_loc.features.iron import Features
from ndt_loc.geometry.nearest import NearestIndex
from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import add, scale
from ndt_loc.jit import inline
from ndt_loc.ndt.free_space import FreeSpace
from ndt_loc.ndt.lookup import Lookup, cell_at, lookup_of
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import Surfaces


class Field(NamedTuple):
    surfaces: Surfaces
    lookup: Lookup
    search: NearestIndex  # slower than the lookup, but exact
    described: Array  # each cell's row in `descriptors`, or -1
    descriptors: Array


@inline
def partner_of(field: Field, point: Vec3, normal: Vec3) -> int:
    """The map cell for a view's cell. Looking from its front finds the near side of a thin wall."""
    return cell_at(field.lookup, add(point, scale(normal, 0.4 * field.surfaces.cell_size)))


def field_of(ndt: NdtMap, features: Features | None = None) -> Field:
    """`features` describe the map's flat cells."""
    cells, space, size = ndt.surfaces, ndt.free_space, ndt.cell_size
    if space is None and ndt.viewpoint is not None:
        space = FreeSpace(2 * size)
        space.add_rays(ndt.viewpoint, cells.means)
        space = space.without(cells.means)
    lookup = lookup_of(cells.means, size, space.centres() if space else np.empty((0, 3)))
    described = np.full(len(cells.means), -1)
    if features:
        described[cells.flat] = np.arange(len(features.descriptors))
    return Field(
        cells,
        lookup,
        ndt.target.search,
        described,
        features.descriptors if features else NO_DESCRIPTORS,
    )
