"""A table's times as seconds, from whichever column and unit they are in."""

from collections.abc import Collection

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.tables.columns import SECONDS, Column, listed
from ndt_loc.io.tables.table import Table

_DATES = (3e8, 1e10)  # s since 1970 that a computer's clock may show
_STEPS = (1e-6, 1e4)  # s from one pose to the next
_MOST_MERGED = 0.05  # share of rows that may repeat a stamp, as motion capture's do
_HARMLESS_ROUNDING = 0.02  # s
_NOT_TIMES = ("", "index", "unnamed 0")


def named_stamps(table: Table, taken: Collection[int], poses: Array) -> Array:
    """From the column that is named as a time, or from the only one left over."""
    others = {i: column for i, column in enumerate(table.columns) if i not in taken}
    times = {i: column for i, column in others.items() if column.is_time}
    # A message's own stamp counts for more than the time at which it was recorded.
    times = {i: column for i, column in times.items() if "header" in column.name} or times
    times = times or {i: c for i, c in others.items() if c.name not in _NOT_TIMES} or others
    units = [_unit(column) for column in times.values()]
    if len(times) == 2 and units[1] == 1e-9 and units[0] in (None, 1.0):
        seconds, nanoseconds = table.body.numbers(list(times)).T
        if (seconds % 1 == 0).all() and (nanoseconds < 1e9).all():  # ROS's two halves of a stamp
            return seconds_of(seconds + 1e-9 * nanoseconds, 1.0, table, poses)
    if len(times) != 1:
        choices = f", among {listed(list(times.values()))}" if times else ""
        raise InputError(f"its header must name one column as the timestamp{choices}")
    return seconds_of(table.body.numbers(list(times))[:, 0], units[0], table, poses)


def _unit(column: Column) -> float | None:
    if column.unit:
        return column.scale(SECONDS)
    return 1e-9 if column.name == "field header stamp" else SECONDS.get(column.name)  # rostopic's


def seconds_of(values: Array, unit: float | None, table: Table, poses: Array) -> Array:
    """With no `unit` they are seconds, unless they are a date in another unit."""
    if len(bad := np.flatnonzero(~(np.abs(values) < _DATES[1] * 1e9))):
        raise table.body.rows()[bad[0]].error(f"the timestamp is {values[bad[0]]}")
    distinct, first, group = np.unique(values, return_index=True, return_inverse=True)
    step = float(np.median(np.diff(distinct))) if len(distinct) > 1 else None
    middle = float(np.median(values))
    dated = [size for size in (1e-3, 1e-6, 1e-9) if _DATES[0] < middle * size < _DATES[1]]
    size = unit or next(iter(dated), 1.0)
    merged = np.flatnonzero(
        (np.nan_to_num(poses) != np.nan_to_num(poses[first[group]])).any(axis=1)
    )
    coarse = step is None or (step * size > _HARMLESS_ROUNDING and len(merged) > 1)
    if coarse and len(merged) > _MOST_MERGED * len(values):
        raise table.body.rows()[merged[0]].error(
            f"{len(merged) + 1} different poses share stamps, such as {values[merged[0]]:.10g}. "
            "They seem rounded, as a spreadsheet does: save them with all their digits"
        )
    if abs(middle) * size > _DATES[1] or (step and not _STEPS[0] < step * size < _STEPS[1]):
        raise InputError(
            f"the unit of its stamps is unclear: they are about {middle:.3g}, and {step or 0:.3g} "
            "apart. Name it in a header, as in timestamp [ns] for nanoseconds"
        )
    return values / round(1 / size)
