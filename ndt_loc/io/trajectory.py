"""Timed poses, and the TUM text format for them."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import (
    checked_pose,
    interpolate,
    pose_from_row,
    pose_to_text,
)
from ndt_loc.geometry.types import Array
from ndt_loc.io.atomic import write_atomically
from ndt_loc.io.files import about
from ndt_loc.io.text import Row, read_table

_COLUMNS = "timestamp tx ty tz qx qy qz qw"
_EDGE_TOLERANCE = 0.02  # seconds by which a stamp may miss a pose at an end or a gap
_LEAST_GAP = 0.5  # seconds without a pose that can count as a gap


class Trajectory:
    """Poses in order of time. Of poses with the same stamp, the first counts."""

    def __init__(self, stamps: Sequence[float] | Array, poses: Sequence[Array] | Array) -> None:
        self.stamps, first = np.unique(np.asarray(stamps, np.float64), return_index=True)
        self.poses: Array = np.asarray(poses, np.float64).reshape(-1, 4, 4)[first]
        usual_step = float(np.median(np.diff(self.stamps))) if len(self.stamps) > 1 else 0.0
        self._gap = max(_LEAST_GAP, 3 * usual_step)

    def __len__(self) -> int:
        return len(self.stamps)

    def at(self, stamp: float) -> Array | None:
        """The interpolated pose; None outside the trajectory and in its gaps."""
        after = int(np.searchsorted(self.stamps, stamp))
        if 0 < after < len(self) and self.stamps[after] - self.stamps[after - 1] <= self._gap:
            start, end = self.stamps[after - 1 : after + 1]
            fraction = (stamp - start) / (end - start)
            return interpolate(self.poses[after - 1], self.poses[after], fraction)
        for i in (after, after - 1):
            if 0 <= i < len(self) and abs(self.stamps[i] - stamp) <= _EDGE_TOLERANCE:
                return np.array(self.poses[i])
        return None


def _timed_pose(row: Row, order: list[int]) -> tuple[float, Array]:
    if len(row.fields) != 8:
        raise row.error(f"{len(row.fields)} values, where a pose has 8: {_COLUMNS}")
    numbers = row.numbers()
    stamp, *pose = (numbers[column] for column in order)
    with about(f"line {row.line}"):
        if not math.isfinite(stamp):
            raise InputError(f"the timestamp is {stamp}")
        return stamp, pose_from_row(pose)


def _matrix_pose(row: Row) -> Array:
    """KITTI's format: the top three rows of the matrix, and no stamp."""
    if len(row.fields) != 12:
        raise row.error(f"{len(row.fields)} values, where the 3x4 matrices before it have 12")
    matrix = np.reshape([*row.numbers(), 0, 0, 0, 1], (4, 4))
    return checked_pose(matrix, f"line {row.line}: the matrix")


def looks_like_trajectory(path: Path) -> bool:
    """A text cloud has other widths."""
    if path.suffix.lower() not in (".txt", ".tum", ".csv"):
        return False
    with about(path):
        return any(len(row.fields) in (8, 12) for row in read_table(path)[1][:1])


def _column_order(header: list[str]) -> list[int]:
    """A header that names the pose columns decides their order."""
    names = [{"x": "tx", "y": "ty", "z": "tz"}.get(name, name) for name in header]
    wanted = _COLUMNS.split()[1:]
    if len(names) != 8 or not set(wanted) < set(names):
        return list(range(8))
    return [
        next(i for i, name in enumerate(names) if name not in wanted),
        *map(names.index, wanted),
    ]


def read_trajectory(path: str | os.PathLike[str]) -> Trajectory:
    with about(path):
        header, rows = read_table(path)
        if not rows:
            raise InputError(f"it holds no poses; each line should be {_COLUMNS}")
        if len(rows[0].fields) == 12:
            return Trajectory(range(len(rows)), list(map(_matrix_pose, rows)))
        order = _column_order(header)
        stamps, poses = zip(*(_timed_pose(row, order) for row in rows), strict=True)
    return Trajectory(stamps, poses)


def write_trajectory(trajectory: Trajectory, path: str | os.PathLike[str]) -> None:
    timed = zip(trajectory.stamps, trajectory.poses, strict=True)
    lines = [f"{stamp:.6f} {pose_to_text(pose)}\n" for stamp, pose in timed]
    write_atomically(path, "".join([f"# {_COLUMNS}\n", *lines]).encode())
