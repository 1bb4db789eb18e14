"""The real sequences and pairs."""

import csv
import itertools
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import ndt_loc
from ndt_loc.evaluation.offline import at_poses, map_at_poses, with_odometry
from ndt_loc.geometry.transforms import inverse, planar_pose, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.io.recordings.tum import TumFolder
from ndt_loc.io.tables.text import read_table
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.ndt.frame import DepthImage, Frame

FOLDERS = {
    "fr1_xyz": "rgbd_dataset_freiburg1_xyz",
    "fr1_rpy": "rgbd_dataset_freiburg1_rpy",
    "hololens_room": "hololens_room",
    "cabinet": "rgbd_dataset_freiburg3_cabinet_subset",
}
ALL, EVEN, ODD = slice(None), slice(0, None, 2), slice(1, None, 2)
# Frames to place, and the frames of their map.
PLACEMENTS = {
    "fr1_xyz in fr1_rpy": (("fr1_xyz", ALL), ("fr1_rpy", ALL)),
    "fr1_rpy in fr1_xyz": (("fr1_rpy", ALL), ("fr1_xyz", ALL)),
    "hololens_room odd in even": (("hololens_room", ODD), ("hololens_room", EVEN)),
}


class Pair(NamedTuple):
    source: Array
    target: Array
    truth: Array  # T_target_source

    def with_source_moved(self, T: Array) -> "Pair":
        return Pair(transform_points(T, self.source), self.target, self.truth @ inverse(T))


def points_of(frame: Frame) -> Array:
    assert isinstance(frame.data, DepthImage)
    return frame.data.camera.back_project(frame.data.pixels, frame.data.unit)


def random_turn(rng: np.random.Generator) -> Array:
    T = np.eye(4)
    T[:3, :3] = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    return T


def random_offset(rng: np.random.Generator, metres: float, degrees: float) -> Array:
    """A 6-vector of exactly this size, in a random direction."""
    shift, axis = (vector / np.linalg.norm(vector) for vector in rng.normal(size=(2, 3)))
    return np.concatenate([metres * shift, np.radians(degrees) * axis])


class Sequence:
    def __init__(self, data: Path, name: str, part: slice = ALL) -> None:
        self.folder, self._part = data / "rgbd" / FOLDERS[name], part
        self.truth = read_trajectory(self.folder / "groundtruth.txt")

    @cached_property
    def frames(self) -> list[Frame]:
        """Without odometry, and only where there is a reference pose."""
        frames = list(TumFolder(self.folder).frames())[self._part]
        return [frame for frame, _ in at_poses(frames, self.truth, "poses")]

    def with_odometry(self) -> list[Frame]:
        """The folder's odometry is synthetic."""
        return list(with_odometry(self.frames, read_trajectory(self.folder / "odometry.txt")))

    def pose(self, frame: Frame) -> Array:
        pose = self.truth.at(frame.stamp)
        assert pose is not None
        return pose

    def map(self) -> ndt_loc.NdtMap:
        return map_at_poses(self.frames, self.truth, {})[0]

    def pair(self, source: Frame, target: Frame) -> Pair:
        return Pair(
            points_of(source), points_of(target), inverse(self.pose(target)) @ self.pose(source)
        )

    def listed_pairs(self, low_overlap: bool = False) -> Iterator[Pair]:
        names = {
            float(row.fields[0]): row.fields[1] for row in read_table(self.folder / "depth.txt")[1]
        }
        frames = {names[frame.stamp]: frame for frame in self.frames}
        listed = list(csv.DictReader((self.folder / "pairs.csv").read_text().splitlines()))
        for entry in listed[100:] if low_overlap else listed[:100]:
            yield self.pair(frames[entry["source"]], frames[entry["target"]])


def laser_pair(data: Path, name: str) -> Pair:
    folder = data / "lidar" / name
    source, target = (
        ndt_loc.read_cloud(next(folder.glob(f"{side}.*"))) for side in ("source", "target")
    )
    return Pair(
        source[source.any(axis=1)],
        target[target.any(axis=1)],
        np.loadtxt(folder / "T_target_source.txt"),
    )


def laser_offsets(pair: Pair) -> list[Array]:
    """The D2D paper's 343 guesses: x and y within 1.5 m, and yaw within 30°."""
    steps = itertools.product(range(-3, 4), repeat=3)
    return [pair.truth @ planar_pose(0.5 * x, 0.5 * y, np.radians(10 * yaw)) for x, y, yaw in steps]
