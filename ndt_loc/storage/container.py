"""The versioned, checksummed file layout that maps and place databases share.

docs/map-format.md describes it.
"""

import json
import math
import os
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.storage.files import read_bytes

_PREFIX = struct.Struct("<8sII")  # magic, version, length of the JSON header
_CHECKSUM = struct.Struct("<I")
_DTYPES = ("<f8", "<f4", "<i8", "<i4", "|u1")
_LONGEST_HEADER = 1 << 26  # bytes, enough for a million places
PREFIX_SIZE = _PREFIX.size
_Layout = list[tuple[str, str, list[int]]]  # each array's name, type and shape


@dataclass(frozen=True)
class Container:
    name: str
    magic: bytes
    version: int

    def encode(self, attributes: Mapping[str, Any], arrays: Mapping[str, Array]) -> bytes:
        stored = {
            name: np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
            for name, array in arrays.items()
        }
        layout = [[name, array.dtype.str, array.shape] for name, array in stored.items()]
        header = json.dumps({**attributes, "arrays": layout}).encode()
        prefix = _PREFIX.pack(self.magic, self.version, len(header))
        body = b"".join([prefix, header, *(array.tobytes() for array in stored.values())])
        return body + _CHECKSUM.pack(zlib.crc32(body))

    def check_prefix(self, data: bytes) -> int:
        """Refuse a foreign or newer file from its first bytes; returns the header's length."""
        if not data.startswith(self.magic):
            raise InputError(f"not an ndt_loc {self.name}" + ("" if data else ": it is empty"))
        if len(data) < PREFIX_SIZE:
            raise InputError(f"the {self.name} is truncated")
        _, version, header_size = _PREFIX.unpack_from(data)
        if not 1 <= version <= self.version:
            raise InputError(
                f"the {self.name} has format version {version}, and this release reads up to "
                f"{self.version}: it needs a newer ndt_loc"
            )
        return int(header_size)

    def describe(self, path: str | os.PathLike[str]) -> tuple[dict[str, int], int]:
        """From a file's header alone: each array's number of values, and the bytes of all."""
        size = self.check_prefix(read_bytes(path, PREFIX_SIZE))
        start = read_bytes(path, PREFIX_SIZE + min(size, _LONGEST_HEADER))
        layout = self._header(start[PREFIX_SIZE:])[1]
        return {name: math.prod(shape) for name, _, shape in layout}, sum(_bytes_of(layout))

    def decode(self, data: bytes) -> tuple[dict[str, Any], dict[str, Array]]:
        offset = PREFIX_SIZE + self.check_prefix(data)
        attributes, layout = self._header(data[PREFIX_SIZE:offset])
        sizes = _bytes_of(layout)
        expected = offset + sum(sizes) + _CHECKSUM.size
        if len(data) != expected:
            raise InputError(
                f"the {self.name} is truncated or damaged: its header describes "
                f"{expected:,} bytes, and there are {len(data):,}"
            )
        if _CHECKSUM.pack(zlib.crc32(memoryview(data)[:-4])) != data[-4:]:
            raise InputError(f"the {self.name} is damaged: its checksum does not match")
        arrays = {}
        for (name, dtype, shape), size in zip(layout, sizes, strict=True):
            arrays[name] = (
                np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy()
            )
            offset += size
        return attributes, arrays

    def _header(self, text: bytes) -> tuple[dict[str, Any], _Layout]:
        try:
            attributes = json.loads(text)
            layout = [(str(name), dtype, shape) for name, dtype, shape in attributes.pop("arrays")]
            for _, dtype, shape in layout:
                if dtype not in _DTYPES or any(type(n) is not int or n < 0 for n in shape):
                    raise ValueError(dtype)
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            raise InputError(f"the {self.name} is truncated or damaged in its header") from error
        return attributes, layout


def _bytes_of(layout: _Layout) -> list[int]:
    return [math.prod(shape) * np.dtype(dtype).itemsize for _, dtype, shape in layout]
