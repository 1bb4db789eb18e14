"""Simulated rooms and buildings, mapped at their true poses."""

from collections.abc import Sequence

import numpy as np

from ndt_loc import NdtMap
from ndt_loc.evaluation.offline import map_at_poses
from ndt_loc.geometry.transforms import planar_pose
from ndt_loc.geometry.types import Array
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive

Seeds = Sequence[Sequence[int]]
_STOPS = ((1.7, 1.7), (3.3, 1.7), (3.3, 3.3), (1.7, 3.3))


def surveyed(seeds: Seeds) -> NdtMap:
    """A full turn at four stops in every room."""
    poses = [
        planar_pose(column * scenes.ROOM_SIZE + x, row * scenes.ROOM_SIZE + y, yaw)
        for row, column in np.ndindex(len(seeds), len(seeds[0]))
        for x, y in _STOPS
        for yaw in np.arange(9) * 0.7
    ]
    drive = Drive(scenes.building(seeds), poses, width=200)
    return map_at_poses(drive.frames(), drive.groundtruth(), {})[0]


def random_stand(rng: np.random.Generator, row: int = 0, column: int = 0) -> Array:
    """A base pose on the free floor of a room."""
    x, y = rng.uniform(1.5, 3.5, 2) + scenes.ROOM_SIZE * np.array([column, row])
    return planar_pose(x, y, rng.uniform(-np.pi, np.pi))


def turning(start: Array, frames: int) -> list[Array]:
    return [start @ planar_pose(0, 0, 0.15 * i) for i in range(frames)]
