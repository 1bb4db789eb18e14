"""Sets as rows of 64-bit words, for kernels."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ndt_loc.geometry.types import Array
from ndt_loc.jit import inline


@intrinsic
def _bit_count(_context: Any, _word: Any) -> Any:
    """The processor's population count, which numba does not expose."""
    return types.int64(types.uint64), lambda _, builder, __, words: builder.ctpop(words[0])


@inline
def shared_count(sets: Array, a: int, b: int) -> int:
    """The size of the intersection of two rows."""
    total = 0
    for word in range(sets.shape[1]):
        total += _bit_count(sets[a, word] & sets[b, word])  # type: ignore[call-arg]
    return total


@inline
def contains(words: Array, member: int) -> bool:
    return (words[member >> 6] >> np.uint64(member & 63)) & np.uint64(1) != 0


@inline
def list_members(sets: Array, row: int, members: Array) -> int:
    """Write a row's members in ascending order; returns how many there are."""
    count, one = 0, np.uint64(1)
    for position in range(sets.shape[1]):
        word = sets[row, position]
        while word:
            members[count] = 64 * position + _bit_count(~word & (word - one))  # type: ignore[call-arg]
            word &= word - one
            count += 1
    return count
