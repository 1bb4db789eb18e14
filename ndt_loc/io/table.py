"""The one reader of tables. It understands a header or refuses it, and never guesses past one."""

import re
from functools import cached_property
from itertools import pairwise

from ndt_loc.errors import InputError
from ndt_loc.io.columns import METRES, SECONDS, Column, unit_of
from ndt_loc.io.rows import (
    COMMENT_MARK,
    SPACES,
    Body,
    Row,
    content_of,
    is_number,
    separator_of,
    split_fields,
    trimmed,
)
from ndt_loc.limits import MAX_POINTS, check_size

_MOST_HEAD_LINES = 1000
_SAMPLE_LINES = 50
_COUNT = r"\s*\d+[\s,;]*"  # of points, with which .pts files and CloudCompare begin
_CAPTION = re.compile(r"^[\w ]*(columns?|fields?|format|order|header)\s*[:=]\s*", re.IGNORECASE)
_PROSE = re.compile(r"\b(the|of|and|are|is|each|with|by|from|for|in)\b", re.IGNORECASE)
_STATED_UNIT = re.compile(r"(?:\bunits?\b\W*(?:are |is )?(?:in )?|\bin )(\w+)", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"((v|var|col|column|field|unnamed) )?\d+|")


class Table:
    """Rows of values, below any titles, comments, names and units."""

    def __init__(self, text: str) -> None:
        check_size(text.count("\n"), MAX_POINTS + _MOST_HEAD_LINES, "lines")
        lines = text.splitlines()
        start = next((i for i, line in enumerate(lines) if _is_data(line)), len(lines))
        numbered = _numbered_columns(lines[start : start + 2])
        self.body = Body.of(lines[start + bool(numbered) :], start + bool(numbered) + 1)
        self._has_index = 0 < numbered < len(self.body.first)
        head = list(enumerate(lines[:start], 1))[-_MOST_HEAD_LINES:]
        self._head = [(number, line) for number, line in head if line.strip(' \t,;"')]
        if recurring := [_pattern(line) for _, line in self._head if content_of(line)]:
            self.body = self.body._replace(skipped=re.compile("|".join(recurring)))

    @property
    def width(self) -> int:
        return len(trimmed(self.body.first))

    @cached_property
    def first_value(self) -> int:
        """In a table without names: the column after pandas' index, if there is one."""
        labels = [split_fields(line, self.body.separator) for _, line in self._head[-1:]]
        unnamed = any(len(names) == self.width and not names[0] for names in labels)
        return int(self._has_index or unnamed)

    @cached_property
    def counts_rows(self) -> bool:
        """Whether the first column looks like an index."""
        firsts = [row.fields[0] for row in self.body.rows(0, _SAMPLE_LINES)]
        whole = len(firsts) > 1 and all(f.isdecimal() and len(f) < 10 for f in firsts)
        return whole and all(int(b) == int(a) + 1 for a, b in pairwise(firsts))

    @cached_property
    def stated_unit(self) -> str:
        """Of lengths, if a title or a comment gives one."""
        words = (word for _, line in self._head for word in _STATED_UNIT.findall(line))
        units = {METRES[word.lower()]: word.lower() for word in words if word.lower() in METRES}
        if len(units) > 1:
            raise InputError(f"its first lines name several units: {', '.join(units.values())}")
        return next(iter(units.values()), "")

    @cached_property
    def columns(self) -> list[Column]:
        """As the header names them; none if there is no header."""
        # A line of names counts for more than a comment, and a later line for more than an earlier.
        for number, line in sorted(self._head, key=lambda at: (not content_of(at[1]), -at[0])):
            if columns := self._names_in(number, line):
                return self._with_units(columns, number)
        for number, line in self._head[-1:]:
            fits = [c for c in self._readings(line) if len(c) == self.width > 1]
            is_prose = not content_of(line) and (
                separator_of(line) == SPACES or _PROSE.search(line)
            )
            if fits and not is_prose and not all(_PLACEHOLDER.fullmatch(c.name) for c in fits[0]):
                return self._with_units(fits[0], number)
        return []

    def _readings(self, line: str) -> list[list[Column]]:
        """The ways to split a line of names. Its separator need not be that of the values."""
        text = _CAPTION.sub("", COMMENT_MARK.sub(r"\1", line))
        glued = re.sub(r"\s*([\[(][^\])]*[\])])", lambda unit: "".join(unit[1].split()), text)
        splits = [
            split_fields(glued if separator == SPACES else text, separator)
            for separator in (self.body.separator, separator_of(text), "\t", SPACES)
        ]
        splits.append(re.split(r"\s{2,}", text.strip()))
        splits += [fields[1:] for fields in splits if fields[:1] == [""]]  # a cell for the mark
        return [[Column.of(label) for label in trimmed(fields)] for fields in splits]

    def _names_in(self, number: int, line: str) -> list[Column]:
        """Empty if it is no header; an error if it is one that does not fit the values."""
        readings = sorted(self._readings(line), key=lambda c: -sum(n.is_known for n in c))
        known = [column for column in readings[0] if column.is_known]
        is_comment = not content_of(line)
        if len(known) < 2:
            return []
        if not self.body.first:
            return readings[0]
        if not (is_comment and _PROSE.search(line) and separator_of(line) == SPACES):
            readings = [c for c in readings if 2 * sum(n.is_known for n in c) > len(known)]
            for widths in ([self.width], range(self.width, len(self.body.first) + 1)):
                if fits := [columns for columns in readings if len(columns) in widths]:
                    return fits[0]
            if len(readings[0]) == self.width - 1 and self.counts_rows:
                return [Column.of(""), *readings[0]]
        if is_comment and len(known) == self.width:
            return known
        if sum(bool(column.component[1]) for column in known) < 3:
            return []
        if is_comment and self.body.separator != "," and [c.name for c in known[:3]] == [*"xyz"]:
            return []  # it only begins to list the usual order
        cause = f"the header has {len(readings[0])} names, and the rows have {self.width} values"
        raise Row(number, []).error(f"{cause}: give each column one name")

    def _with_units(self, columns: list[Column], header_line: int) -> list[Column]:
        """Only units, a rule or a count may stand between the names and the values."""
        for number, line in self._head:
            if number <= header_line or re.fullmatch(_COUNT, line):
                continue
            text = COMMENT_MARK.sub(r"\1", line)
            units = [unit_of(field) for field in split_fields(text, separator_of(text))]
            known = [unit in METRES or unit in SECONDS for unit in units if unit]
            has_units = any(known) and (all(known) or content_of(line))
            if has_units and len(trimmed(units)) <= len(columns) <= len(units):
                columns = [
                    c._replace(unit=u or c.unit) for c, u in zip(columns, units, strict=False)
                ]
            elif has_units or (
                content_of(line) and any(units) and Column.of(units[0]).name != columns[0].name
            ):
                raise Row(number, []).error("expected numbers, or one unit for each column")
        return columns


def _is_data(line: str) -> bool:
    """Mostly numbers make a row of data, even if its first field is damaged."""
    if not (line := content_of(line)) or re.fullmatch(_COUNT, line):
        return False
    fields = [field for field in split_fields(line, separator_of(line)) if field]
    numbers = sum(map(is_number, fields))
    return numbers > 0 and (is_number(fields[0]) or numbers > 2 or 2 * numbers > len(fields))


def _numbered_columns(lines: list[str]) -> int:
    """How many columns the first line names 0, 1, 2 and so on, as pandas does; or 0."""
    if len(lines) < 2:
        return 0
    names, values = (trimmed(split_fields(line, separator_of(line))) for line in lines)
    names = names[names[:1] == [""] :]
    has_index = len(values) == len(names) + 1
    unlike_values = separator_of(lines[0]) != SPACES and not all(map(str.isdecimal, values))
    counting = len(names) > 2 and names == [str(i) for i in range(len(names))]
    return len(names) if counting and (has_index or unlike_values) else 0


def _pattern(line: str) -> str:
    return _COUNT if re.fullmatch(_COUNT, line) else re.escape(content_of(line))
