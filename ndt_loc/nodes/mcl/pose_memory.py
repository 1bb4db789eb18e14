"""Keeping iron_mcl's last good pose on disk, for its next start."""

from pathlib import Path

from ndt_loc.geometry.transforms import pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.io.last_pose import fingerprint, read_last_pose, write_last_pose
from ndt_loc.ndt.map import NdtMap
from ndt_loc.nodes.common.managed import ManagedNode
from ndt_loc.nodes.parameters import PoseMemoryParameters

_MOVED = 0.03  # m or rad, so that a parked robot does not wear its disk


class PoseMemory:
    """A replay, which runs on simulated time, is not the robot: it neither reads nor writes."""

    def __init__(self, node: ManagedNode) -> None:
        own = PoseMemoryParameters.pick(node.settings)
        self._file = Path(own.last_pose_file or node.own_file("pose")).expanduser()
        self._enabled = own.remember_pose and not node.get_parameter("use_sim_time").value
        self._map = ""
        self._saved: Array | None = None
        self._latest: tuple[str, Array | None] | None = None

    def recall(self, ndt: NdtMap) -> Array | None:
        """Later poses are in this map."""
        self._map, enabled, self._enabled = fingerprint(ndt), self._enabled, False
        self._saved = read_last_pose(self._file, self._map) if enabled else None
        self._enabled = enabled
        return self._saved

    def note(self, T_map_base: Array | None) -> None:
        """None says that the robot is no longer where it was."""
        self._latest = self._map, T_map_base

    def save(self) -> None:
        if not (self._enabled and self._latest):
            return
        map_fingerprint, pose = self._latest
        if pose is None:
            self._file.unlink(missing_ok=True)
        elif self._saved is None or max(pose_distance(pose, self._saved)) > _MOVED:
            write_last_pose(self._file, map_fingerprint, pose)
        else:
            return
        self._saved = pose
