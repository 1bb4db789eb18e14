"""PCL's PCD files, from version 0.5 on."""

import re
import struct

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.clouds.lzf import decompress
from ndt_loc.io.clouds.point_table import number_columns
from ndt_loc.limits import MAX_POINTS, check_size

_HEADER_END = re.compile(rb"[\r\n][ \t]*DATA[ \t]+(\w+)[ \t]*(?:\r\n|\r|\n|\Z)")
_SIZES = struct.Struct("<II")  # compressed, then plain


def _header(data: bytes) -> tuple[re.Match[bytes], list[str], dict[str, list[str]]]:
    if not (end := _HEADER_END.search(data, 0, 1 << 20)):
        raise InputError("its PCD header has no DATA line")
    lines = data[: end.end()].decode("latin-1").splitlines()
    return end, lines, {words[0].upper(): words[1:] for line in lines if (words := line.split())}


def check_pcd_header(start: bytes) -> None:
    _layout(_header(start)[2])


def parse_pcd(data: bytes) -> Array:
    end, lines, header = _header(data)
    names, dtypes, widths, count = _layout(header)
    axes, body, kind = [names.index(axis) for axis in "xyz"], data[end.end() :], end[1].decode()
    if kind == "ascii":
        columns = [sum(widths[:axis]) for axis in axes]
        points = number_columns(body.decode("latin-1").splitlines(), columns, len(lines) + 1)
        if len(points) != count:
            raise InputError(f"its header promises {count:,} points, and it holds {len(points):,}")
        return points
    if count == 0:
        return np.empty((0, 3))
    sizes = [dtype.itemsize * width for dtype, width in zip(dtypes, widths, strict=True)]
    if kind == "binary":
        if len(body) < count * sum(sizes):
            raise InputError(f"it is truncated: its header promises {count:,} points")
        views = [np.ndarray(count, dtypes[a], body, sum(sizes[:a]), sum(sizes)) for a in axes]
    elif kind == "binary_compressed":
        packed_size, plain_size = _SIZES.unpack(body[:8].ljust(8, b"\0"))
        if plain_size != count * sum(sizes):  # PCL leaves padding fields out when it compresses
            sizes = [0 if name == "_" else size for name, size in zip(names, sizes, strict=True)]
        if plain_size != count * sum(sizes):
            raise InputError(f"its compressed data does not hold the promised {count:,} points")
        plain = decompress(body[8 : 8 + packed_size], plain_size)  # one field after another
        views = [
            np.ndarray(count, dtypes[a], plain, count * sum(sizes[:a]), sizes[a]) for a in axes
        ]
    else:
        raise InputError(f"its DATA is {kind}, not ascii, binary or binary_compressed")
    return np.stack(views, axis=1)


def _layout(
    header: dict[str, list[str]],
) -> tuple[list[str], list["np.dtype[np.generic]"], list[int], int]:
    """Each field's name, type and number of values, and the number of points."""
    names = [name.lower() for name in header.get("FIELDS") or header.get("COLUMNS", [])]
    if not set("xyz") <= set(names):
        raise InputError(f"it needs the fields x, y and z, and has {' '.join(names) or 'none'}")
    try:
        kinds, sizes = header.get("TYPE", "F" * len(names)), header.get("SIZE", "4" * len(names))
        if not all(kind.upper() in ("F", "I", "U") for kind in kinds):
            raise ValueError
        dtypes = [
            np.dtype(f"<{kind.lower()}{int(size)}") for kind, size in zip(kinds, sizes, strict=True)
        ]
        widths = [int(width) for width in header.get("COUNT", "1" * len(names))]
        shape = header.get("POINTS") or [header["WIDTH"][0], header.get("HEIGHT", "1")[0]]
        count = int(shape[0]) * int(shape[1] if shape[1:] else 1)
        if not (len(names) == len(dtypes) == len(widths) and min(widths) > 0 <= count):
            raise ValueError
    except (ValueError, TypeError, KeyError, IndexError) as error:
        raise InputError("its FIELDS, SIZE, TYPE, COUNT and POINTS do not fit together") from error
    check_size(count, MAX_POINTS, "points")
    return names, dtypes, widths, count


def encode_pcd(points: Array) -> bytes:
    size, count = points.dtype.itemsize, len(points)
    header = (
        f"VERSION 0.7\nFIELDS x y z\nSIZE {size} {size} {size}\nTYPE F F F\nCOUNT 1 1 1\n"
        f"WIDTH {count}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA binary\n"
    )
    return header.encode() + points.astype(f"<f{size}").tobytes()
