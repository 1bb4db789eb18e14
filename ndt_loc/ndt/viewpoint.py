"""Where the sensor of a bare cloud stood.

A sensor spreads its points evenly over angles, so a surface's density falls with the square of its
range and with its slant. The place that explains the densities best is the viewpoint.
"""

import itertools
import math

import numpy as np

from ndt_loc.geometry.blocks import centre_and_radius
from ndt_loc.geometry.eigen import eigen_decompose
from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import add, dot, norm, scale, set_sym, set_vec, sub, sym_at, vec_at
from ndt_loc.jit import inline, kernel, subroutine
from ndt_loc.ndt.cells import Cells

_PATCHES, _LEAST_PATCHES = 160, 20  # cells whose density is fitted
_GOOD_MISFIT = 0.27  # variance of log-density that raw depth images stay below
_EXPLAINED = 0.6  # or the share of that variance that may be left
_ORIGIN_BONUS = 1.25  # the origin is the viewpoint unless another place fits this much better
_DIRECTIONS = np.array([way for way in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(way)])
_AXES = np.vstack([np.eye(3), -np.eye(3)])


@subroutine
def _patches(cells: Cells, cell_size: float) -> tuple[Array, Array, Array]:
    """Mean, normal and points per area of the flat cells that are well filled."""
    stride = len(cells.counts) // _PATCHES + 1
    scatters = np.empty((-(-len(cells.counts) // stride), 6))
    for i in range(len(scatters)):
        set_sym(scatters, i, sym_at(cells.scatters, i * stride))
    values, axes = eigen_decompose(scatters)
    size, count = len(values), 0
    means, normals, densities = np.empty((size, 3)), np.empty((size, 3)), np.empty(size)
    for i in range(size):
        low, middle, high = vec_at(values, i)
        if cells.counts[i * stride] >= 8 and low < 0.3 * middle and middle > 0.02 * cell_size**2:
            set_vec(means, count, vec_at(cells.means, i * stride))
            set_vec(normals, count, vec_at(axes[i], 0))
            densities[count] = cells.counts[i * stride] / math.sqrt(middle * high)
            count += 1
    return means[:count], normals[:count], densities[:count]


@subroutine
def _misfit(means: Array, normals: Array, densities: Array, viewpoint: Vec3) -> float:
    """The variance of log(density × range² / cos(slant))."""
    total = squares = 0.0
    for i in range(len(means)):
        ray = sub(vec_at(means, i), viewpoint)
        cosine = abs(dot(ray, vec_at(normals, i))) / (norm(ray) + 1e-12)
        value = math.log(densities[i] * dot(ray, ray) / (cosine + 0.1) + 1e-12)
        total, squares = total + value, squares + value * value
    return squares / len(means) - (total / len(means)) ** 2


@inline
def _log_variance(values: Array) -> float:
    total = squares = 0.0
    for value in values:
        total, squares = total + math.log(value), squares + math.log(value) ** 2
    return squares / len(values) - (total / len(values)) ** 2


@subroutine
def _best_fit(
    means: Array, normals: Array, densities: Array, centre: Vec3, span: float
) -> tuple[float, Vec3]:
    """The best of some places around the cloud, improved by a compass search."""
    least, best = math.inf, centre
    for way in range(len(_DIRECTIONS)):
        place = add(centre, scale(vec_at(_DIRECTIONS, way), span))
        misfit = _misfit(means, normals, densities, place)
        if misfit < least:
            least, best = misfit, place
    step = 0.5 * span
    for _ in range(16):
        before = least
        for way in range(len(_AXES)):
            place = add(best, scale(vec_at(_AXES, way), step))
            misfit = _misfit(means, normals, densities, place)
            if misfit < least:
                least, best = misfit, place
        step *= 0.5 if least == before else 1.0
        if step < 0.05 * span:
            break
    return least, best


@kernel
def _viewpoint(cells: Cells, cell_size: float) -> tuple[Vec3, bool]:
    """The best place, and whether it explains the densities."""
    means, normals, densities = _patches(cells, cell_size)
    place = (0.0, 0.0, 0.0)
    if len(means) < _LEAST_PATCHES:
        return place, False
    spread, misfit = _log_variance(densities), _misfit(means, normals, densities, place)
    if misfit < min(_GOOD_MISFIT, spread):  # nothing was fitted, so this is no coincidence
        return place, True
    least, best = _best_fit(means, normals, densities, *centre_and_radius(means))
    place = best if _ORIGIN_BONUS * least < misfit else place
    return place, least < (0.9 if least < _GOOD_MISFIT else _EXPLAINED) * spread


def infer_viewpoint(cells: Cells, cell_size: float) -> Array | None:
    """None for a cloud that was merged from several views, or thinned to an even density."""
    place, explains = _viewpoint(cells, cell_size)
    return np.array(place) if explains else None
