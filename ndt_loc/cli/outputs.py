"""Where a command writes: checked before it starts, and not given up on once its work is done."""

import logging
import sys
from collections.abc import Callable
from pathlib import Path

from ndt_loc.errors import InputError
from ndt_loc.storage.atomic import check_writable, kind_at, previous_version
from ndt_loc.storage.file_kinds import Kind
from ndt_loc.storage.rescue import rescue

log = logging.getLogger(__name__)
_RECORDING_FILES = ("depth.txt", "groundtruth.txt", "odometry.txt", "camera_info.yaml", "poses.txt")


def check_outputs(
    outputs: list[Path | None], inputs: list[Path | str | None], kind: Kind | None = None
) -> None:
    """Each output must be writable, and be neither an input, another output nor of another kind."""
    taken = [Path(path).resolve() for path in inputs if path]
    taken += [
        folder / name for folder in taken for name in _RECORDING_FILES if (folder / name).exists()
    ]
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"writing {path} would overwrite another file of this command")
        check_writable(path, kind)
        taken.append(path.resolve())
        if kind and kind.is_costly and kind_at(path):
            log.warning("%s exists; if it changes, it is kept as %s", path, previous_version(path))


def deliver(write: Callable[[Path], object], path: Path) -> None:
    """Write a result that took a while. If that fails, the error says where it is instead."""
    try:
        write(path)
    except (InputError, OSError) as error:
        if not (written := rescue(write, path) or _ask_for_a_place(write, path, error)):
            raise
        if written != path:
            raise InputError(f"{error}; the result is in {written} instead") from error


def _ask_for_a_place(write: Callable[[Path], object], path: Path, error: Exception) -> Path | None:
    while sys.stdin and sys.stdin.isatty():
        print(f"ndt-loc: {error}", file=sys.stderr)
        print("Make room and press Enter, or give another file: ", end="", file=sys.stderr)
        if not (answer := sys.stdin.readline()):
            break
        try:
            write(chosen := Path(answer.strip() or path).expanduser())
            return chosen
        except (InputError, OSError) as again:
            error = again
    return None
