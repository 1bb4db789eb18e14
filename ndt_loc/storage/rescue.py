"""Somewhere else for a result whose own file cannot be written."""

import os
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from ndt_loc.errors import InputError
from ndt_loc.storage.atomic import unused_name


def home_folder() -> Path:
    return Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser() / "ndt_loc"


def rescue(write: Callable[[Path], object], path: Path, first: Iterable[Path] = ()) -> Path | None:
    """Write under a new name in the first folder that takes it. None if no folder does."""
    folders = [*first, home_folder()]
    with suppress(OSError):  # it tries its folders by writing there
        folders.append(Path(tempfile.gettempdir()))
    for folder in folders:
        with suppress(InputError, OSError):
            folder.mkdir(parents=True, exist_ok=True)
            write(elsewhere := unused_name(folder / path.name, "rescued"))
            return elsewhere
    return None
