"""Meshes and laser surveys, read by the libraries of the `formats` extra."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.tables.text import decode_text
from ndt_loc.limits import MAX_POINTS, check_size
from ndt_loc.storage.files import opened

_BATCH = 1 << 25  # bytes: a header's count is not trusted with memory
_HORIZONTAL_UNIT, _VERTICAL_UNIT = 3076, 4099  # GeoTIFF keys
_UNIT_CODES = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}
_WKT_LENGTH = re.compile(r'UNIT\["[^"]*(?:met|foot|feet)[^"]*",\s*(\d+\.?\d*)', re.IGNORECASE)
_LAS_LAYOUT = (96, 100)  # where the header says where points begin, and how many records come first
_LAS_RECORD = 54  # bytes, at least
_STL_HEADER, _STL_TRIANGLE = 84, 50  # bytes


def _library(name: str, kind: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f'{kind} files need {name}, of the formats extra: pip install ".[formats]" '
            "in ndt_loc's folder, or convert the file to PLY or PCD"
        ) from error


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # any error may come, and a panic in lazrs is no Exception
        raise InputError(f"it is a truncated or damaged {kind} file ({error})") from error


def _stated_triangles(stl: bytes) -> int:
    return int.from_bytes(stl[_STL_HEADER - 4 : _STL_HEADER], "little")


def check_stl_header(start: bytes, file_size: int) -> None:
    count = _stated_triangles(start)
    if file_size == _STL_HEADER + _STL_TRIANGLE * count:  # else it is text, or damaged
        check_size(3 * count, MAX_POINTS, "corners")


def parse_model(data: bytes, kind: str) -> tuple[Array, Array]:
    """The vertices and triangles of an OBJ or STL file."""
    trimesh = _library("trimesh", kind)
    count = _stated_triangles(data)
    if kind != "STL" or len(data) != _STL_HEADER + _STL_TRIANGLE * count:
        if kind == "STL" and b"\0" in data[:-1] and not data.startswith(b"\xff\xfe"):
            raise InputError(f"it is a truncated or damaged STL file of {count:,} triangles")
        data = "\n".join(decode_text(data).splitlines()).encode("ascii", "replace")
    vertices, triangles, total = [], [np.empty((0, 3), np.int64)], 0
    with _reading(kind):
        model = trimesh.load_scene(
            io.BytesIO(data), kind.lower(), process=False, skip_materials=True
        )
        for part in model.geometry.values():
            vertices.append(np.reshape(part.vertices, (len(part.vertices), 3)))
            faces = np.array(getattr(part, "faces", ()), np.int64).reshape(-1, 3)
            if not ((faces >= 0) & (faces < len(part.vertices))).all():
                raise InputError("a face names a vertex that does not exist")
            triangles.append(faces + total)
            total += len(part.vertices)
    if not total:
        raise InputError(f"it is a truncated or empty {kind} file: it holds no vertices")
    return np.concatenate(vertices), np.concatenate(triangles)


def read_las(path: Path, start: bytes) -> Array:
    """The points of a LAS or LAZ file, in metres."""
    laspy, parts = _library("laspy", "LAS and LAZ"), [np.empty((0, 3))]
    # laspy would read as many records as a damaged header names, which may be billions.
    points_at, records = (int.from_bytes(start[at : at + 4], "little") for at in _LAS_LAYOUT)
    if not records * _LAS_RECORD <= points_at <= path.stat().st_size:
        raise InputError("it is a truncated or damaged LAS file: its header does not fit in it")
    with (
        _reading("LAS"),
        laspy.open(path, laz_backend=laspy.LazBackend.Lazrs, read_evlrs=False) as file,
    ):
        count = file.header.point_count
        check_size(count, MAX_POINTS, "points")
        if file.header.are_points_compressed:
            _library("lazrs", "LAZ")
            _check_chunk_table(path, points_at)
        for points in file.chunk_iterator(_BATCH // file.header.point_format.size):
            parts.append(np.column_stack([points.x, points.y, points.z]))
        whole = np.concatenate(parts) * _metres_per_unit(file.header.vlrs)
    if len(whole) != count:
        raise InputError(f"it is truncated: its header promises {count:,} points")
    return whole


def _check_chunk_table(path: Path, points_at: int) -> None:
    """lazrs reserves memory for the chunks that it names, and ends the process if that fails."""
    with opened(path) as file:
        size = file.seek(0, io.SEEK_END)

        def number(at: int, length: int) -> int:
            file.seek(at)
            return int.from_bytes(file.read(length), "little", signed=True)

        table = number(points_at, 8)
        table = table if table > points_at else number(size - 8, 8)  # where a stream leaves it
        if not (points_at < table <= size - 8 and 0 <= number(table + 4, 4) <= size):
            raise InputError("it is a truncated or damaged LAZ file: its list of chunks is lost")


def _metres_per_unit(records: list[Any]) -> list[float]:
    """Along x, y and z. American surveys are often in feet."""
    keys = {key.id: key.value_offset for r in records for key in getattr(r, "geo_keys", ())}
    sizes = [float(size) for r in records for size in _WKT_LENGTH.findall(getattr(r, "string", ""))]
    across = sizes[0] if sizes else _UNIT_CODES.get(keys.get(_HORIZONTAL_UNIT, 0), 1.0)
    up = sizes[-1] if sizes else _UNIT_CODES.get(keys.get(_VERTICAL_UNIT, 0), across)
    return [across, across, up]
