"""The names and units of a table's columns, among the lines above its values."""

import re
from functools import cached_property

from ndt_loc.io.tables.columns import METRES, SECONDS, Column, unit_of
from ndt_loc.io.tables.rows import (
    COMMENT_MARK,
    SPACES,
    Body,
    Row,
    content_of,
    separator_of,
    split_fields,
    trimmed,
)
from ndt_loc.io.tables.stated_unit import stated_unit

COUNT = r"\s*\d+[\s,;]*"  # of points, with which .pts files and CloudCompare begin
_CAPTION = re.compile(r"^[\w ]*(columns?|fields?|format|order|header)\s*[:=]\s*", re.IGNORECASE)
_PROSE = re.compile(r"\b(the|of|and|are|is|each|with|by|from|for|in)\b", re.IGNORECASE)
_DIRECTIONS = re.compile(  # as in "x forward, y left"
    r"(\b[xyz]\W+(axis |is |points )*(forward|left|right|up|down)\b.*?){2}", re.IGNORECASE
)
_PLACEHOLDER = re.compile(r"((v|var|col|column|field|unnamed) )?\d+|")


class Header:
    def __init__(self, lines: list[tuple[int, str]], body: Body) -> None:
        """Each line comes with its number."""
        self._lines, self._body = lines, body

    @cached_property
    def stated_unit(self) -> str:
        """Of lengths, if a title, a comment or a column of units gives one."""
        labels = [column.label for column in self.columns]
        lines = [
            line
            for _, line in self._lines
            if labels not in ([column.label for column in c] for c in self._readings(line) if c)
        ]
        for i, column in enumerate(self.columns):
            if column.name in ("unit", "units"):
                lines += {f"unit {' '.join(row.fields[i : i + 1])}" for row in self._body.rows()}
        return stated_unit(lines)

    @cached_property
    def columns(self) -> list[Column]:
        """As the header names them; none if there is no header."""
        # A line of names counts for more than a comment, and a later line for more than an earlier.
        for number, line in sorted(self._lines, key=lambda at: (not content_of(at[1]), -at[0])):
            if columns := self._names_in(number, line):
                return self._with_units(columns, number)
        for number, line in self._lines[::-1]:
            if columns := self._unknown_names_in(line, is_last=number == self._lines[-1][0]):
                return self._with_units(columns, number)
        return []

    def _unknown_names_in(self, line: str, is_last: bool) -> list[Column]:
        """One word for each column is a header too, unless it reads as a sentence."""
        fits = [columns for columns in self._readings(line) if len(columns) == self._body.width > 1]
        if not fits or all(_PLACEHOLDER.fullmatch(column.name) for column in fits[0]):
            return []
        is_sentence = _PROSE.search(line) or _DIRECTIONS.search(line) or re.search(r": |\b\d", line)
        if content_of(line) and is_last:
            return [] if is_sentence and separator_of(line) == SPACES else fits[0]
        if separator_of(line) == SPACES:  # three words are more often a title than not
            return fits[0] if is_last and self._body.width > 3 and not is_sentence else []
        return [] if is_sentence else fits[0]

    def _readings(self, line: str) -> list[list[Column]]:
        """The ways to split a line of names. Its separator need not be that of the values."""
        text = _CAPTION.sub("", COMMENT_MARK.sub(r"\1", line))
        glued = re.sub(r"\s*([\[(][^\])]*[\])])", lambda unit: "".join(unit[1].split()), text)
        splits = [
            split_fields(glued if separator == SPACES else text, separator)
            for separator in (self._body.separator, separator_of(text), "\t", SPACES)
        ]
        splits.append(re.split(r"\s{2,}", text.strip()))
        splits += [fields[1:] for fields in splits if fields[:1] == [""]]  # a cell for the mark
        return [[Column.of(label) for label in trimmed(fields)] for fields in splits]

    def _names_in(self, number: int, line: str) -> list[Column]:
        """Empty if it is no header; an error if it is one that does not fit the values."""
        readings = sorted(self._readings(line), key=lambda c: -sum(n.is_known for n in c))
        known = [column for column in readings[0] if column.is_known]
        is_comment = not content_of(line)
        if len(known) < 2 or (is_comment and _DIRECTIONS.search(line)):
            return []
        if not self._body.first:
            return readings[0]
        if not (is_comment and _PROSE.search(line) and separator_of(line) == SPACES):
            readings = [c for c in readings if 2 * sum(n.is_known for n in c) > len(known)]
            for widths in ([self._body.width], range(self._body.width, len(self._body.first) + 1)):
                if fits := [columns for columns in readings if len(columns) in widths]:
                    return fits[0]
            if len(readings[0]) == self._body.width - 1 and self._body.counts_rows:
                return [Column.of(""), *readings[0]]
        if is_comment and (columns := self._listed_among(readings[0])):
            return columns
        if sum(bool(column.component[1]) for column in known) < 3:
            return []
        raise Row(number, []).error(
            f"the header has {len(readings[0])} names, and the rows have {self._body.width} "
            "values: give each column one name"
        )

    def _listed_among(self, words: list[Column]) -> list[Column]:
        """The columns that a comment lists in a sentence, or begins to list in the usual order."""
        known = [word for word in words if word.is_known]
        places = [i for i, word in enumerate(words) if word.component[1]]
        if not places or places[-1] - places[0] != len(places) - 1:
            return []
        axes = "".join(words[i].component[1] for i in places)
        if len(known) == self._body.width:
            return known
        if axes == "xyzxyzw" and self._body.width == 8 and places[0] > 0:
            return [Column.of("timestamp"), *(words[i] for i in places)]
        # With commas, the further values may be the halves of numbers with decimal commas.
        may_go_on = self._body.separator != "," and not self._body.counts_rows
        if may_go_on and self._body.width >= 3 and [c.name for c in known[:3]] == ["x", "y", "z"]:
            return [*known[:3], *[Column.of("")] * (self._body.width - 3)]
        return []

    def _with_units(self, columns: list[Column], header_line: int) -> list[Column]:
        """Only units, a rule or a count may stand between the names and the values."""
        for number, line in self._lines:
            if number <= header_line or re.fullmatch(COUNT, line):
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
