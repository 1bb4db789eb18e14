"""Keeping what iron_mcl has learnt of its robot on disk, for its next start."""

import time
from pathlib import Path

from ndt_loc.errors import InputError
from ndt_loc.io.robot_file import read_robot, write_robot
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.nodes.common.managed import ManagedNode
from ndt_loc.nodes.parameters import RobotMemoryParameters

_PERIOD = 60.0  # seconds between saves, so that they do not wear the disk


class RobotMemory:
    """A replay is not the robot, and uses only a file that is named."""

    def __init__(self, node: ManagedNode) -> None:
        own = RobotMemoryParameters.pick(node.settings)
        self._file = Path(own.robot_file).expanduser() if own.robot_file else node.own_file("robot")
        is_replay = node.get_parameter("use_sim_time").value
        self._enabled = own.remember_robot and bool(own.robot_file or not is_replay)
        self._unsaved: dict[str, Calibration] | None = None
        self._saved_at = time.monotonic()

    def recall(self) -> dict[str, Calibration]:
        try:
            return read_robot(self._file) if self._enabled else {}
        except InputError:
            self._enabled = False
            raise

    def note(self, cameras: dict[str, Calibration]) -> None:
        self._unsaved = cameras

    def save(self, at_once: bool) -> None:
        cameras = self._unsaved
        if self._enabled and cameras and (at_once or time.monotonic() > self._saved_at + _PERIOD):
            self._saved_at = time.monotonic()
            self._file.parent.mkdir(parents=True, exist_ok=True)
            write_robot(self._file, cameras)
            self._unsaved = None
