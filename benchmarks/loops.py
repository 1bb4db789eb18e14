"""Simulated drives for the mapping benchmark and tests."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from benchmarks.common import NOT_WRONG, within
from ndt_loc import NdtMap
from ndt_loc.evaluation.metrics import Comparison, compare
from ndt_loc.geometry.transforms import between
from ndt_loc.geometry.types import Array
from ndt_loc.io.trajectory import Trajectory
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.mapping.graph.edges import WORLD, Kind
from ndt_loc.mapping.graph.pose_graph import Graph, Key
from ndt_loc.mapping.mapper import Mapper
from ndt_loc.mapping.parameters import MapperParameters
from ndt_loc.ndt.frame import Frame
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive, Robot, follow

STEREO_SETTINGS: dict[str, Any] = {
    "min_range": 0.3,
    "max_range": 4.0,
    "range_noise": 0.004,
}  # config/realsense.yaml


def ring(
    side: int, laps: int = 1, seed: int = 0, width: int = 320, robot: Robot | None = None
) -> Drive:
    """Round the outer rooms of a square building, and a little further. Every third room is
    furnished like the first."""
    seeds = 1 + np.arange(side * side)
    seeds[::3] = 1
    near, far = scenes.ROOM_SIZE / 2, scenes.ROOM_SIZE * (side - 0.5)
    lap = [(near, near), (far, near), (far, far), (near, far)]
    route = [*lap * laps, lap[0], (near + scenes.ROOM_SIZE, near)]
    scene = scenes.building(seeds.reshape(side, side).tolist())
    return Drive(scene, follow(route), seed, width, robot=robot or Robot())


def mapped(
    frames: Iterable[Frame],
    start: NdtMap | None = None,
    parameters: MapperParameters | None = None,
    **views: Any,
) -> Mapper:
    own = ViewParameters.create(**views)
    front_end, mapper = FrontEnd(own), Mapper(own, parameters or MapperParameters(), start)
    for frame in frames:
        mapper.add(front_end.process(frame))
    mapper.finish()
    return mapper


def compared(mapper: Mapper, truth: Trajectory) -> Comparison:
    stamps, poses = zip(*mapper.sensor_poses(), strict=True)
    return compare(Trajectory(stamps, poses), truth)


def true_misfits(mapper: Mapper, truth: Trajectory, kind: Kind) -> Array:
    """The squared residuals that edges have at the true poses, in their own standard deviations.
    An edge that holds six directions should average six."""
    graph = _at_the_truth(mapper, truth)
    return graph.misfits(key for key in graph.edges if key[2] is kind and key[0] != WORLD)


def false_loops(mapper: Mapper, truth: Trajectory) -> int:
    """Matches of two views, and recognized places, that are wrong by over 30 cm or 15° in a
    direction that they hold."""
    graph = _at_the_truth(mapper, truth)
    keys = [key for key in graph.edges if key[2] in (Kind.VIEW, Kind.PLACE) and key[0] != WORLD]
    far_off = np.array([_is_far_off(graph, key) for key in keys])
    return int(np.count_nonzero(far_off & (graph.misfits(keys) > 25)))


def false_matches(mapper: Mapper, truth: Trajectory) -> int:
    """Matches of two views that are wrong by over ten standard deviations, 30 cm or 15°."""
    graph = _at_the_truth(mapper, truth)
    keys = [key for key in graph.edges if key[2] is Kind.VIEW and key[0] != WORLD]
    far_off = [_is_far_off(graph, key) for key in keys]
    return int(np.count_nonzero((graph.misfits(keys) > 100) | far_off))


def _is_far_off(graph: Graph, key: Key) -> bool:
    edge = graph.edges[key]
    return not within(edge.T, between(graph.poses[edge.first], graph.poses[edge.second]), NOT_WRONG)


def _at_the_truth(mapper: Mapper, truth: Trajectory) -> Graph:
    graph = copy.deepcopy(mapper.atlas.graph)
    for node, keyframe in mapper.atlas.keyframes.items():
        graph.poses[node] = truth.at(keyframe.stamp)
    return graph
