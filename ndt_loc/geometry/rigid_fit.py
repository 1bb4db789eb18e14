"""The rigid transform that best aligns paired points."""

import math

import numpy as np

from ndt_loc.geometry.linear import dominant_eigenvector
from ndt_loc.geometry.transforms import quaternion_rotation, set_pose
from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import add, dot, rotate, scale, sub, vec_at
from ndt_loc.jit import inline, kernel


@inline
def _centroid(points: Array, chosen: Array) -> Vec3:
    total = (0.0, 0.0, 0.0)
    for i in chosen:
        total = add(total, vec_at(points, i))
    return scale(total, 1.0 / len(chosen))


@kernel
def fit_rigid(source: Array, target: Array, chosen: Array) -> Array:
    """T that minimizes Σ |T source[i] - target[i]|² over the chosen rows, by Horn's quaternion."""
    source_centre, target_centre = _centroid(source, chosen), _centroid(target, chosen)
    x = y = z = (0.0, 0.0, 0.0)  # rows of the cross-covariance
    for i in chosen:
        a, b = sub(vec_at(source, i), source_centre), sub(vec_at(target, i), target_centre)
        x, y, z = add(x, scale(b, a[0])), add(y, scale(b, a[1])), add(z, scale(b, a[2]))
    # Shifting the spectrum makes the largest eigenvalue the dominant one.
    shift = math.sqrt(3.0 * (dot(x, x) + dot(y, y) + dot(z, z))) + 1e-12
    horn = np.array(
        (
            (shift + x[0] + y[1] + z[2], y[2] - z[1], z[0] - x[2], x[1] - y[0]),
            (y[2] - z[1], shift + x[0] - y[1] - z[2], x[1] + y[0], z[0] + x[2]),
            (z[0] - x[2], x[1] + y[0], shift - x[0] + y[1] - z[2], y[2] + z[1]),
            (x[1] - y[0], z[0] + x[2], y[2] + z[1], shift - x[0] - y[1] + z[2]),
        )
    )
    q = dominant_eigenvector(horn)
    k = 1.0 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    R = quaternion_rotation((q[1] * k, q[2] * k, q[3] * k, q[0] * k))
    T = np.empty((4, 4))
    set_pose(T, R, sub(target_centre, rotate(R, source_centre)))
    return T
