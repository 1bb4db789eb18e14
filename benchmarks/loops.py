"""Simulated drives for the mapping benchmark and tests."""

import numpy as np

from ndt_loc.evaluation import scenes
from ndt_loc.evaluation.simulator import Drive, follow


def ring(side: int, laps: int = 1, seed: int = 0, width: int = 320) -> Drive:
    """Round the outer rooms of a square building, and a little further. Every third room is
    furnished like the first."""
    seeds = 1 + np.arange(side * side)
    seeds[::3] = 1
    near, far = scenes.ROOM_SIZE / 2, scenes.ROOM_SIZE * (side - 0.5)
    lap = [(near, near), (far, near), (far, far), (near, far)]
    route = [*lap * laps, lap[0], (near + scenes.ROOM_SIZE, near)]
    return Drive(scenes.building(seeds.reshape(side, side).tolist()), follow(route), seed, width)
