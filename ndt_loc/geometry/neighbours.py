"""All the points within a radius of some of them."""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.blocks import Blocks
from ndt_loc.geometry.types import Array, f32
from ndt_loc.geometry.vec3 import column_at, dot, set_column, single, sub, vec_at
from ndt_loc.jit import kernel


class Neighbours(NamedTuple):
    """The k-th centre has the points members[starts[k]:ends[k]], itself among them."""

    starts: Array
    ends: Array
    members: Array


@kernel
def _within(
    points: Array, order: Array, starts: Array, around: Array, places: Array, radius: float
) -> Neighbours:
    """Block by block: the points of the 27 blocks around are copied side by side once, so that
    their distances to each centre in the block vectorize."""
    centres, room = places.max() + 1, 0
    for block in range(len(around)):
        nearby = 0
        for other in around[block]:
            nearby += starts[other + 1] - starts[other] if other >= 0 else 0
        for i in order[starts[block] : starts[block + 1]]:
            room += nearby * (places[i] >= 0)
    begins, ends = np.zeros(centres, np.int64), np.zeros(centres, np.int64)
    members, total = np.empty(room + 1, np.uint32), np.uint64(0)
    local, rows = np.empty((4, len(points)), f32), np.empty(len(points), np.uint32)
    for block in range(len(around)):
        origin, count = vec_at(points, order[starts[block]]), 0
        for other in around[block]:
            for i in order[starts[other] : starts[other + 1] if other >= 0 else 0]:
                set_column(local, 0, count, sub(vec_at(points, i), origin))
                rows[count], count = i, count + 1
        for i in order[starts[block] : starts[block + 1]]:
            if places[i] >= 0:
                centre, begins[places[i]] = single(sub(vec_at(points, i), origin)), total
                for k in range(count):
                    offset = sub(column_at(local, 0, k), centre)
                    local[3, k] = dot(offset, offset)
                for k in range(count):
                    members[total] = rows[k]
                    total += np.uint64(local[3, k] <= f32(radius * radius))
                ends[places[i]] = total
    return Neighbours(begins, ends, members[:total])


def neighbours_within(points: Array, centres: Array, radius: float) -> Neighbours:
    """`centres` are distinct rows of the points, and at least one."""
    blocks, places = Blocks(points, radius), np.full(len(points), -1)
    places[centres] = np.arange(len(centres))
    return _within(points, blocks.order, blocks.starts, blocks.voxels.around(), places, radius)
