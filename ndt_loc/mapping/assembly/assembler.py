"""The NDT map of the keyframes, at their poses of the moment."""

import itertools
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import inverse, pose_distance, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.mapping.assembly.builder import MapBuilder, PlacedView
from ndt_loc.mapping.graph.robot import Robot
from ndt_loc.mapping.keyframes.keyframe import Keyframe
from ndt_loc.mapping.stored.graph import StoredGraph
from ndt_loc.memory import release_free_memory
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.sensor import SensorModel
from ndt_loc.ndt.survey import Survey

_KEYFRAME_WEIGHT = 2  # of trust: a keyframe stands for the frames around it
_IN_PASSING = 3  # a cell with no more trust than this goes if any view saw past it
_TIDY_EVERY = 100  # views
_MOST_SHIFT = 0.4  # cell sizes that a keyframe may have moved since it was fused
_NO_SAMPLES = np.empty((0, 3))


class Layout(NamedTuple):
    """All that a map is made from. Nothing in it changes, so any thread may use it."""

    keyframes: list[tuple[Keyframe, Array]]  # oldest first, with T_map_sensor
    left_out: list[Keyframe]  # that have no place
    robots: dict[int, Robot]  # by drive
    rigid: NdtMap | None  # cells that came with no keyframes
    calibration: Calibration | None


def layout_of(graph: StoredGraph, calibration: Calibration | None) -> Layout:
    entries = list(zip(graph.keyframes, graph.poses, graph.placed(), strict=True))
    placed = [(keyframe, pose) for keyframe, pose, is_placed in entries if is_placed]
    left_out = [keyframe for keyframe, _, is_placed in entries if not is_placed]
    return Layout(placed, left_out, graph.robots, graph.rigid, calibration)


class Assembler:
    """Call it from one thread at a time."""

    def __init__(self, cell_size: float, sensor: SensorModel) -> None:
        self._cell_size, self._sensor = cell_size, sensor
        self._builder: MapBuilder | None = None
        self._fused: dict[tuple[int, int], Array] = {}  # by drive and index

    def map(self, layout: Layout, afresh: bool) -> NdtMap:
        """Unless `afresh`, only the new keyframes are fused, if the others have hardly moved."""
        builder, self._builder = self._builder, None  # an error must leave no half-made one
        if (
            builder is None
            or afresh
            or any(self._has_moved(*one) for one in layout.keyframes)
            or any(own.number in self._fused for own in layout.left_out)
        ):
            builder, self._fused = MapBuilder(self._cell_size, self._sensor), {}
            if layout.rigid is not None:
                builder.add_map(layout.rigid)
        new = [(own, T) for own, T in layout.keyframes if own.number not in self._fused]
        for drive, placed in itertools.groupby(new, lambda one: one[0].drive):
            _fuse(builder, list(placed), layout.robots[drive])
        self._fused = {own.number: self._fused.get(own.number, T) for own, T in layout.keyframes}
        self._builder = None if afresh else builder
        return builder.map(Survey(self._route(layout), layout.calibration))

    def _has_moved(self, keyframe: Keyframe, pose: Array) -> bool:
        metres, radians = pose_distance(self._fused.get(keyframe.number, pose), pose)
        return metres + radians * keyframe.depth > _MOST_SHIFT * self._cell_size

    def _route(self, layout: Layout) -> Array:
        places = [transform_points(T, keyframe.route) for keyframe, T in layout.keyframes]
        route = np.concatenate([np.empty((0, 3)), *places])
        return route[np.unique(VoxelTable(self._cell_size / 4).insert(route), return_index=True)[1]]


def _fuse(builder: MapBuilder, placed: list[tuple[Keyframe, Array]], robot: Robot) -> None:
    """Later views clear what has moved away, and any of the drive what it saw only in passing."""
    views = []
    for own, T in placed:
        floor = float((T @ inverse(robot.mount(own)))[2, 3]) if own.wheeled else None
        views.append(
            PlacedView(own.patches, _NO_SAMPLES, T, robot.distortion(own), robot.sensor, floor)
        )
    for count, (view, (keyframe, _)) in enumerate(zip(views, placed, strict=True), start=1):
        builder.add_view(view._replace(samples=robot.samples(keyframe)), _KEYFRAME_WEIGHT)
        if count % _TIDY_EVERY == 0:
            release_free_memory()
    for view in views:
        builder.clear_seen_past(view, _KEYFRAME_WEIGHT, _IN_PASSING)
