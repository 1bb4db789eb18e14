"""The one reader of tables. It understands a header or refuses it, and never guesses past one."""

import re

from ndt_loc.io.tables.columns import Column
from ndt_loc.io.tables.header import COUNT, Header
from ndt_loc.io.tables.rows import (
    SPACES,
    Body,
    content_of,
    is_cell_error,
    is_number,
    separator_of,
    split_fields,
    trimmed,
)
from ndt_loc.limits import MAX_POINTS, check_size

_MOST_HEAD_LINES = 1000
# A spreadsheet's last row.
_TOTAL = re.compile(r'[\s,;"]*(totals?|sum|mean|average)[\s:"]*[-,;|\d]', re.IGNORECASE)


class Table:
    """Rows of values, below any titles, comments, names and units."""

    def __init__(self, text: str) -> None:
        check_size(text.count("\n"), MAX_POINTS + _MOST_HEAD_LINES, "lines")
        lines = text.splitlines()
        start = next((i for i, line in enumerate(lines) if _is_data(line)), len(lines))
        last = len(lines) - 1
        while last > start and (not content_of(lines[last]) or _TOTAL.match(lines[last])):
            last -= 1
        del lines[last + 1 :]
        numbered = _numbered_columns(lines[start : start + 2])
        self.body = Body.of(lines[start + bool(numbered) :], start + bool(numbered) + 1)
        self._has_index = 0 < numbered < len(self.body.first)
        head = list(enumerate(lines[:start], 1))[-_MOST_HEAD_LINES:]
        self._head = [(number, line) for number, line in head if line.strip(' \t,;"')]
        if recurring := [_pattern(line) for _, line in self._head if content_of(line)]:
            self.body = self.body._replace(skipped=re.compile("|".join(recurring)))
        self._header = Header(self._head, self.body)

    @property
    def width(self) -> int:
        return self.body.width

    @property
    def first_value(self) -> int:
        """In a table without names: the column after pandas' index, if there is one."""
        labels = [split_fields(line, self.body.separator) for _, line in self._head[-1:]]
        unnamed = any(len(names) == self.width and not names[0] for names in labels)
        return int(self._has_index or unnamed)

    @property
    def columns(self) -> list[Column]:
        """As the header names them; none if there is no header."""
        return self._header.columns

    @property
    def stated_unit(self) -> str:
        return self._header.stated_unit


def _is_data(line: str) -> bool:
    """Mostly numbers make a row of data, even if its first field is damaged."""
    if not (line := content_of(line)) or re.fullmatch(COUNT, line):
        return False
    fields = [field for field in split_fields(line, separator_of(line)) if field]
    numbers = sum(map(is_number, fields))
    if numbers == 1 and len(fields) > 3 and fields[0].isdecimal():  # a title, after its year
        return False
    values = numbers + sum(map(is_cell_error, fields))
    return numbers > 0 and (is_number(fields[0]) or values > 2 or 2 * values > len(fields))


def _numbered_columns(lines: list[str]) -> int:
    """How many columns the first line names 0, 1, 2 and so on, as pandas does; or 0."""
    if len(lines) < 2:
        return 0
    names, values = (trimmed(split_fields(line, separator_of(line))) for line in lines)
    names = names[names[:1] == [""] :]
    has_index = len(values) == len(names) + 1
    # With spaces, as in a plain .xyz file, it takes more to doubt that 0 1 2 is a point.
    unlike_values = (all if separator_of(lines[0]) == SPACES else any)(
        not value.isdecimal() for value in values
    )
    counting = len(names) > 2 and names == [str(i) for i in range(len(names))]
    return len(names) if counting and (has_index or unlike_values) else 0


def _pattern(line: str) -> str:
    return COUNT if re.fullmatch(COUNT, line) else re.escape(content_of(line))
