"""Points written as lines of text: whole .xyz and .csv files, and the bodies of PCD and PLY."""

from collections.abc import Sequence

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.tables.columns import METRES, position_columns
from ndt_loc.io.tables.rows import Body
from ndt_loc.io.tables.table import Table

_LEAST_STAMP = 1e8  # which no coordinate on Earth reaches
_LEAST_COUNTED_ROWS = 3


def number_columns(lines: list[str], columns: Sequence[int], first_line: int = 1) -> Array:
    return Body.of(lines, first_line).numbers(columns)


def positions_in(table: Table, unnamed: Sequence[int]) -> Array:
    """In metres: the columns that the header names x, y and z, or without one the `unnamed`."""
    if not table.columns:
        return table.body.numbers(unnamed) * METRES.get(table.stated_unit, 1.0)
    numbers = position_columns(table.columns)
    columns = [table.columns[number] for number in numbers]
    # A unit on one axis alone, as in "x y z [mm]", is that of all.
    shared = next((column.unit for column in columns if column.unit), "") or table.stated_unit
    scales = [column._replace(unit=column.unit or shared).scale(METRES) for column in columns]
    with np.errstate(over="ignore"):
        return table.body.numbers(numbers) * scales


def parse_point_table(text: str) -> Array:
    table = Table(text)
    if not (table.width or table.columns):
        raise InputError("it holds no points; each line should begin with x y z")
    points = positions_in(table, range(table.first_value, table.first_value + 3))
    if 0 < np.isnan(points).all(axis=0).sum() < 3:
        raise InputError("one of its columns for x, y and z is empty")
    if not table.columns and not table.first_value and table.width > 3:
        counts = table.body.counts_rows and (np.diff(points[:, 0]) > 0).all()
        if (counts and len(points) >= _LEAST_COUNTED_ROWS) or (points[:, 0] > _LEAST_STAMP).all():
            raise InputError(
                "its first column looks like an index or a time, and not like x: "
                "add a line that names the columns, such as id x y z"
            )
    return points
