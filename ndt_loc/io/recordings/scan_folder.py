"""A folder of cloud files in name order, as laser data sets come."""

import logging
from collections.abc import Iterator
from pathlib import Path

from ndt_loc.errors import InputError
from ndt_loc.io.clouds.formats import CLOUD_SUFFIXES, read_cloud
from ndt_loc.io.recordings.recording import Recording
from ndt_loc.io.trajectory import Trajectory, read_trajectory
from ndt_loc.ndt.frame import Frame
from ndt_loc.storage.files import in_natural_order

log = logging.getLogger(__name__)


def scans_in(folder: Path) -> list[Path]:
    """They may also be in its subfolder scans/."""
    folder = folder / "scans" if (folder / "scans").is_dir() else folder
    return in_natural_order(
        path
        for path in folder.iterdir()
        if path.suffix.lower() in CLOUD_SUFFIXES and path.stem != "poses"
    )


class ScanFolder(Recording):
    """A scan's stamp is its number, from 0."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._scans = folder, scans_in(folder)

    def __len__(self) -> int:
        return len(self._scans)

    def frames(self) -> Iterator[Frame]:
        for number, path in enumerate(self._scans):
            try:
                yield Frame(float(number), read_cloud(path))
            except InputError as error:
                log.warning("skipped a scan: %s", error)

    def groundtruth(self) -> Trajectory | None:
        path = self._folder / "poses.txt"
        return self.read_poses(path) if path.exists() else None

    def read_poses(self, path: Path) -> Trajectory:
        poses = read_trajectory(path).poses
        if len(poses) != len(self):
            raise InputError(
                f"{path} has {len(poses)} poses for {len(self)} scans: give one a scan"
            )
        return Trajectory(range(len(poses)), poses)
