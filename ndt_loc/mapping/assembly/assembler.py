"""The NDT map of the keyframes, at their poses of the moment."""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import pose_distance, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.mapping.assembly.builder import MapBuilder, PlacedView
from ndt_loc.mapping.keyframes.keyframe import Keyframe
from ndt_loc.memory import release_free_memory
from ndt_loc.motion.unknowns import Estimate
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.sensor import SensorModel
from ndt_loc.ndt.survey import Survey

_KEYFRAME_WEIGHT = 2  # of trust: a keyframe stands for the frames around it
_IN_PASSING = 3  # a cell with no more trust than this goes if any view saw past it
_TIDY_EVERY = 100  # views
_MOST_SHIFT = 0.4  # cell sizes that a keyframe may have moved since it was fused


class Layout(NamedTuple):
    """All that a map is made from. Nothing in it changes, so any thread may use it."""

    keyframes: list[tuple[Keyframe, Array]]  # oldest first, with T_map_sensor
    estimate: Estimate
    calibration: Calibration | None


class Assembler:
    """Call it from one thread at a time."""

    def __init__(self, cell_size: float, sensor: SensorModel, start: NdtMap | None) -> None:
        self._cell_size, self._sensor, self._start = cell_size, sensor, start
        self._builder: MapBuilder | None = None
        self._fused: dict[int, Array] = {}

    def map(self, layout: Layout, afresh: bool) -> NdtMap:
        """Unless `afresh`, only the new keyframes are fused, if the others have hardly moved."""
        if self._start is not None and not layout.keyframes:
            return self._start
        builder, self._builder = self._builder, None  # an error must leave no half-made one
        if (
            builder is None
            or afresh
            or any(self._has_moved(*placed) for placed in layout.keyframes)
        ):
            builder, self._fused = MapBuilder(self._cell_size, self._sensor), {}
            if self._start is not None:
                builder.add_map(self._start)
        new = [
            (keyframe, T) for keyframe, T in layout.keyframes if keyframe.number not in self._fused
        ]
        views = [
            PlacedView(
                own.patches,
                own.samples_of_the_world(),
                T,
                layout.estimate.of_camera(own.camera).distortion,
            )
            for own, T in new
        ]
        # Later views clear what has moved away, and any view what was seen only in passing.
        for count, view in enumerate(views, start=1):
            builder.add_view(view, _KEYFRAME_WEIGHT)
            if count % _TIDY_EVERY == 0:
                release_free_memory()
        for view in views:
            builder.clear_seen_past(view, _KEYFRAME_WEIGHT, _IN_PASSING)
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
