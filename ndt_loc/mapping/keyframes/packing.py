"""A view's samples and patches in about a byte a number. docs/map-format.md has the layout.

A point is its direction and the logarithm of its depth. From one reading of an image to the next,
these change little, and only the changes are compressed.
"""

import math
import zlib

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import set_vec, vec_at
from ndt_loc.jit import kernel
from ndt_loc.ndt.patches import MOST_TILT, Patches
from ndt_loc.ndt.tiles import PER_FACE, SIDE, off_face, on_face

_SAMPLE_STEPS, _PATCH_STEPS = 1024.0, 4096.0  # to the unit: 1 mm and 0.25 mm at a metre
_NORMAL_STEPS, _NOISE_STEPS = 1024.0, 16.0
_POINT_COLUMNS, _PATCH_COLUMNS = 4, 11
_MOST_BYTES = 1 << 24  # of one view, unpacked
_DAMAGED = "a keyframe of the map is damaged"


@kernel
def point_columns(points: Array, steps: float) -> Array:
    """(4, N) int16: the face of the cube, the place on it, and log depth."""
    columns = np.empty((_POINT_COLUMNS, len(points)), np.int16)
    for i in range(len(points)):
        face, a, b, inverse_depth = on_face(vec_at(points, i))
        depth = min(max(-steps * math.log(inverse_depth), -32767.0), 32767.0)
        columns[0, i], columns[3, i] = face, round(depth)
        columns[1, i], columns[2, i] = round(steps * a), round(steps * b)
    return columns


@kernel
def column_points(columns: Array, steps: float, stride: int) -> Array:
    """Every `stride`-th of them."""
    points = np.empty((-(-columns.shape[1] // stride), 3))
    for row in range(len(points)):
        i = row * stride
        depth = math.exp(columns[3, i] / steps)
        across = depth / steps
        point = columns[1, i] * across, columns[2, i] * across, depth
        set_vec(points, row, off_face(int(columns[0, i]), point))
    return points


@kernel
def byte_planes(columns: Array) -> Array:
    """The low and the high bytes of each column's changes, with the sign in the lowest bit."""
    planes = np.empty((2 * len(columns), columns.shape[1]), np.uint8)
    for k in range(len(columns)):
        before = 0
        for i in range(columns.shape[1]):
            change = np.int16(columns[k, i] - before)
            code = (change << 1) ^ (change >> 15)
            planes[2 * k, i], planes[2 * k + 1, i] = code & 255, (code >> 8) & 255
            before = columns[k, i]
    return planes


@kernel
def plane_columns(planes: Array) -> Array:
    columns = np.empty((len(planes) // 2, planes.shape[1]), np.int16)
    for k in range(len(columns)):
        total = np.int64(0)
        for i in range(planes.shape[1]):
            code = np.int64(planes[2 * k, i]) | np.int64(planes[2 * k + 1, i]) << 8
            total += (code >> 1) ^ -(code & 1)
            columns[k, i] = total
    return columns


def _compressed(columns: Array) -> bytes:
    # Each plane gets a block, and so a Huffman code, of its own. Longer repeats do not occur.
    packer = zlib.compressobj(wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
    blocks = [packer.compress(plane) + packer.flush(zlib.Z_BLOCK) for plane in byte_planes(columns)]
    return b"".join(blocks) + packer.flush()


def _columns(data: bytes, count: int) -> Array:
    unpacker = zlib.decompressobj(-zlib.MAX_WBITS)
    try:
        planes = np.frombuffer(unpacker.decompress(data, _MOST_BYTES), np.uint8)
    except zlib.error as error:
        raise InputError(_DAMAGED) from error
    if not unpacker.eof or len(planes) % (2 * count):
        raise InputError(_DAMAGED)
    return plane_columns(planes.reshape(2 * count, len(planes) // (2 * count)))


def pack_samples(points: Array) -> bytes:
    return _compressed(point_columns(points, _SAMPLE_STEPS))


def unpack_samples(data: bytes, stride: int = 1) -> Array:
    return column_points(_columns(data, _POINT_COLUMNS), _SAMPLE_STEPS, stride)


def pack_patches(patches: Patches) -> bytes:
    columns = np.zeros((_PATCH_COLUMNS, len(patches.points)), np.int16)
    columns[:4] = point_columns(patches.points.astype(np.float64), _PATCH_STEPS)
    for face in np.flatnonzero(patches.slots >= 0):
        rows = patches.rows[patches.slots[face]].ravel()
        tiles = np.flatnonzero(rows >= 0)
        columns[4, rows[tiles]] = face * PER_FACE + tiles
    columns[5:8] = np.rint(_NORMAL_STEPS * patches.normals.T)
    columns[8] = np.rint(_NOISE_STEPS * np.log(patches.noise))
    below_most = np.log(np.minimum(patches.tilt / MOST_TILT, 1.0))  # 0 for what is no plane
    columns[9] = np.floor(_NOISE_STEPS * below_most + 1e-3)
    columns[10] = np.rint(_SAMPLE_STEPS * np.log(patches.nearest))
    return _compressed(columns)


def unpack_patches(data: bytes) -> Patches:
    columns = _columns(data, _PATCH_COLUMNS)
    faces, tiles = np.divmod(columns[4], PER_FACE)
    if ((faces < 0) | (faces >= 6)).any() or len(faces) > 6 * PER_FACE:
        raise InputError(_DAMAGED)
    used, slots = np.unique(faces), np.full(6, -1, np.int8)
    slots[used] = np.arange(len(used))
    rows = np.full((len(used), PER_FACE), -1, np.int16)
    rows[slots[faces], tiles] = np.arange(len(faces))
    points = column_points(columns, _PATCH_STEPS, 1)
    normals = columns[5:8].T / _NORMAL_STEPS
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9)
    noise = np.exp(columns[8].clip(-300, 300) / _NOISE_STEPS)
    tilt = MOST_TILT * np.exp(columns[9].clip(-300, 0) / _NOISE_STEPS)
    tilt[columns[9] >= 0] = np.inf
    planes = -np.einsum("ij,ij->i", normals, points)
    numbers = points, normals, noise, tilt, planes, np.exp(columns[10] / _SAMPLE_STEPS)
    singles = [np.ascontiguousarray(array, np.float32) for array in numbers]
    return Patches._make((*singles, slots, rows.reshape(-1, SIDE, SIDE)))
