"""Opening the files that users name, with errors that say which file and why."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ndt_loc.errors import InputError
from ndt_loc.limits import MAX_FILE_BYTES, check_size


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put the file's name before any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{subject}: it is too large for this computer's memory") from error


def read_bytes(path: str | os.PathLike[str], count: int = -1) -> bytes:
    """The whole file, or its first `count` bytes."""
    with opened(path) as file:
        if count < 0:
            check_size(Path(path).stat().st_size, MAX_FILE_BYTES, "bytes")
        return file.read(count)


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    try:
        with open(path, "rb") as file:
            yield file
    except OSError as error:
        raise InputError(str(error.strerror).lower()) from error


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """By name, with 10 after 9. A decimal fraction, as in a timestamp, sorts as it is."""
    return sorted(
        paths, key=lambda path: re.sub(r"(?<![.\d])\d+", lambda n: n[0].zfill(20), path.name)
    )
