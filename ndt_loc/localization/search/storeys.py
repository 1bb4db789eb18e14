"""The floors of a map, and the complete search of all of them."""

import math
from collections.abc import Generator
from functools import cached_property

import numpy as np

from ndt_loc.features.planes import largest_planes
from ndt_loc.geometry.transforms import inverse, move_pose_about, transform_points, translation
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import cross, dot, norm, scale
from ndt_loc.jit import kernel
from ndt_loc.localization.search.level_search import LevelSearch, Sketch, level_searches
from ndt_loc.ndt.ground import Ground, storeys_of
from ndt_loc.ndt.map import NdtMap

_LEAST_FLOOR_SHARE = 0.03  # of a map's cells, if its z axis is up
_UP = np.array([0.0, 0.0, 1.0])


class Storeys:
    """A hand-held camera's map has no axis that is up. Its largest plane then serves as a floor."""

    def __init__(self, ndt: NdtMap) -> None:
        self._T_level_map, self._floors = np.eye(4), storeys_of(ndt)
        floor_cells = sum(floor.area for floor in self._floors) / ndt.cell_size**2
        self.is_upright = floor_cells > _LEAST_FLOOR_SHARE * len(ndt.surfaces.means)
        self._ndt = self._levelled = ndt
        self._last_normal = np.full(3, np.inf), _UP
        if not self.is_upright and (planes := largest_planes(ndt.surfaces, 1)):
            self._T_level_map = planes[0]
            self._levelled = NdtMap(ndt.cells.transformed(planes[0]), ndt.cell_size)
            self._floors = storeys_of(self._levelled)

    def __len__(self) -> int:
        return len(self._floors) if self.is_upright else 1

    @cached_property
    def searches(self) -> list[LevelSearch]:
        """Empty if the map has no floor."""
        space, means = self._ndt.free_space, self._levelled.surfaces.means
        free = transform_points(self._T_level_map, space.centres() if space else np.empty((0, 3)))
        size = self._ndt.cell_size
        return [one for floor in self._floors for one in level_searches(floor, means, free, size)]

    def search(self, sketch: Sketch, share: float, limit: int) -> Generator[None, None, Array]:
        """The poses of the sketch's frame that gain at least this share of the best gain, best
        first."""
        found = [(np.empty((0, 4, 4)), np.empty(0))]
        for storey in self.searches:
            found.append((yield from storey.search(sketch, share, limit)))
        poses, gains = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(-gains, kind="stable")
        order = order[gains[order] >= share * gains.max(initial=0)]
        return inverse(self._T_level_map) @ poses[order[:limit]]

    def above_floor(self, T_map_base: Array) -> Array:
        """The pose in a level frame on the floor beneath it."""
        T = self._T_level_map @ T_map_base
        T[:3, 3] = 0.0, 0.0, self._floor_under(T[:3, 3])[1] if self._floors else 0.0
        return T

    def above_and_below(self, T_map_base: Array) -> list[Array]:
        """The same pose on each other storey that has floor there."""
        if len(self) < 2:
            return []
        position = T_map_base[:3, 3]
        own, height = self._floor_under(position)
        rises = [
            (floor, np.array([0.0, 0.0, height - floor.heights_above(position[None])[0]]))
            for floor in self._floors
            if floor is not own
        ]
        return [
            translation(rise) @ T_map_base
            for floor, rise in rises
            if floor.is_beneath((position + rise)[None])[0]
        ]

    def height_above_floor(self, z: float) -> float:
        """Of a height in the map, above the nearest storey's usual floor."""
        return min((z - floor.height for floor in self._floors), key=abs)

    def normal_under(self, position: Array) -> Array:
        """Of the floor, in a map whose z axis is up."""
        if (
            self.is_upright
            and np.abs(position - self._last_normal[0]).max() > 2 * self._ndt.cell_size
        ):
            floor = self._floor_under(position)[0] if self._floors[1:] else self._floors[0]
            self._last_normal = position.copy(), floor.normal_at(position)
        return self._last_normal[1]

    def _floor_under(self, position: Array) -> tuple[Ground, float]:
        """That floor, and the height above it."""
        heights = [floor.heights_above(position[None])[0] for floor in self._floors]
        near = (
            [floor.is_beneath(position[None])[0] for floor in self._floors]
            if heights[1:]
            else [True]
        )
        below = np.array(heights) < -5 * self._ndt.cell_size
        chosen = np.lexsort((np.abs(heights), np.logical_not(near), below))[0]
        return self._floors[chosen], float(heights[chosen])


@kernel
def stood_on(T: Array, normal: Array, pivot: Array) -> Array:
    """The pose, tilted about a point of its own frame until its z axis is the normal."""
    own, wanted = (T[0, 2], T[1, 2], T[2, 2]), (normal[0], normal[1], normal[2])
    axis = cross(own, wanted)
    turn = scale(axis, math.atan2(norm(axis), dot(own, wanted)) / (norm(axis) + 1e-15))
    tilted = np.empty((4, 4))
    move_pose_about(T, (pivot[0], pivot[1], pivot[2]), np.array((0.0, 0.0, 0.0) + turn), tilted)
    return tilted
