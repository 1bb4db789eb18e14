"""Text files as people save them: any line ending, BOM or UTF-16, any common separator."""

import codecs
import csv
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from ndt_loc.errors import InputError
from ndt_loc.io.files import read_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_MAX_HEADER_LINES = 5


class Row(NamedTuple):
    line: int
    fields: list[str]

    def numbers(self, columns: slice = slice(None)) -> list[float]:
        try:
            return [float(field) for field in self.fields[columns]]
        except ValueError:
            bad = next(field for field in self.fields[columns] if not is_number(field))
            raise self.error(f"{bad[:40]!r} is not a number") from None

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.line}: {cause}")


def decode_text(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:  # UTF-16 with no mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # A legacy code page can only be in comments and names, which survive as they are.
    text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace")
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\u2212", "-")
    if "\0" in text:
        raise InputError("it is not a text file")
    return text.replace("\u00a0", " ")


def is_number(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return True


def _split(line: str) -> list[str]:
    words = line.split()
    if ";" in line:
        separator = ";"
    elif "," in line and not (len(words) > 1 and _DECIMAL_COMMA.fullmatch(words[0])):
        separator = ","
    elif "|" in line:
        separator = "|"
    elif '"' in line or "," in line:
        separator, line = " ", " ".join(words)
    else:
        return words
    fields = [
        f.strip() for f in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]
    while fields and not fields[-1]:
        fields.pop()
    return [f.replace(",", ".") if _DECIMAL_COMMA.fullmatch(f) else f for f in fields]


def split_rows(lines: list[str], first_line: int = 1) -> Iterator[Row]:
    """The fields of every line that is neither blank nor a comment."""
    for number, line in enumerate(lines, start=first_line):
        content = line.split("#", 1)[0].strip().strip("\ufeff")
        try:
            fields = _split(content) if content.strip('"') else []
        except csv.Error as error:
            raise Row(number, []).error(str(error)) from error
        if fields:
            yield Row(number, fields)


def read_table(path: str | os.PathLike[str]) -> tuple[list[str], list[Row]]:
    return split_header(list(split_rows(decode_text(read_bytes(path)).splitlines())))


def split_header(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The lower-case column names, if there is a header row, and the rows below it."""
    headers = 0
    for row in rows[:_MAX_HEADER_LINES]:
        # Mostly numbers make a row of data, even if its first field is damaged.
        if is_number(row.fields[0]) or 2 * sum(map(is_number, row.fields)) > len(row.fields):
            break
        headers += 1
    if headers == len(rows):
        headers = min(headers, 1)
    header = rows[headers - 1].fields if headers else []
    body = [row for row in rows[headers:] if row.fields != header]
    return [name.lower().lstrip("/") for name in header], body


def read_yaml(path: str | os.PathLike[str]) -> dict[str, Any]:
    text = decode_text(read_bytes(path)).encode(errors="replace").decode()
    try:
        content = yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        raise InputError(f"it is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(content, dict | None):
        raise InputError("it must hold YAML names and values, as `name: value`")
    return content or {}


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number, as ROS does, and refuses a name that is given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        names = [key.value for key, _ in node.value]
        for position, (key, _) in enumerate(node.value):
            if key.value in names[:position]:
                raise InputError(f"line {key.start_mark.line + 1}: {key.value} is given twice")
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(  # type: ignore[no-untyped-call]
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
)
