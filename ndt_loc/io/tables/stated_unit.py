"""The unit of length that a table's titles and comments give."""

import re
from collections.abc import Iterable

from ndt_loc.errors import InputError
from ndt_loc.io.tables.columns import METRES

_UNIT = "|".join(sorted(set(METRES) - {"in"}))
_MENTION = re.compile(rf"(?<![\d.] )(?<![\w./\\-])({_UNIT}|(?<=[\[(])in(?=[\])]))(?![\w/]|\.\w)")
_STATEMENT = re.compile(r"\b(?:units?\W+(?:are |is )?(?:in )?)(\w+)")
_ABOUT_POSITIONS = re.compile(r"\b(x\W*y\W*z|coordinates|positions?|points|all)\b|^\W*in\b")


def stated_unit(lines: Iterable[str]) -> str:
    """Empty if none. A unit that may be of something else is neither used nor passed over."""
    stated, mentioned = set[str](), set[str]()
    for line in map(str.lower, lines):
        if units := set(_STATEMENT.findall(line)) & set(METRES):
            stated |= units
        else:
            (stated if _ABOUT_POSITIONS.search(line) else mentioned).update(_MENTION.findall(line))
    sizes = {METRES[unit] for unit in stated} or {1.0, *(METRES[unit] for unit in mentioned)}
    if len(sizes) > 1:
        raise InputError(
            f"its first lines mention {' and '.join(sorted(stated or mentioned))}, which leaves "
            "the unit unclear: put it beside each name, as in x [mm]"
        )
    return min(stated, default="")
