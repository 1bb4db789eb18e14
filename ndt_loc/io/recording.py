"""What every source of recorded frames offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from ndt_loc.io.trajectory import Trajectory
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
