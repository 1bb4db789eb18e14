"""Points written as lines of text: whole .xyz and .csv files, and the bodies of PCD and PLY."""

import warnings
from collections.abc import Sequence

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.text import Row, split_header, split_rows

_HEAD_LINES = 200  # enough to find the header and the first row


def number_columns(lines: list[str], columns: Sequence[int], first_line: int = 1) -> Array:
    """Clean text takes numpy's quick way. The rest is read row by row, to name the faulty line."""
    for separator in (None, ","):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of a file with no rows
                return np.loadtxt(lines, delimiter=separator, ndmin=2)[:, columns]
        except (ValueError, IndexError):
            continue
    rows = list(split_rows(lines, first_line))
    for row in rows:
        if len(row.fields) != len(rows[0].fields) or len(row.fields) <= max(columns):
            raise row.error(
                f"{len(row.fields)} values, not {max(len(rows[0].fields), max(columns) + 1)}"
            )
    picked = (Row(row.line, [row.fields[column] for column in columns]) for row in rows)
    return np.array([row.numbers() for row in picked]).reshape(-1, len(columns))


def parse_point_table(text: str) -> Array:
    """The columns that a header names x, y and z, else the first three."""
    lines = text.splitlines()
    header, rows = split_header(list(split_rows(lines[:_HEAD_LINES])))
    if not rows and len(lines) > _HEAD_LINES:
        header, rows = split_header(list(split_rows(lines)))
    if len(rows) > 1 and len(rows[0].fields) == 1:  # a .pts file starts with its count
        rows = rows[1:]
    named = set("xyz") <= set(header)
    if not rows and not named:
        raise InputError("it holds no points; each line should begin with x y z")
    columns = [header.index(axis) for axis in "xyz"] if named else [0, 1, 2]
    first = rows[0].line if rows else len(lines) + 1
    return number_columns(lines[first - 1 :], columns, first)
