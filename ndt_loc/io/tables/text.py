"""Text files as people save them: any line ending, with a byte-order mark or in UTF-16."""

import codecs
import os
import re
from typing import Any

import yaml

from ndt_loc.errors import InputError
from ndt_loc.io.tables.rows import Row, trimmed
from ndt_loc.io.tables.table import Table
from ndt_loc.storage.files import read_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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


def read_table(path: str | os.PathLike[str]) -> tuple[Table, list[Row]]:
    """For tables that hold words as well as numbers: the table, and the rows below its header."""
    table = Table(decode_text(read_bytes(path)))
    return table, [row._replace(fields=trimmed(row.fields)) for row in table.body.rows()]


def read_yaml(path: str | os.PathLike[str]) -> dict[str, Any]:
    text = decode_text(read_bytes(path)).encode(errors="replace").decode()
    try:
        content = yaml.load(text, _Loader)
    except InputError:
        raise
    except Exception as error:  # PyYAML passes on the errors of dates, numbers and its own depth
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
