"""RVL, the run-length and variable-length coding of depth images (A. D. Wilson, 2017).

After the width and the height come 32-bit words, each of eight nibbles from the top down. A number
is three bits a nibble, lowest first, and the fourth bit says that more follow. The numbers count a
run of zeros, then a run of readings, then give each reading's zigzag difference from the last.
"""

import struct

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel
from ndt_loc.limits import MAX_REQUEST_POINTS, check_size

_SIZE = struct.Struct("<II")


@kernel
def _numbers(words: Array) -> Array:
    numbers, count, place = np.zeros(8 * len(words) + 1, np.int64), 0, 0
    for word in words:
        for shift in range(28, -4, -4):
            nibble = np.int64(word) >> shift
            numbers[count] |= (nibble & 7) << min(place, 40)
            count, place = (count, place + 3) if nibble & 8 else (count + 1, 0)
    return numbers[:count]


@kernel
def _fill(numbers: Array, pixels: Array) -> bool:
    """Whether the numbers were enough for all pixels, and no run passed the last."""
    read, written, depth = 0, 0, 0
    while written < len(pixels) and read + 2 <= len(numbers):
        first, run = written + numbers[read], numbers[read + 1]
        read, written = read + 2, first + run
        if written > len(pixels) or read + run > len(numbers):
            return False
        for i in range(run):
            zigzag = numbers[read + i]
            depth += -(zigzag + 1) // 2 if zigzag % 2 else zigzag // 2
            pixels[first + i] = depth
        read += run
    return written == len(pixels)


def decode_rvl(data: bytes) -> Array:
    if len(data) >= _SIZE.size:
        width, height = _SIZE.unpack_from(data)
        check_size(max(width * height, width, height), MAX_REQUEST_POINTS, "pixels")
        words = np.frombuffer(data, "<u4", (len(data) - _SIZE.size) // 4, _SIZE.size)
        pixels = np.zeros(width * height, np.uint16)
        if _fill(_numbers(words.astype(np.uint32)), pixels):
            return pixels.reshape(height, width)
    raise InputError("the RVL image is cut short or damaged")
