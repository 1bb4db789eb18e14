"""Checking where a command will write, before it starts."""

from pathlib import Path

from ndt_loc.errors import InputError
from ndt_loc.io.atomic import check_writable

_RECORDING_FILES = ("depth.txt", "groundtruth.txt", "odometry.txt", "camera_info.yaml", "poses.txt")


def check_outputs(outputs: list[Path | None], inputs: list[Path | str | None]) -> None:
    """Each output must be writable, and be neither an input nor another output."""
    taken = [Path(path).resolve() for path in inputs if path]
    taken += [
        folder / name for folder in taken for name in _RECORDING_FILES if (folder / name).exists()
    ]
    for path in filter(None, outputs):
        check_writable(path)
        if path.resolve() in taken:
            raise InputError(f"writing {path} would overwrite another file of this command")
        taken.append(path.resolve())
