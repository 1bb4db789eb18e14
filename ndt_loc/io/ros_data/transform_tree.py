"""A tf tree without ROS: for bags, and for machines that lack tf2_ros."""

import bisect
import math
from collections import defaultdict

import numpy as np

from ndt_loc.geometry.transforms import interpolate, inverse, pose_from_row
from ndt_loc.geometry.types import Array

Row = tuple[float, ...]  # x y z qx qy qz qw
CLOCK_JUMP = 2.0  # seconds back in time that mean a restart, not a late message


def frame_name(frame_id: str) -> str:
    """ROS 1 wrote a leading slash, which tf2 refuses."""
    return frame_id.lstrip("/")


class Timeline:
    """Recent poses by stamp."""

    def __init__(self, seconds: float = 10.0) -> None:
        self._seconds = seconds
        self._stamps: list[float] = []
        self._rows: list[Row] = []

    @property
    def newest(self) -> float:
        return self._stamps[-1] if self._stamps else -math.inf

    def add(self, stamp: float, row: Row) -> None:
        if stamp < self.newest - CLOCK_JUMP:
            self._stamps, self._rows = [], []
        position = bisect.bisect(self._stamps, stamp)
        if position and self._stamps[position - 1] == stamp:
            self._rows[position - 1] = row
            return
        self._stamps.insert(position, stamp)
        self._rows.insert(position, row)
        if self.newest - self._stamps[0] > 2 * self._seconds:
            stale = bisect.bisect(self._stamps, self.newest - self._seconds)
            del self._stamps[:stale], self._rows[:stale]

    def at(self, stamp: float | None) -> Array | None:
        """Interpolated, never extrapolated. With no stamp, the newest."""
        stamp = self.newest if stamp is None else stamp
        after = bisect.bisect_left(self._stamps, stamp)
        if after < len(self._stamps) and self._stamps[after] == stamp:
            return pose_from_row(self._rows[after])
        if not 0 < after < len(self._stamps):
            return None
        start, end = self._stamps[after - 1 : after + 1]
        poses = map(pose_from_row, self._rows[after - 1 : after + 1])
        return interpolate(next(poses), next(poses), (stamp - start) / (end - start))


class TransformTree:
    """A frame may have two parents, as the camera has in TUM's pioneer bags. A look-up takes the
    shortest chain, so a motion-capture branch is never on the way from odometry to the camera."""

    def __init__(self, seconds: float = 10.0) -> None:
        self._seconds = seconds
        self._edges: dict[tuple[str, str], Timeline] = {}
        self._fixed: set[tuple[str, str]] = set()
        self._neighbours: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, parent: str, child: str, stamp: float, row: Row, fixed: bool) -> None:
        edge = frame_name(parent), frame_name(child)
        if edge not in self._edges:
            self._edges[edge] = Timeline(self._seconds)
            self._neighbours[edge[0]].append(edge[1])
            self._neighbours[edge[1]].append(edge[0])
        if fixed:
            self._fixed.add(edge)
        self._edges[edge].add(0.0 if fixed else stamp, row)

    def frames(self) -> list[str]:
        return sorted(self._neighbours)

    def parents(self, frame: str) -> list[str]:
        return [parent for parent, child in self._edges if child == frame]

    def chain(self, target: str, source: str) -> list[str] | None:
        """The frames from target to source, both included."""
        chains = [[frame_name(target)]]
        visited = set(chains[0])
        for chain in chains:
            if chain[-1] == frame_name(source):
                return chain
            unseen = [
                frame for frame in self._neighbours.get(chain[-1], ()) if frame not in visited
            ]
            visited.update(unseen)
            chains += [[*chain, frame] for frame in unseen]
        return None

    def lookup(self, target: str, source: str, stamp: float | None) -> Array | None:
        """T_target_source at a stamp, or the newest; None if that is not known."""
        if (chain := self.chain(target, source)) is None:
            return None
        T = np.eye(4)
        for link in zip(chain, chain[1:], strict=False):
            edge = link if link in self._edges else (link[1], link[0])
            pose = self._edges[edge].at(None if edge in self._fixed else stamp)
            if pose is None:
                return None
            T = T @ (pose if edge == link else inverse(pose))
        return T
