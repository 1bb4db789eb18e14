"""Giving freed memory back to the system."""

import ctypes
from contextlib import suppress


def release_free_memory() -> None:
    """Small arrays that last, among large ones that do not, leave holes in the C heap that glibc
    keeps unless asked. In a long drive they add up to more than the keyframes themselves."""
    with suppress(AttributeError, OSError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
