"""A sparse voxel hash with no fixed extent: keys are three whole 64-bit integers."""

import math

import numpy as np

from ndt_loc.geometry.types import Array, Vec3, index
from ndt_loc.geometry.vec3 import dot, sub, vec_at
from ndt_loc.jit import inline, kernel

Key = tuple[int, int, int]


@inline
def voxel_key(point: Vec3, per_metre: float) -> Key:
    return (
        math.floor(point[0] * per_metre),
        math.floor(point[1] * per_metre),
        math.floor(point[2] * per_metre),
    )


@inline
def _mixed(key: Key) -> int:
    """Multiplied by large odd constants, which wraps around."""
    return key[0] * 0x2545F4914F6CDD1D + key[1] * 0x5851F42D4C957F2D + key[2] * 0x369DEA0F31A53F85


@inline
def hash_key(key: Key) -> int:
    """The well-mixed high bits."""
    return _mixed(key) >> 32


@inline
def find_slot(slots: Array, keys: Array, key: Key) -> int:
    """The slot that holds the key, or the empty one where it belongs (linear probing)."""
    mask = len(slots) - 1
    slot = index(hash_key(key) & mask)
    while slots[slot] >= 0:
        row = index(slots[slot])
        if (keys[row, 0] == key[0]) & (keys[row, 1] == key[1]) & (keys[row, 2] == key[2]):
            break
        slot = index((slot + 1) & mask)
    return slot


@kernel
def _insert(
    slots: Array, keys: Array, size: int, points: Array, per_metre: float, labels: Array
) -> tuple[int, int]:
    """Label points until they end or the table is full; returns (points done, table size)."""
    for i in range(len(points)):
        key = voxel_key(vec_at(points, i), per_metre)
        slot = find_slot(slots, keys, key)
        if slots[slot] < 0:
            if size == len(keys):
                return i, size
            slots[slot] = size
            keys[size, 0], keys[size, 1], keys[size, 2] = key
            size += 1
        labels[i] = slots[slot]
    return len(points), size


@kernel
def _rehash(slots: Array, keys: Array, size: int) -> None:
    for i in range(size):
        slots[find_slot(slots, keys, (keys[i, 0], keys[i, 1], keys[i, 2]))] = i


@kernel
def _find(slots: Array, keys: Array, points: Array, per_metre: float) -> Array:
    labels = np.empty(len(points), np.int32)
    for i in range(len(points)):
        labels[i] = slots[find_slot(slots, keys, voxel_key(vec_at(points, i), per_metre))]
    return labels


@kernel
def _within(keys: Array, centre: Array, radius: float) -> Array:
    found, count = np.empty(len(keys) + 1, np.int64), 0
    for i in range(len(keys)):
        offset = sub(vec_at(keys, i), (centre[0], centre[1], centre[2]))
        found[count] = i
        count += dot(offset, offset) <= radius * radius
    return found[:count].copy()


@kernel
def _empty_table(capacity: int) -> tuple[Array, Array]:
    return np.empty((capacity, 3), np.int64), np.full(4 * capacity, -1, np.int32)


@kernel
def voxel_labels(points: Array, voxel_size: float) -> tuple[Array, Array]:
    """Each point's voxel, numbered as a new VoxelTable would, and each voxel's first point.
    With no table to keep, a key's 64 mixed bits can stand for it, which is twice as fast."""
    flat, per_metre, codes = points.ravel(), 1.0 / voxel_size, np.empty(len(points), np.int64)
    for i in range(len(points)):
        codes[i] = _mixed(voxel_key((flat[3 * i], flat[3 * i + 1], flat[3 * i + 2]), per_metre))
    labels, firsts = np.empty(len(points), np.int32), np.empty(len(points), np.int32)
    known, mask, size = np.empty(len(points), np.int64), 2047, len(points) + 2048
    while size > mask // 2:  # the slots ran short
        mask, size = 4 * mask + 3, 0
        slots = np.zeros(mask + 1, np.uint32)  # one more than the voxel's number
        for i in range(len(points)):
            slot = index(codes[i] >> 32 & mask)
            while slots[slot] and known[index(slots[slot] - 1)] != codes[i]:
                slot = index((slot + 1) & mask)
            if not slots[slot]:
                known[size], firsts[size], size = codes[i], i, size + 1
                slots[slot] = size
                if size > mask // 2:
                    break
            labels[i] = slots[slot] - 1
    return labels, firsts[:size]


@kernel
def _around(slots: Array, keys: Array) -> Array:
    around = np.empty((len(keys), 27), np.int32)
    for i in range(len(keys)):
        for near in range(27):
            key = (
                keys[i, 0] + near // 9 - 1,
                keys[i, 1] + near // 3 % 3 - 1,
                keys[i, 2] + near % 3 - 1,
            )
            around[i, near] = slots[find_slot(slots, keys, key)]
    return around


class VoxelTable:
    """Numbers voxels from 0 in the order in which they are first seen."""

    def __init__(self, voxel_size: float) -> None:
        self.voxel_size = voxel_size
        self._size = 0
        self._keys, self._slots = _empty_table(2048)

    def __len__(self) -> int:
        return self._size

    @property
    def table(self) -> tuple[Array, Array]:
        """The slots and keys, for kernels that call `find_slot`."""
        return self._slots, self._keys

    def centres(self) -> Array:
        return (self._keys[: self._size] + 0.5) * self.voxel_size

    def within(self, centre: Array, radius: float) -> Array:
        """The numbers of the voxels whose centres lie in a ball."""
        return _within(
            self._keys[: self._size], centre / self.voxel_size - 0.5, radius / self.voxel_size
        )

    def insert(self, points: Array) -> Array:
        """The voxel number of each finite point, adding the voxels that are new."""
        labels, start = np.empty(len(points), np.int32), 0
        while True:
            done, self._size = _insert(
                self._slots,
                self._keys,
                self._size,
                points[start:],
                1.0 / self.voxel_size,
                labels[start:],
            )
            start += done
            if start == len(points):
                return labels
            self._reserve(2 * len(self._keys))

    def find(self, points: Array) -> Array:
        """The voxel number of each point, or -1."""
        return _find(self._slots, self._keys, points, 1.0 / self.voxel_size)

    def around(self) -> Array:
        """(N, 27): each voxel's neighbours, itself in the middle, and -1 where there is none."""
        return _around(self._slots, self._keys[: self._size])

    def _reserve(self, capacity: int) -> None:
        keys, self._slots = _empty_table(capacity)
        keys[: self._size] = self._keys[: self._size]
        self._keys = keys
        _rehash(self._slots, self._keys, self._size)
