"""PLY files: their vertices, and their faces as triangles."""

import re
import struct
from typing import NamedTuple

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.clouds.point_table import number_columns
from ndt_loc.limits import MAX_POINTS, check_size

_HEADER_END = re.compile(rb"end_header[ \t]*(?:\r\n|\r|\n|\Z)")
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_CODES = {
    "char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I",
    "int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I",
    "float": "f", "double": "d", "float32": "f", "float64": "d",
}  # fmt: skip


class _Element(NamedTuple):
    name: str
    rows: int
    properties: dict[str, str]  # struct codes: one for a number, two for a list's length and items

    def column(self, *names: str) -> int:
        if found := [i for i, name in enumerate(self.properties) if name in names]:
            return found[0]
        raise InputError(f"its {self.name} element has no property {names[0]}")


def _header(data: bytes) -> tuple[re.Match[bytes], list[str]]:
    if not (end := _HEADER_END.search(data, 0, 1 << 20)):
        raise InputError("its PLY header has no end_header line")
    return end, data[: end.end()].decode("latin-1").splitlines()


def check_ply_header(start: bytes) -> None:
    _parse_header(_header(start)[1])


def parse_ply(data: bytes, with_faces: bool) -> tuple[Array, Array]:
    """Vertices (N, 3), and triangles (M, 3) as their rows."""
    end, header = _header(data)
    order, elements = _parse_header(header)
    body = _Binary(data, end.end(), order) if order else _Text(data[end.end() :], len(header) + 1)
    vertices, faces = None, list[list[int]]()
    for element in elements:
        if vertices is not None and not with_faces:
            break
        try:
            if element.name == "vertex":
                vertices = body.columns(element, [element.column(axis) for axis in "xyz"])
            elif element.name == "face" and element.rows:
                column = element.column("vertex_indices", "vertex_index")
                faces = [list(map(int, row[column])) for row in body.rows(element)]
            else:
                body.rows(element)
        except InputError:
            raise
        except (ValueError, IndexError, OverflowError, struct.error) as error:
            raise InputError(
                f"it is truncated or damaged in its {element.rows:,} {element.name} rows"
            ) from error
    if vertices is None:
        raise InputError("it has no vertex element")
    fans = [(face[0], a, b) for face in faces for a, b in zip(face[1:], face[2:], strict=False)]
    if not all(0 <= corner < len(vertices) for triangle in fans for corner in triangle):
        raise InputError("a face names a vertex that does not exist")
    return vertices, np.array(fans, np.int64).reshape(-1, 3)


def _parse_header(lines: list[str]) -> tuple[str, list[_Element]]:
    order, elements = "", list[_Element]()
    for number, line in enumerate(lines, start=1):
        keyword, *words = line.split() or [""]
        try:
            if keyword == "format":
                order = _ORDERS[words[0]]
            elif keyword == "element" and words[1].isdecimal():
                elements.append(_Element(words[0], int(words[1]), {}))
            elif keyword == "property" and len(words) == (4 if words[0] == "list" else 2):
                elements[-1].properties[words[-1]] = "".join(
                    _CODES[w] for w in words[:-1] if w != "list"
                )
            elif keyword in ("element", "property"):
                raise ValueError
        except (KeyError, IndexError, ValueError) as error:
            raise InputError(f"line {number}: cannot read {line[:60]!r}") from error
    for element in elements:
        check_size(element.rows, MAX_POINTS, f"{element.name} rows")
    return order, [element for element in elements if element.properties]


class _Text:
    def __init__(self, body: bytes, first_line: int) -> None:
        lines = enumerate(body.decode("latin-1").splitlines(), start=first_line)
        self._lines = [(number, line) for number, line in lines if line.strip()]

    def columns(self, element: _Element, columns: list[int]) -> Array:
        first = self._lines[0][0] if self._lines else 0
        return number_columns(self._take(element), columns, first)

    def rows(self, element: _Element) -> list[list[tuple[float, ...]]]:
        rows = []
        for line in self._take(element):
            numbers, row = iter(map(float, line.split())), []
            for code in element.properties.values():
                length = int(next(numbers, -1)) if code[1:] else 1
                row.append(tuple(number for _, number in zip(range(length), numbers, strict=False)))
                if len(row[-1]) != length:
                    raise ValueError(line)
            rows.append(row)
        return rows

    def _take(self, element: _Element) -> list[str]:
        if len(self._lines) < element.rows:
            raise IndexError
        taken, self._lines = self._lines[: element.rows], self._lines[element.rows :]
        return [line for _, line in taken]


class _Binary:
    def __init__(self, data: bytes, offset: int, order: str) -> None:
        self._data, self._offset, self._order = data, offset, order

    def columns(self, element: _Element, columns: list[int]) -> Array:
        codes = list(element.properties.values())
        if any(code[1:] for code in codes):
            return np.array([[row[c][0] for c in columns] for row in self.rows(element)]).reshape(
                -1, 3
            )
        dtype = np.dtype([(f"f{i}", self._order + code) for i, code in enumerate(codes)])
        table = np.frombuffer(self._data, dtype, element.rows, self._offset)
        self._offset += table.nbytes
        return np.stack([table[f"f{column}"] for column in columns], axis=1)

    def rows(self, element: _Element) -> list[list[tuple[float, ...]]]:
        codes = element.properties.values()
        return [
            [
                self._read(code[-1], int(self._read(code[0], 1)[0]) if code[1:] else 1)
                for code in codes
            ]
            for _ in range(element.rows)
        ]

    def _read(self, code: str, count: int) -> tuple[float, ...]:
        layout = f"{self._order}{count}{code}"
        values = struct.unpack_from(layout, self._data, self._offset)
        self._offset += struct.calcsize(layout)
        return values


def encode_ply(points: Array) -> bytes:
    size = points.dtype.itemsize
    properties = "".join(
        f"property {'float' if size == 4 else 'double'} {axis}\n" for axis in "xyz"
    )
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n"
    header += f"{properties}end_header\n"
    return header.encode() + points.astype(f"<f{size}").tobytes()
