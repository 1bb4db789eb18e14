"""Fusing views at known poses into one map, and removing what has moved away."""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import inverse, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import (
    add,
    cross,
    norm,
    rotate,
    rotation_of,
    scale,
    translation_of,
    unit,
    vec_at,
)
from ndt_loc.jit import kernel
from ndt_loc.ndt.cells import CellGrid
from ndt_loc.ndt.distortion import NO_DISTORTION, distortion_tile, undistort, undistorted
from ndt_loc.ndt.free_space import FreeSpace, free_ends
from ndt_loc.ndt.ghosts import find_ghosts
from ndt_loc.ndt.map import NdtMap, rounded
from ndt_loc.ndt.patches import Patches, row_towards, saw_past
from ndt_loc.ndt.sensor import SensorModel, depth_noise
from ndt_loc.ndt.surfaces import MIN_POINTS
from ndt_loc.ndt.survey import Survey
from ndt_loc.ndt.tiles import on_face

MOST_TRUST = 4  # so many views in a row that see through a cell remove even an old one
_FREE_VOXEL_CELLS = 2  # the side of a voxel of free space, in cell sizes
_NEARBY_SLACK_CELLS = 10  # cell sizes beyond the sensor's range
_MARGIN_CELLS, _ASIDE_CELLS = 0.5, 0.25  # by which a view must see past a cell, and past its sides
_MARGIN_SHARE = 0.03  # ... plus this share of the range, as no pose is exact
_USUAL_RANGE = 0.4  # of the largest, at which a map that does not say is taken to have been seen
# Of a point's noise, what all its neighbours share. Their spread does not show it, but the cell's
# thickness must, or a wall that was seen only from afar would claim to be exact.
_UNSEEN_ERROR = 0.6
_LEVEL_CELLS = 0.15  # the spread in height of a cell that is floor, in cell sizes
_POSE_NOISE = 0.002  # rad


class PlacedView(NamedTuple):
    patches: Patches
    samples: Array
    pose: Array  # T_map_sensor
    distortion: Array = NO_DISTORTION
    sensor: SensorModel | None = None  # if it is not the builder's
    floor: float | None = None  # the height of a wheeled base


@kernel
def _weights(points: Array, sensor: SensorModel) -> Array:
    weights = np.empty(len(points))
    for i in range(len(points)):
        depth = 1.0 / on_face(vec_at(points, i))[3]
        weights[i] = 1.0 / (depth_noise(sensor, depth) ** 2 + (_POSE_NOISE * depth) ** 2)
    return weights


@kernel
def _seen_past(
    patches: Patches,
    distortion: Array,
    means: Array,
    T_sensor_map: Array,
    cell_size: float,
    reach: float,
) -> Array:
    R, t = rotation_of(T_sensor_map), translation_of(T_sensor_map)
    passed = np.zeros(len(means), np.bool_)
    for i in range(len(means)):
        point = add(rotate(R, vec_at(means, i)), t)
        margin = _MARGIN_CELLS * cell_size + _MARGIN_SHARE * norm(point)
        if norm(point) < reach and saw_past(patches, point, margin):
            point = undistorted(point, -distortion[distortion_tile(point)])
            across = scale(unit(cross(point, (0.1, 1.0, 0.2))), _ASIDE_CELLS * cell_size)
            other = cross(unit(point), across)
            passed[i] = True
            for aside in (across, other, scale(across, -1.0), scale(other, -1.0)):
                beside = add(point, aside)
                passed[i] &= row_towards(patches, beside)[0] < 0 or saw_past(
                    patches, beside, margin
                )
    return passed


class MapBuilder:
    """A point weighs by the inverse of its variance, so near views overrule far ones. Time per view
    and memory depend on the space covered, not on the number of views."""

    def __init__(self, cell_size: float, sensor: SensorModel) -> None:
        self.cell_size, self._sensor = cell_size, sensor
        self._grid = CellGrid(cell_size)  # whose counts are weights
        self._free = FreeSpace(_FREE_VOXEL_CELLS * cell_size)
        # Per voxel: points; and views that saw it, less views that saw past it.
        self._counts, self._trust = np.zeros(0), np.zeros(0, np.int8)
        self._nearby, self._nearby_ball = np.zeros(0, np.int64), (np.zeros(3), -1.0)
        self._survey, self._given, self._known = Survey(), 0, 0

    def add_map(self, ndt: NdtMap) -> None:
        """A map to be continued, before any view."""
        noise, counts = ndt.survey.noise, ndt.cells.counts
        if noise is None:
            usual = np.array([[0.0, 0.0, _USUAL_RANGE * self._sensor.max_range]])
            noise = _weights(usual, self._sensor) ** -0.5
        voxels = self._noted(self._grid.add_cells(ndt.cells._replace(counts=counts / noise**2)))
        self._counts += np.bincount(voxels, counts, len(self._counts))
        self._trust[voxels], self._survey, self._given = (
            MOST_TRUST,
            ndt.survey,
            len(self._grid.voxels),
        )
        if ndt.free_space:
            self._free.add_points(ndt.free_space.centres())

    def add_view(self, view: PlacedView, weight: int = 1) -> None:
        """`weight` is the trust that a cell loses if this view sees past it."""
        points = undistort(view.samples, view.distortion)
        if len(points) == 0:
            return
        origin, placed = view.pose[:3, 3].copy(), transform_points(view.pose, points)
        sensor = view.sensor or self._sensor
        weights = _weights(points, sensor)
        seen = self._noted(self._grid.add_weighted(placed, weights, origin, _UNSEEN_ERROR**2))
        np.add.at(self._counts, seen, 1.0)
        trust = np.minimum(self._trust[seen] + 1, MOST_TRUST)
        self._trust[seen] = 0  # a voxel that this view saw is not one that it saw past
        self.clear_seen_past(view, weight)
        self._trust[seen] = trust
        ends = free_ends(view.patches, sensor.max_range)
        self._free.add_rays(origin, transform_points(view.pose, ends))

    def clear_seen_past(self, view: PlacedView, weight: int, up_to_trust: int = MOST_TRUST) -> None:
        """Voxels that a view saw past lose trust, and go with the last of it."""
        voxels = self._voxels_near(view.pose[:3, 3])
        trust = self._trust[voxels]
        voxels = voxels[(trust > 0) & (trust <= up_to_trust)]
        means, T, reach = self._grid.means(voxels), inverse(view.pose), self._sensor.max_range
        passed = voxels[_seen_past(view.patches, view.distortion, means, T, self.cell_size, reach)]
        if view.floor is not None and len(passed):
            # A floor does not go. Where it is grazed it gives no reading, and seems to have gone.
            cells = self._grid.cells(passed)
            is_level = cells.scatters[:, 5] < (_LEVEL_CELLS * self.cell_size) ** 2
            passed = passed[
                ~is_level | (np.abs(cells.means[:, 2] - view.floor) > 0.4 * self.cell_size)
            ]
        self._trust[passed] = np.maximum(self._trust[passed] - weight, 0)
        gone = passed[self._trust[passed] == 0]
        self._grid.clear(gone)
        self._counts[gone] = 0.0

    def map(self, survey: Survey | None = None) -> NdtMap:
        voxels = self._grid.occupied()
        cells, counts = self._grid.cells(voxels), self._counts[voxels]
        noise, rows = np.sqrt(counts / cells.counts), np.full(len(self._counts), -1, np.int32)
        rows[voxels] = np.arange(len(voxels))
        ghosts = find_ghosts(cells, noise, rows, self._grid.voxels.table, self.cell_size)
        # So few points this noisy do not even say which voxel the surface is in.
        ghosts |= (counts < MIN_POINTS) & (noise > 0.2 * self.cell_size) & (voxels >= self._given)
        kept = np.flatnonzero(~ghosts)
        cells = cells._replace(counts=counts).take(kept)
        survey = (survey or Survey()).joined(self._survey)._replace(noise=noise[kept])
        free = self._free.without(cells.means)
        return rounded(NdtMap(cells, self.cell_size, free_space=free, survey=survey))

    def _noted(self, voxels: Array) -> Array:
        """Make room for the voxels that are new."""
        known, size = self._known, len(self._grid.voxels)
        if size > len(self._trust):
            extra = size // 2 + size - len(self._trust)
            self._trust, self._counts = (
                np.pad(self._trust, (0, extra)),
                np.pad(self._counts, (0, extra)),
            )
        self._nearby, self._known = np.concatenate([self._nearby, np.arange(known, size)]), size
        return voxels

    def _voxels_near(self, viewpoint: Array) -> Array:
        """Those in the sensor's range. The whole map is searched only after some travel."""
        centre, radius = self._nearby_ball
        if np.linalg.norm(viewpoint - centre) + self._sensor.max_range > radius:
            radius = self._sensor.max_range + _NEARBY_SLACK_CELLS * self.cell_size
            self._nearby_ball = viewpoint.copy(), radius
            self._nearby = self._grid.voxels.within(*self._nearby_ball)
        return self._nearby
