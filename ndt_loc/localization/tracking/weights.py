"""How well each particle explains a view."""

import math

import numpy as np

from ndt_loc.geometry.nearest import nearest
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import add, dot, norm, rotate, rotation_of, sub, translation_of, vec_at
from ndt_loc.jit import kernel
from ndt_loc.ndt.surfaces import Target


@kernel
def keypoint_weights(poses: Array, in_view: Array, in_map: Array, rho: float) -> Array:
    """Eq. 5: the mean of exp(-ρ ‖T a - b‖) over the matched keypoints a and b."""
    weights = np.zeros(len(poses))
    for particle in range(len(poses)):
        R, t = rotation_of(poses[particle]), translation_of(poses[particle])
        for i in range(len(in_view)):
            miss = norm(sub(add(rotate(R, vec_at(in_view, i)), t), vec_at(in_map, i)))
            weights[particle] += math.exp(-rho * miss) / len(in_view)
    return weights


@kernel
def overlap_weights(poses: Array, means: Array, target: Target, rho: float) -> Array:
    """The same mean over cells, with the distance across the nearest surface.

    Sliding along a wall does not change that distance, so it does not change the weight.
    """
    weights, search, normals = np.zeros(len(poses)), target.search, target.surfaces.normals
    for particle in range(len(poses)):
        R, t = rotation_of(poses[particle]), translation_of(poses[particle])
        for i in range(len(means)):
            point = add(rotate(R, vec_at(means, i)), t)
            j = nearest(search, point)
            if j >= 0:
                miss = abs(dot(vec_at(normals, j), sub(point, vec_at(search.points, j))))
                weights[particle] += math.exp(-rho * miss) / len(means)
    return weights
