"""Finding the cells that only noise has put beside a surface."""

import math

import numpy as np

from ndt_loc.geometry.eigen import eigenvalues, isolated_eigenvector
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import add, dot, scale, sub, sym_at, unit, vec_at
from ndt_loc.geometry.voxels import find_slot, voxel_key
from ndt_loc.jit import kernel
from ndt_loc.ndt.cells import Cells

_REACH_SIGMAS = 3.5  # of the cell's noise, along its ray
_HEAVIER = 2.5  # times the cell's weight, for a surface that is better known
_ON_PLANE = 0.2  # in cell sizes


@kernel
def find_ghosts(
    weighted: Cells, noise: Array, rows: Array, table: tuple[Array, Array], cell_size: float
) -> Array:
    """A cell is a ghost if, within its own noise along its line of sight, there is a much better
    known surface that faces the same way and that it does not lie on. The counts of `weighted` are
    weights, and `rows` gives the cell of each voxel in the table, or -1."""
    slots, keys = table
    ghosts = np.zeros(len(noise), np.bool_)
    for i in range(len(noise)):
        mean, ray = vec_at(weighted.means, i), unit(vec_at(weighted.facing, i))
        reach = _REACH_SIGMAS * noise[i]
        steps = math.ceil(2 * reach / cell_size) if reach > _ON_PLANE * cell_size else 0
        for step in range(-steps, steps + 1):
            place = add(mean, scale(ray, step * reach / max(steps, 1)))
            voxel = slots[find_slot(slots, keys, voxel_key(place, 1.0 / cell_size))] if step else -1
            j = rows[voxel] if voxel >= 0 else -1
            if j < 0 or weighted.counts[j] < _HEAVIER * weighted.counts[i]:
                continue
            scatter = sym_at(weighted.scatters, j)
            normal = isolated_eigenvector(scatter, eigenvalues(scatter)[0])
            gap = abs(dot(normal, sub(mean, vec_at(weighted.means, j))))
            same_side = dot(normal, ray) * dot(normal, vec_at(weighted.facing, j)) > 0
            ghosts[i] |= same_side and _ON_PLANE * cell_size < gap < reach
    return ghosts
