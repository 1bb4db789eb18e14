"""A depth camera's fixed, smooth error: an offset of inverse depth that varies over the image.

It bends every wall the same way in every frame, so no number of frames averages it out. An offset
is kept for each tile of the cube face along +z, the axis of an optical frame.
"""

from functools import cache

import numpy as np

from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import scale, set_vec, vec_at
from ndt_loc.jit import inline, kernel
from ndt_loc.ndt.tiles import PER_FACE, SIDE, TILE_ANGLE, on_face, tile_index

MODES = 28  # smooth shapes, of which the error is a sum
NO_DISTORTION = np.zeros(PER_FACE + 1)  # the last entry serves all other faces
_CORRELATION = 0.3  # rad over which the error changes
_FIELDS_OF_VIEW = 0.45, 0.35  # standard deviations of where, across and down, cameras have pixels


@cache
def distortion_modes() -> Array:
    """(PER_FACE + 1, MODES): the likeliest shapes of a smooth field of unit variance."""
    at = (np.arange(SIDE) + 0.5) * TILE_ANGLE - 1.0
    covariance = np.exp(-0.5 * ((at[:, None] - at) / _CORRELATION) ** 2)
    shapes, variances = [], []
    for spread in _FIELDS_OF_VIEW:
        root_density = np.exp(-0.25 * (at / spread) ** 2)
        values, vectors = np.linalg.eigh(root_density[:, None] * covariance * root_density)
        values, vectors = values[-8:], vectors[:, -8:]
        shapes.append(covariance @ (root_density[:, None] * vectors) / np.sqrt(values))
        variances.append(values)
    modes = np.kron(*shapes)[:, np.argsort(-np.kron(*variances))[:MODES]]
    return np.ascontiguousarray(np.vstack([modes, np.zeros(MODES)]))


@inline
def distortion_tile(point: Vec3) -> int:
    face, a, b, _ = on_face(point)
    return tile_index(a) * SIDE + tile_index(b) if face == 0 else PER_FACE


@inline
def undistorted(point: Vec3, offset: float) -> Vec3:
    """1/z becomes 1/z + offset, along the same ray."""
    return scale(point, 1.0 / (1.0 + point[2] * offset))


@kernel
def undistort(points: Array, distortion: Array) -> Array:
    result = np.empty((len(points), 3))
    for i in range(len(points)):
        point = vec_at(points, i)
        set_vec(result, i, undistorted(point, distortion[distortion_tile(point)]))
    return result
