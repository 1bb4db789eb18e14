"""The points that a view adds to a map: spread evenly over its surfaces, and less their noise."""

import numpy as np

from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import dot, scale, set_vec, vec_at
from ndt_loc.jit import kernel
from ndt_loc.ndt.patches import Patches, is_plane, row_towards, vector_at
from ndt_loc.ndt.sensor import SensorModel, depth_noise

_ON_PLANE_SIGMAS = 3.5  # of noise, within which a point is moved onto its patch
_NOISY = 3.0  # times the least noise; quieter readings keep the detail that a plane would lose
_GOLDEN = 0.6180339887498949  # whose multiples spread most evenly


@kernel
def samples_of(points: Array, patches: Patches, sensor: SensorModel, budget: int) -> Array:
    """About `budget` of the points. Noisy ones in a flat tile move along their rays onto it."""
    total = 1e-9
    for i in range(len(points)):
        squared = dot(vec_at(points, i), vec_at(points, i))
        total += squared if squared < sensor.max_range**2 else 0.0
    kept, count = np.empty((len(points), 3)), 0
    for i in range(len(points)):
        point = vec_at(points, i)
        # A reading stands for an area that grows with the square of its range.
        if len(points) > budget and (i * _GOLDEN % 1.0) * total > budget * dot(point, point):
            continue
        row, depth = row_towards(patches, point)
        noise = depth_noise(sensor, depth)
        if is_plane(patches, row) and noise > _NOISY * sensor.least_noise:
            stretch = -patches.planes[row] / dot(vector_at(patches.normals, row), point)
            if abs(stretch - 1.0) * depth < _ON_PLANE_SIGMAS * noise:
                point, depth = scale(point, stretch), depth * stretch
        elif depth + 3 * noise > sensor.max_range:
            continue  # of a surface just beyond, only what noise brought nearer would be left
        set_vec(kept, count, point)
        count += depth < sensor.max_range
    return kept[:count]
