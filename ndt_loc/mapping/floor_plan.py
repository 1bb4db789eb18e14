"""The map from above, as the 2D grid that a planner needs. The map's z axis must point up."""

import itertools
from typing import NamedTuple

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.limits import MAX_PIXELS, check_size
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import MIN_POINTS

FREE, OCCUPIED, UNKNOWN = 0, 100, -1
_LEVEL_COSINE = 0.9
_FLOOR_SHARE = 0.25  # of the largest level surface, which may be a table or the ceiling


class FloorPlan(NamedTuple):
    pixels: Array  # int8 rows along y, from the origin
    resolution: float
    origin: Array  # the corner with the least x and y, on the floor


def floor_height(ndt: NdtMap) -> float:
    """That of the lowest large level surface."""
    surfaces = ndt.surfaces
    heights = surfaces.means[surfaces.flat & (np.abs(surfaces.normals[:, 2]) > _LEVEL_COSINE), 2]
    if len(heights) == 0:
        raise InputError("the map shows no floor: a floor plan needs a map whose z axis points up")
    layers, counts = np.unique(np.rint(heights / ndt.cell_size), return_counts=True)
    lowest = layers[counts >= _FLOOR_SHARE * counts.max()][0]
    return float(np.median(heights[np.abs(heights / ndt.cell_size - lowest) < 1.0]))


def floor_plan(ndt: NdtMap, parameters: FloorPlanParameters) -> FloorPlan:
    """A pixel is free if its floor was seen, or a ray passed over it, and nothing stands on it."""
    p, size, floor = parameters, ndt.cell_size, floor_height(ndt)
    means = ndt.cells.means[ndt.cells.counts >= MIN_POINTS]
    heights = means[:, 2] - floor
    free = [means[np.abs(heights) < p.min_obstacle_height, :2]]
    obstacles = means[(heights >= p.min_obstacle_height) & (heights <= p.max_obstacle_height), :2]
    if ndt.free_space:
        centres, quarter = ndt.free_space.centres(), ndt.free_space.voxel_size / 4
        passed = centres[
            (centres[:, 2] > floor) & (centres[:, 2] < floor + p.max_obstacle_height), :2
        ]
        free += [passed + offset for offset in itertools.product((-quarter, quarter), repeat=2)]
    places = [np.floor(points / size).astype(np.int64) for points in (np.vstack(free), obstacles)]
    low, high = np.vstack(places).min(axis=0) - 1, np.vstack(places).max(axis=0) + 2
    width, height = (high - low).tolist()
    check_size(width * height, MAX_PIXELS, "pixels of floor plan")
    pixels = np.full((height, width), UNKNOWN, np.int8)
    for marked, value in zip(places, (FREE, OCCUPIED), strict=True):
        pixels[marked[:, 1] - low[1], marked[:, 0] - low[0]] = value
    return FloorPlan(pixels, size, np.array([*(low * size), floor]))
