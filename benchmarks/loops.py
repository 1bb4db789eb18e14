"""Simulated drives for the mapping benchmark and tests."""

from collections.abc import Iterable

import numpy as np

from benchmarks.common import NOT_WRONG, within
from ndt_loc.evaluation import scenes
from ndt_loc.evaluation.simulator import Drive, follow
from ndt_loc.geometry.transforms import inverse
from ndt_loc.mapping.front_end import FrontEnd
from ndt_loc.mapping.mapper import Mapper
from ndt_loc.mapping.parameters import MapperParameters
from ndt_loc.ndt.frame import Frame


def ring(side: int, laps: int = 1, seed: int = 0, width: int = 320) -> Drive:
    """Round the outer rooms of a square building, and a little further. Every third room is
    furnished like the first."""
    seeds = 1 + np.arange(side * side)
    seeds[::3] = 1
    near, far = scenes.ROOM_SIZE / 2, scenes.ROOM_SIZE * (side - 0.5)
    lap = [(near, near), (far, near), (far, far), (near, far)]
    route = [*lap * laps, lap[0], (near + scenes.ROOM_SIZE, near)]
    return Drive(scenes.building(seeds.reshape(side, side).tolist()), follow(route), seed, width)


def mapped(frames: Iterable[Frame]) -> Mapper:
    front_end, mapper = FrontEnd(mapping=True), Mapper(0.1, MapperParameters())
    for frame in frames:
        mapper.add(*front_end.process(frame))
    mapper.finish()
    return mapper


def false_loops(mapper: Mapper, drive: Drive) -> int:
    """Accepted loops that are wrong by over 30 cm or 15°."""
    first_frames: dict[int, int] = {}
    for frame, (_, submap, _) in enumerate(mapper.trail or ()):
        first_frames.setdefault(submap, frame)
    origins = {submap: drive.poses[frame] for submap, frame in first_frames.items()}
    loops = mapper.atlas.graph.loops.values()
    return sum(not within(T, inverse(origins[a]) @ origins[b], NOT_WRONG) for a, b, T, _ in loops)
