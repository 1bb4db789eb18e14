"""Timed poses, and the TUM text format for them."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ndt_loc.geometry.transforms import interpolate, pose_to_text
from ndt_loc.geometry.types import Array
from ndt_loc.io.tables.pose_table import TUM_COLUMNS, holds_poses, timed_poses
from ndt_loc.io.tables.table import Table
from ndt_loc.io.tables.text import decode_text
from ndt_loc.storage.atomic import write_atomically
from ndt_loc.storage.files import about, read_bytes

_HEAD_BYTES = 1 << 18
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


def looks_like_trajectory(path: Path) -> bool:
    """A text cloud names no rotation, and has other widths."""
    if path.suffix.lower() not in (".txt", ".tum", ".csv", ".tsv", ".kitti"):
        return False
    with about(path):
        return holds_poses(Table(decode_text(read_bytes(path, _HEAD_BYTES))))


def read_trajectory(path: str | os.PathLike[str]) -> Trajectory:
    with about(path):
        return Trajectory(*timed_poses(Table(decode_text(read_bytes(path)))))


def write_trajectory(trajectory: Trajectory, path: str | os.PathLike[str]) -> None:
    timed = zip(trajectory.stamps, trajectory.poses, strict=True)
    lines = [f"{stamp:.6f} {pose_to_text(pose)}\n" for stamp, pose in timed]
    write_atomically(path, "".join([f"# {TUM_COLUMNS}\n", *lines]).encode())
