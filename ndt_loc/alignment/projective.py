"""Comparing two views patch by patch: each is paired with what the other saw in its direction."""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.linear import product, symmetric_eigen, weighted_outer
from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import (
    add,
    cross,
    dot,
    norm,
    rotate,
    rotation_of,
    scale,
    set_vec,
    sub,
    translation_of,
    unit,
    vec_at,
)
from ndt_loc.jit import inline, kernel, subroutine
from ndt_loc.ndt.distortion import distortion_tile, undistorted
from ndt_loc.ndt.patches import Patches, is_plane, row_towards, saw_past, vector_at
from ndt_loc.ndt.tiles import TILE_ANGLE

_OUTLIER_SIGMAS = 3.0  # of the patch's noise, before it conflicts
_SHAPE_NOISE = 0.15  # rad by which two normals of one surface differ, as surfaces are not planes
_WEAK = 40.0  # a direction is weak if it has less than this times what normals' noise would feign
_SIGNIFICANT = 2.5  # standard deviations of a normal
_CONFLICT_MARGIN = 0.02  # of the range


class Pairs(NamedTuple):
    """A row for each pair of patches, in the target's axes."""

    jacobians: Array  # (N, 6) of the gap, for a change of T_target_source
    gaps: Array  # (N,) across the surface
    weights: Array  # (N,) inverse variances, less for outliers
    tiles: Array  # (N, 2) where the source's and the target's patch lie in the distortion
    pulls: Array  # (N, 2) how the gap changes with the distortion there
    agreeing: float  # patches that lie on the target's surfaces
    conflicting: int  # patches that lie where the target saw nothing
    compared: int  # patches in whose direction the target has a plane, or saw nothing


@inline
def _motion(direction: Array, k: int, lever: Vec3) -> Vec3:
    """How a point moves under column k of a matrix of pose changes."""
    turn = direction[3, k], direction[4, k], direction[5, k]
    return add((direction[0, k], direction[1, k], direction[2, k]), cross(turn, lever))


@subroutine
def _whitening(matrix: Array) -> Array:
    values, axes = symmetric_eigen(matrix)
    for k in range(6):
        axes[:, k] /= math.sqrt(max(values[k], 1e-9 * values.max() + 1e-30))
    return axes


@subroutine
def _drop_spurious(jacobians: Array, weights: Array, levers: Array, normals: Array) -> None:
    """Noisy normals make a plain corridor seem to resist sliding. So along each weak direction, a
    pair counts only if both its normals (rows of x, y, z, tilt) face that way beyond their noise.
    """
    information, spurious = np.zeros((6, 6)), np.zeros((6, 6))
    for i in range(len(weights)):
        for a in range(6):
            for b in range(6):
                information[a, b] += weights[i] * jacobians[i, a] * jacobians[i, b]
        weight = weights[i] / (normals[i, 0, 3] ** -2 + normals[i, 1, 3] ** -2)
        x, y, z = vec_at(levers, i)
        for row in (
            (1.0, 0.0, 0.0, 0.0, z, -y),
            (0.0, 1.0, 0.0, -z, 0.0, x),
            (0.0, 0.0, 1.0, y, -x, 0.0),
        ):
            for a in range(6):
                for b in range(6):
                    spurious[a, b] += weight * row[a] * row[b]
    whitening = _whitening(spurious)
    ratios, axes = symmetric_eigen(product(whitening.T.copy(), product(information, whitening)))
    directions = product(whitening, axes)
    duals = product(spurious, directions)
    for k in range(6):
        for i in range(len(weights) if ratios[k] < _WEAK else 0):
            motion = _motion(directions, k, vec_at(levers, i))
            own = dot(vec_at(normals[i], 0), motion) / normals[i, 0, 3]
            other = dot(vec_at(normals[i], 1), motion) / normals[i, 1, 3]
            if own * other < 0 or min(abs(own), abs(other)) < _SIGNIFICANT * norm(motion):
                along = 0.0
                for a in range(6):
                    along += jacobians[i, a] * directions[a, k]
                for a in range(6):
                    jacobians[i, a] -= along * duals[a, k]


@kernel
def pair_up(
    source: Patches, target: Patches, T: Array, distortions: tuple[Array, Array], slack: float
) -> Pairs:
    """`slack` is how far T may misplace a patch. The source's distortion comes first."""
    R, t, size = rotation_of(T), translation_of(T), len(source.points)
    jacobians, gaps, weights = np.empty((size, 6)), np.empty(size), np.empty(size)
    tiles, pulls = np.empty((size, 2), np.int64), np.empty((size, 2))
    levers, normals = np.empty((size, 3)), np.empty((size, 2, 4))
    count, agreeing, conflicting, compared = 0, 0.0, 0, 0
    for i in range(size):
        if not is_plane(source, i):
            continue
        raw = vector_at(source.points, i)
        tile = distortion_tile(raw)
        lever = rotate(R, undistorted(raw, distortions[0][tile]))
        point = add(lever, t)
        j, depth = row_towards(target, point)
        if j < 0:
            continue
        margin = _OUTLIER_SIGMAS * source.noise[i] + _CONFLICT_MARGIN * depth + slack
        is_in_the_open = saw_past(target, point, margin)
        conflicting += is_in_the_open
        compared += is_in_the_open or is_plane(target, j)
        if not is_plane(target, j):
            continue
        own, other = rotate(R, vector_at(source.normals, i)), vector_at(target.normals, j)
        own_tilt, other_tilt = np.float64(source.tilt[i]) ** 2, np.float64(target.tilt[j]) ** 2
        bend = 2.0 - 2.0 * dot(own, other)
        if bend > min(9.0 * (own_tilt + other_tilt + _SHAPE_NOISE**2), 0.6):
            continue
        seen = vector_at(target.points, j)
        other_tile = distortion_tile(seen)
        seen = undistorted(seen, distortions[1][other_tile])
        normal, offset = unit(add(scale(own, other_tilt), scale(other, own_tilt))), sub(point, seen)
        gap = dot(normal, offset)
        # Seen from nearer, several patches fall on one of the target's, and share its error.
        sharing = max(1.0, dot(seen, seen) / dot(lever, lever))
        aside = max(dot(offset, offset) - gap * gap, (0.25 * TILE_ANGLE * depth) ** 2)
        variance = source.noise[i] ** 2 + target.noise[j] ** 2
        variance += aside * (own_tilt * other_tilt / (own_tilt + other_tilt) + 0.25 * bend)
        miss = gap * gap / (_OUTLIER_SIGMAS**2 * (variance + slack * slack))
        if miss > 4.0:
            continue
        belief = (1.0 - 0.25 * miss) ** 2 / (1.0 + miss)
        agreeing += miss < 1.0
        variance += (sharing - 1) * target.noise[j] ** 2 + slack * slack
        gaps[count], weights[count] = gap, belief / variance
        for a, value in enumerate(normal + cross(lever, normal)):
            jacobians[count, a] = value
        # Pulling a patch nearer shrinks its noise too. That must not count as a better fit.
        share = source.noise[i] ** 2 / (source.noise[i] ** 2 + target.noise[j] ** 2)
        tiles[count, 0], pulls[count, 0] = tile, raw[2] * (2 * share * gap - dot(normal, lever))
        tiles[count, 1], pulls[count, 1] = (
            other_tile,
            seen[2] * (2 * (1 - share) * gap + dot(normal, seen)),
        )
        set_vec(levers, count, lever)
        for a, value in enumerate(own + (math.sqrt(own_tilt),) + other + (math.sqrt(other_tilt),)):
            normals[count, a >> 2, a & 3] = value
        count += 1
    jacobians, weights = jacobians[:count], weights[:count]
    if count:
        _drop_spurious(jacobians, weights, levers, normals)
    return Pairs(
        jacobians,
        gaps[:count],
        weights,
        tiles[:count],
        pulls[:count],
        agreeing,
        conflicting,
        compared,
    )


@kernel
def normal_equations(pairs: Pairs, modes: Array, targets_share: float) -> Array:
    """Σ w xxᵀ, where x is a gap's derivatives by pose, then by each mode of distortion, then the
    gap itself. `targets_share` is 1 if the same camera took the target, and 0 if it has none."""
    count = modes.shape[1]
    columns = np.empty((7 + count, len(pairs.gaps)))
    for i in range(len(pairs.gaps)):
        for a in range(6):
            columns[a, i] = pairs.jacobians[i, a]
        for k in range(count):
            own = pairs.pulls[i, 0] * modes[pairs.tiles[i, 0], k]
            columns[6 + k, i] = (
                own + targets_share * pairs.pulls[i, 1] * modes[pairs.tiles[i, 1], k]
            )
        columns[6 + count, i] = pairs.gaps[i]
    return weighted_outer(columns, pairs.weights)
