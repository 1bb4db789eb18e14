"""Lines of text as fields and numbers, whichever separator and decimal mark they use."""

import csv
import re
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array

SPACES = " "  # as a separator: any run of spaces and tabs
_CELL_ERROR = r"#N/A\b|#[A-Z/0]+[!?]"  # of a spreadsheet
COMMENT_MARK = re.compile(rf'^(\s*"?)(?!{_CELL_ERROR})(?:#+|//+|%+)')
_LATE_COMMENT = re.compile(r"\s#(\s.*|[^,;\t]*)$")
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_SWAPPED_MARKS = str.maketrans(",.", ".,")
_MISSING = re.compile(rf"|NA|N/A|n/a|{_CELL_ERROR}")
_SAMPLE_LINES = 50
_BATCH = 50_000  # lines, so that one odd line slows only its neighbours


class Row(NamedTuple):
    line: int
    fields: list[str]

    def numbers(self, columns: slice = slice(None)) -> list[float]:
        return [self.number(field) for field in self.fields[columns]]

    def number(self, field: str) -> float:
        if (value := _value(field)) is None:
            raise self.error(f"{field[:40]!r} is not a number")
        return value

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.line}: {cause}")


def _value(field: str) -> float | None:
    try:
        return None if "_" in field else float(field)
    except ValueError:
        return float(field.replace(",", ".")) if _DECIMAL_COMMA.fullmatch(field) else None


def is_cell_error(field: str) -> bool:
    return re.fullmatch(_CELL_ERROR, field) is not None


def is_number(field: str) -> bool:
    return _value(field) is not None


def separator_of(line: str) -> str:
    words = [word.strip('"') for word in line.split()]
    for mark in ";|":  # unless it is only part of a name among numbers
        if mark in line and _has_number(line, mark) >= _has_number(line, ","):
            return mark
    decimal_commas = len(words) > 1 and any(map(_DECIMAL_COMMA.fullmatch, words))
    if "," in line and (not decimal_commas or any(word.endswith(",") for word in words)):
        return ","
    cells = [cell.split() for cell in line.split("\t")]
    mixed = any(len(cell) > 1 and is_number(cell[0]) for cell in cells)
    return "\t" if len(cells) > 1 and not mixed else SPACES


def _has_number(line: str, separator: str) -> bool:
    return any(map(is_number, split_fields(line, separator)))


def split_fields(line: str, separator: str) -> list[str]:
    if '"' not in line:
        fields = line.split(None if separator == SPACES else separator)
    else:
        line = " ".join(line.split()) if separator == SPACES else line
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            fields = [line]
    return [field.strip() for field in fields]


def trimmed(fields: list[str]) -> list[str]:
    """Without the empty cells that a spreadsheet pads a row with."""
    count = len(fields)
    while count and not fields[count - 1]:
        count -= 1
    return fields[:count]


def content_of(line: str) -> str:
    """Without its comment; empty if that leaves no value."""
    if COMMENT_MARK.match(line) or not line.strip(' \t,;"'):
        return ""
    return _LATE_COMMENT.sub("", line) if "#" in line else line


class Body(NamedTuple):
    """Rows that all have the shape of the first."""

    lines: list[str]
    first_line: int
    separator: str
    first: list[str]
    skipped: re.Pattern[str] | None = None  # lines that recur where files were joined

    @classmethod
    def of(cls, lines: list[str], first_line: int) -> "Body":
        line = next(filter(None, map(content_of, lines)), "")
        separator = separator_of(line)
        if separator == "\t" and "" in split_fields(line, separator):  # tabs that only align
            separator = SPACES
        return cls(lines, first_line, separator, split_fields(line, separator) if line else [])

    @property
    def width(self) -> int:
        return len(trimmed(self.first))

    @property
    def counts_rows(self) -> bool:
        """Whether the first column looks like an index."""
        rows = [row.fields for row in self.rows(0, _SAMPLE_LINES)]
        if len(rows) < 2 or not all(row[0].isdecimal() and len(row[0]) < 10 for row in rows):
            return False
        steps = {int(b[0]) - int(a[0]) for a, b in pairwise(rows)}
        alone_whole = not all(field.lstrip("-").isdecimal() for row in rows for field in row[1:3])
        return steps == {1} or (min(steps) > 0 and alone_whole)

    def rows(self, start: int = 0, stop: int | None = None) -> list[Row]:
        rows = []
        for number, line in enumerate(self.lines[start:stop], self.first_line + start):
            if (line := content_of(line)) and not (self.skipped and self.skipped.fullmatch(line)):
                fields = split_fields(line, self.separator)
                if len(fields) != len(self.first):
                    fields = split_fields(line, separator_of(line))
                rows.append(Row(number, fields))
        return rows

    def numbers(self, columns: Sequence[int]) -> Array:
        """An empty cell is NaN. Clean text takes numpy's quick way; the rest is read row by row,
        to name the faulty line."""
        parts = [np.empty((0, len(columns)))]
        for start in range(0, len(self.lines), _BATCH):
            lines = self.lines[start : start + _BATCH]
            part = self._quickly(lines, columns)
            if part is None and self.separator != ",":
                part = self._quickly(
                    "\n".join(lines).translate(_SWAPPED_MARKS).split("\n"), columns
                )
            parts.append(self._row_by_row(start, columns) if part is None else part)
        return np.concatenate(parts)

    def _quickly(self, lines: list[str], columns: Sequence[int]) -> Array | None:
        layout = [(str(i), "f8" if i in columns else "U1") for i in range(len(self.first))]
        if max(columns) >= len(layout):
            return None
        delimiter = None if self.separator == SPACES else self.separator
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of a batch with no rows
                table = np.loadtxt(lines, layout, delimiter=delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return None
        # An open quote swallows the lines after it.
        if len(table) != len(lines) and len(table) != sum(map(bool, map(content_of, lines))):
            return None
        return np.stack([table[str(column)] for column in columns], axis=1)

    def _row_by_row(self, start: int, columns: Sequence[int]) -> Array:
        width = max(self.width, max(columns) + 1)
        values, marked = [], dict[str, str]()
        for row in self.rows(start, start + _BATCH):
            if len(row.fields) < width or any(row.fields[max(width, len(self.first)) :]):
                raise row.error(f"{len(trimmed(row.fields))} values, not {width}")
            for field in (row.fields[column] for column in columns):
                values.append(np.nan if _MISSING.fullmatch(field) else row.number(field))
                marked |= {mark: field for mark in ",." if mark in field}
            if len(marked) > 1:
                raise row.error(
                    f"{marked[',']} and {marked['.']} have different decimal marks: "
                    "save it with one, and with no separator of thousands"
                )
        return np.reshape(values, (-1, len(columns)))
