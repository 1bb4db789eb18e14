"""Turning a sensor frame into a local NDT map."""

import math
from dataclasses import dataclass

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.points import valid_points
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.ndt.frame import DepthImage
from ndt_loc.ndt.from_cloud import is_one_view, map_of_cloud
from ndt_loc.ndt.map import NdtMap, build_map
from ndt_loc.ndt.sensor import SensorModel
from ndt_loc.ndt.surfaces import MIN_POINTS
from ndt_loc.parameters import Parameters, parameter

_LEAST_NOISE = 0.03  # of a depth, in cell sizes
_RIM = 0.9  # of max_range
_RIM_STEP, _RIM_STEPS = 0.02, 3  # of the range
_LEAST_IN_RANGE, _LEAST_FILLED = 0.3, 0.2  # shares of points, and of cells
_MOST_SHARED_CELLS = 1200  # a local map of this size is about 17 kB on the wire


@dataclass(frozen=True, kw_only=True)
class NoiseParameters(Parameters):
    range_noise: float = parameter(
        0.002,
        "The noise of a depth is this, times the square of its metres.",
        "m",
        (0, 1),
        lidar=0.0,
    )


@dataclass(frozen=True, kw_only=True)
class ViewParameters(NoiseParameters):
    cell_size: float = parameter(0.1, "Edge of a map cell.", "m", (0.005, 100), lidar=0.5)
    min_range: float = parameter(0.2, "Nearer points are dropped.", "m", (0, 1000), lidar=0.5)
    max_range: float = parameter(5.0, "Farther points are dropped.", "m", (0.1, 1e4), lidar=80.0)
    max_points: int = parameter(
        35_000, "A frame is thinned to about this many points.", bounds=(1000, 10**8), lidar=70_000
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_range >= self.max_range:
            raise InputError("parameter min_range must be below max_range")

    @property
    def sensor(self) -> SensorModel:
        return SensorModel(self.range_noise, _LEAST_NOISE * self.cell_size, self.max_range)


def points_of(data: DepthImage | Array, parameters: ViewParameters, reach: float = 1.0) -> Array:
    """Out to `reach` times the largest range."""
    p, farthest = parameters, reach * parameters.max_range
    if isinstance(data, DepthImage):
        stride = max(1, round(math.sqrt(data.pixels.size / p.max_points)))
        return data.camera.back_project(data.pixels, data.unit, stride, p.min_range, farthest)
    return valid_points(data, p.max_points, p.min_range, farthest)


def sampled_points(data: DepthImage | Array, count: int, max_range: float = 1e9) -> Array:
    """Of about `count` readings, those that are valid and no farther than this."""
    if isinstance(data, DepthImage):
        stride = max(1, int(math.sqrt(data.pixels.size / count)))
        return data.camera.back_project(data.pixels, data.unit, stride, max_range=max_range)
    points = valid_points(data, count)
    return points[np.einsum("ij,ij->i", points, points) < max_range**2]


def fine_view(
    data: DepthImage | Array, parameters: ViewParameters, points: Array | None = None
) -> NdtMap:
    """With half-size cells, which can be sorted into the map's grid without blurring it. It is
    made of all the data's points, or of some `points` of them."""
    points = points_of(data, parameters) if points is None else points
    fine = build_map(points, parameters.cell_size / 2, np.zeros(3))
    # Of a wall just beyond the limit, only the points that noise brought nearer are left.
    means, limit = fine.cells.means, _RIM * parameters.max_range
    image = isinstance(data, DepthImage)
    depths = means[:, 2] if image else np.sqrt(np.einsum("ij,ij->i", means, means))
    inside = depths < limit
    if inside.all():
        return fine
    beyond = VoxelTable(_RIM_STEP * limit)
    beyond.insert(means[~inside])
    # Nor may the front of a rough surface stay without its back.
    front = limit * (1 - 2 * _RIM_STEP) / (1 + _RIM_STEPS * _RIM_STEP)
    rim = np.flatnonzero(inside & (depths > front))
    behind = means[rim] * (1 + _RIM_STEP * np.arange(_RIM_STEPS))[:, None, None]
    inside[rim] = (beyond.find(behind.reshape(-1, 3)).reshape(_RIM_STEPS, -1) < 0).all(axis=0)
    return NdtMap(fine.cells.take(inside.nonzero()[0]), fine.cell_size, fine.viewpoint)


def shared_view(fine: NdtMap) -> NdtMap:
    """What localizers get: fine cells for a close-up, else cells of the map's size."""
    view = fine if len(fine) <= _MOST_SHARED_CELLS else fine.coarsen(2 * fine.cell_size)
    cells = view.cells.take(np.flatnonzero(view.cells.counts >= MIN_POINTS))
    return NdtMap(cells, view.cell_size, view.viewpoint)


def view_of_cloud(points: Array, parameters: ViewParameters) -> NdtMap:
    """Like `fine_view`, for a caller's cloud, which may be sparse or not in its sensor's frame."""
    size, everything = parameters.cell_size / 2, valid_points(points, parameters.max_points)
    in_range = points_of(everything, parameters)
    if len(in_range) < _LEAST_IN_RANGE * len(everything):
        return map_of_cloud(everything, 2 * size)
    view = build_map(in_range, size, np.zeros(3))
    if np.count_nonzero(view.cells.counts >= MIN_POINTS) < _LEAST_FILLED * len(view):
        view = view.coarsen(2 * size)
    return view if is_one_view(view) else map_of_cloud(in_range, view.cell_size)
