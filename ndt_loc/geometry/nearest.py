"""Nearest-neighbour search within a fixed radius, in one hash look-up.

Space is cut into cubes two radii wide, and a point is listed in the eight cubes that its ball can
touch. Buckets hold no keys: a hash collision only adds candidates that are too far to win.
"""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import dot, sub, vec_at
from ndt_loc.geometry.voxels import hash_key, voxel_key
from ndt_loc.jit import inline, kernel


class NearestIndex(NamedTuple):
    points: Array
    radius: float
    starts: Array  # bucket b lists members[starts[b]:starts[b + 1]]
    members: Array


@kernel
def _fill_buckets(points: Array, radius: float, bucket_count: int) -> tuple[Array, Array]:
    buckets = np.empty(8 * len(points), np.uint32)
    starts = np.zeros(bucket_count + 1, np.uint32)
    for i in range(len(points)):
        x, y, z = voxel_key(sub(vec_at(points, i), (radius, radius, radius)), 0.5 / radius)
        for corner in range(8):
            key = x + (corner & 1), y + ((corner >> 1) & 1), z + (corner >> 2)
            buckets[8 * i + corner] = hash_key(key) & (bucket_count - 1)
            starts[buckets[8 * i + corner]] += 1
    for bucket in range(bucket_count):
        starts[bucket + 1] += starts[bucket]
    members = np.empty(len(buckets), np.uint32)
    for entry in range(len(buckets)):  # a counting sort, filling each bucket from its end
        starts[buckets[entry]] -= 1
        members[starts[buckets[entry]]] = entry // 8
    return starts, members


def nearest_index(points: Array, radius: float) -> NearestIndex:
    bucket_count = 1 << (2 * len(points)).bit_length()
    return NearestIndex(points, radius, *_fill_buckets(points, radius, bucket_count))


@inline
def bucket_of(index: NearestIndex, query: Vec3) -> range:
    """The entries of `members` that include every point within the radius."""
    bucket = hash_key(voxel_key(query, 0.5 / index.radius)) & (len(index.starts) - 2)
    return range(
        np.uint64(index.starts[np.uint32(bucket)]), np.uint64(index.starts[np.uint32(bucket + 1)])
    )


@inline
def nearest(index: NearestIndex, query: Vec3) -> int:
    """The closest point within the radius, or -1."""
    best, best_squared = -1, index.radius * index.radius
    for entry in bucket_of(index, query):
        member = index.members[entry]
        offset = sub(vec_at(index.points, member), query)
        squared = dot(offset, offset)
        best = member if squared < best_squared else best
        best_squared = min(squared, best_squared)
    return best


@kernel
def nearest_to_each(index: NearestIndex, queries: Array) -> Array:
    found = np.empty(len(queries), np.int64)
    for i in range(len(queries)):
        found[i] = nearest(index, vec_at(queries, i))
    return found
