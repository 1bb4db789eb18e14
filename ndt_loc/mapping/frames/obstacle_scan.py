"""Depth frames as a laser scan of all that stands between the floor and the robot's height."""

import math

import numpy as np

from ndt_loc.geometry.transforms import inverse, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import vec_at
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.jit import kernel
from ndt_loc.mapping.frames.floor import floor_in
from ndt_loc.mapping.frames.front_end import View
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.ndt.distortion import NO_DISTORTION
from ndt_loc.ndt.patches import Patches, saw_past

BEAMS = 720  # all round, from straight behind
_LEAST_READINGS = 3  # readings that a beam must have, so that a stray one is no obstacle
_FLOOR_SLACK = 0.012  # of the range: sway and distortion lift a far floor
_FLOOR_TILT = math.radians(10)  # by which the mount may be off
_FLOOR_HEIGHTS = -0.06, 0.35  # by which a camera may be higher above the floor than above its base
# A camera sees neither close by nor to the side. Near obstacles are kept for so many metres and
# seconds after they have left the view, or a costmap would clear them just as the robot gets there.
_NEARBY, _MEMORY = 1.5, 10.0
_VOXEL, _SEEN_PAST = 0.03, 0.05  # m


@kernel
def nearest_in_beams(points: Array, rank: int) -> Array:
    """For each beam, the row of the point that is `rank`-th nearest in x and y; or -1."""
    ranges, rows = np.full((BEAMS, rank), np.inf), np.full((BEAMS, rank), -1)
    for i in range(len(points)):
        x, y, _ = vec_at(points, i)
        beam = round((math.atan2(y, x) + math.pi) * BEAMS / math.tau) % BEAMS
        squared, row = x * x + y * y, i
        for place in range(rank):
            if squared < ranges[beam, place]:
                squared, ranges[beam, place] = ranges[beam, place], squared
                row, rows[beam, place] = rows[beam, place], row
    return rows[:, rank - 1].copy()


@kernel
def _are_gone(patches: Patches, points: Array) -> Array:
    return np.array([saw_past(patches, vec_at(points, i), _SEEN_PAST) for i in range(len(points))])


class ObstacleScan:
    """Of all of a robot's cameras, about the origin of its base."""

    def __init__(self) -> None:
        self._floors: dict[str, Array] = {}  # by camera: its last plane, in that camera's frame
        self._kept, self._seen_at = np.empty((0, 3)), np.empty(0)  # in the odometry's frame

    def ranges(self, view: View, heights: FloorPlanParameters) -> Array:
        """Infinite where the view shows no obstacle, and NaN where nothing is seen."""
        stamp, _, T_odom_base, mount, _ = view.observation
        points, plane = view.points, self._floor(view, mount)
        above = points @ plane[:3] + plane[3]
        lowest = heights.min_obstacle_height + _FLOOR_SLACK * np.abs(points).max(axis=1)
        placed = transform_points(mount, points)
        obstacles = placed[(above > lowest) & (above < heights.max_obstacle_height)]
        nearest = nearest_in_beams(obstacles, _LEAST_READINGS)
        found = obstacles[nearest[nearest >= 0]]
        self._remember(transform_points(T_odom_base, found), stamp, T_odom_base @ mount, view)
        found = np.concatenate([found, transform_points(inverse(T_odom_base), self._kept)])
        ranges = np.where(nearest_in_beams(placed[::3].copy(), 1) >= 0, np.inf, np.nan)
        nearest = nearest_in_beams(found, 1)
        ranges[nearest >= 0] = np.hypot(*found[nearest[nearest >= 0], :2].T)
        return ranges

    def _floor(self, view: View, mount: Array) -> Array:
        """As it is seen, since a degree of tilt would make a wall of it. A table is too high."""
        seen, camera = (
            floor_in(view.patches, NO_DISTORTION, mount[2, :3], _FLOOR_TILT),
            view.frame.sensor,
        )
        if seen is not None and _FLOOR_HEIGHTS[0] < seen[3] - mount[2, 3] < _FLOOR_HEIGHTS[1]:
            self._floors[camera] = seen
        known = self._floors.get(camera, mount[2])
        return known if known[:3] @ mount[2, :3] > math.cos(_FLOOR_TILT) else mount[2]

    def _remember(self, new: Array, stamp: float, T_odom_sensor: Array, view: View) -> None:
        gone = _are_gone(view.patches, transform_points(inverse(T_odom_sensor), self._kept))
        stays = ~gone & (np.abs(stamp - self._seen_at) < _MEMORY)
        places = np.concatenate([new, self._kept[stays]])
        stamps = np.concatenate([np.full(len(new), stamp), self._seen_at[stays]])
        near = np.flatnonzero(np.hypot(*(places - T_odom_sensor[:3, 3])[:, :2].T) < _NEARBY)
        newest = near[np.unique(VoxelTable(_VOXEL).insert(places[near]), return_index=True)[1]]
        self._kept, self._seen_at = places[newest], stamps[newest]
