"""LZF, the compression inside `binary_compressed` PCD files."""

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel

_BEST_RATIO = 88  # three bytes stand for at most 264


@kernel
def _expand(packed: Array, plain: Array) -> bool:
    """A control byte below 32 starts a literal run. Any other gives a length and a way back."""
    read = written = 0
    while read < len(packed):
        control = int(packed[read])
        read += 1
        if control < 32:
            source, start, length = packed, read, control + 1
            read += length
        else:
            length = (control >> 5) + 2
            if length == 9 and read < len(packed):
                length, read = length + int(packed[read]), read + 1
            if read >= len(packed):
                return False
            source, start = plain, written - ((control & 31) << 8) - int(packed[read]) - 1
            read += 1
        if start < 0 or read > len(packed) or written + length > len(plain):
            return False
        for k in range(length):  # byte by byte, since a copy may overlap what it writes
            plain[written + k] = source[start + k]
        written += length
    return written == len(plain)


def decompress(packed: bytes, size: int) -> Array:
    if size <= _BEST_RATIO * len(packed):
        plain = np.empty(size, np.uint8)
        if _expand(np.frombuffer(packed, np.uint8).copy(), plain):
            return plain
    raise InputError("its compressed data is truncated or damaged")
