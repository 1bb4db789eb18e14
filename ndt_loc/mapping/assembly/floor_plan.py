"""The map from above, as the 2D grid that a planner needs. The map's z axis must point up."""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel
from ndt_loc.limits import MAX_PIXELS, check_size
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.ndt.ground import Ground
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.strays import without_strays
from ndt_loc.ndt.surfaces import MIN_POINTS

FREE, OCCUPIED, UNKNOWN = 0, 100, -1
_USUAL_RESOLUTION = 0.05  # m, as Nav2's costmaps have
_OBSTACLE_SIGMAS = 1.3  # of a cell's spread; points that fill a cell evenly end at 1.7
_ROUTE_RADIUS = 0.08  # m, which any robot fills


class FloorPlan(NamedTuple):
    pixels: Array  # int8 rows along y, from the origin
    resolution: float
    origin: Array  # the corner with the least x and y, on the floor


@kernel
def _paint(pixels: Array, centres: Array, spreads: Array, value: int) -> None:
    """Rectangles, in pixels. Each spread holds xx, xy and yy, whose roots are the half sides."""
    for i in range(len(centres)):
        xx, xy, yy = spreads[i, 0], spreads[i, 1], spreads[i, 2]
        angle, gap = 0.5 * math.atan2(2 * xy, xx - yy), math.hypot(0.5 * (xx - yy), xy)
        length, width = math.sqrt(0.5 * (xx + yy) + gap), math.sqrt(max(0.5 * (xx + yy) - gap, 0.0))
        cos, sin = math.cos(angle), math.sin(angle)
        along, across = math.ceil(1.5 * length), math.ceil(1.5 * width)
        for j in range(-along, along + 1):
            for k in range(-across, across + 1):
                a, b = j * length / max(along, 1), k * width / max(across, 1)
                column, row = (
                    int(centres[i, 0] + a * cos - b * sin),
                    int(centres[i, 1] + a * sin + b * cos),
                )
                if 0 <= row < pixels.shape[0] and 0 <= column < pixels.shape[1]:
                    pixels[row, column] = value


def floor_plan(ndt: NdtMap, parameters: FloorPlanParameters) -> FloorPlan:
    """A pixel is free if its floor was seen or a ray passed low over it, and nothing stands on it;
    or if the robot drove there."""
    ndt = without_strays(ndt, "2D grid")
    p, ground, cells = parameters, Ground(ndt), ndt.shaped_cells
    solid = cells.counts >= MIN_POINTS
    means, spreads = cells.means[solid], cells.scatters[:, [0, 1, 3]][solid]
    heights = ground.heights_above(means)
    on_floor = np.abs(heights) < p.min_obstacle_height
    in_the_way = (heights >= p.min_obstacle_height) & (heights <= p.max_obstacle_height)

    def squares(centres: Array, half_side: float, value: int) -> tuple[Array, Array, int]:
        return centres, np.tile([half_side**2, 0.0, half_side**2], (len(centres), 1)), value

    layers = [(means[on_floor], 3 * spreads[on_floor], FREE)]
    if ndt.free_space:
        centres = ndt.free_space.centres()
        heights = ground.heights_above(centres)
        low = (heights > 0) & (heights < 0.5 * (p.min_obstacle_height + p.max_obstacle_height))
        layers.append(squares(centres[low], 0.49 * ndt.free_space.voxel_size, FREE))
    layers += [
        (means[in_the_way], _OBSTACLE_SIGMAS**2 * spreads[in_the_way], OCCUPIED),
        squares(ground.edges[ground.drops > p.min_obstacle_height], 0.5 * ndt.cell_size, OCCUPIED),
        squares(ndt.survey.route, _ROUTE_RADIUS, FREE),
    ]
    places = np.concatenate([centres[:, :2] for centres, *_ in layers])
    low, high = places.min(axis=0) - 2 * ndt.cell_size, places.max(axis=0) + 2 * ndt.cell_size
    size = p.grid_resolution or max(_USUAL_RESOLUTION, ndt.cell_size / 2)
    if not p.grid_resolution and np.prod((high - low) / size) > MAX_PIXELS / 4:
        size *= 2
    origin = np.floor(low / size) * size
    width, height = np.ceil((high - origin) / size).astype(int).tolist()
    check_size(width * height, MAX_PIXELS, "pixels of floor plan")
    pixels = np.full((height, width), UNKNOWN, np.int8)
    for centres, spreads, value in layers:
        _paint(
            pixels, (centres[:, :2] - origin) / size, np.ascontiguousarray(spreads) / size**2, value
        )
    return FloorPlan(pixels, size, np.array([*origin, ground.height]))
