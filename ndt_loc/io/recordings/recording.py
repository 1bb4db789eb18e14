"""What every source of recorded frames offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

from ndt_loc.io.trajectory import Trajectory, read_trajectory
from ndt_loc.ndt.frame import Frame


class Recording(ABC):
    @abstractmethod
    def __len__(self) -> int:
        """The number of frames, some of which may turn out to be unreadable."""

    @abstractmethod
    def frames(self) -> Iterator[Frame]:
        """In order of time, with the recording's own odometry if it has any."""

    @abstractmethod
    def groundtruth(self) -> Trajectory | None:
        """Reference poses of the sensor. They are kept out of the frames on purpose."""

    def read_poses(self, path: Path) -> Trajectory:
        """Of a file that has poses for these frames."""
        return read_trajectory(path)
