"""Noticing the parts of the robot that its camera sees: they stay in place as it moves."""

import itertools

import numpy as np

from ndt_loc.geometry.components import component_labels
from ndt_loc.geometry.transforms import between, pose_distance, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.ndt.frame import Frame
from ndt_loc.ndt.views import sampled_points

_VOXEL = 0.04  # m, as are the following
_REACH = 1.2  # from the camera
_FLOOR = 0.05, 0.1  # what is lower than this, plus this share of its range, may be floor
_GAP = 0.12  # between readings of one surface that is seen edge-on
_LANE = 0.12  # half the width of the narrowest robot
_LOOK_EVERY = 0.04  # m or rad
# A thing that stays put over this much travel, in the robot's own way, is no obstacle: that would
# have come nearer. Off to the side it may be a wall, until it has stayed through a turn as well.
_TRAVEL, _TURN = 0.2, 0.8
_MISSES = 3  # looks in a row, after which a voxel is empty
_WHOLE = 0.97  # share of a thing that must have stayed: of a table ahead, all does but its ends
_LEAST_POINTS = 10  # of a part of the robot
_SAMPLES = 5000  # points of a frame
_MOST_VOXELS = 50_000  # that are watched; this bounds the memory
_AROUND = _VOXEL * np.array(list(itertools.product((-1, 0, 1), repeat=3)))


class OwnBody:
    """As one camera sees it. A floor stays in place too, and is never taken for the robot."""

    def __init__(self) -> None:
        self._odometry: Array | None = None
        self._moved = np.zeros(2)  # all travel and all turning so far
        self._mask = VoxelTable(_VOXEL)
        self.places = np.empty((0, 3))  # in the base's frame
        self._start_again()

    def watch(self, frame: Frame) -> None:
        assert frame.T_odom_base is not None
        if self._odometry is not None:
            step = pose_distance(np.eye(4), between(self._odometry, frame.T_odom_base))
            if max(step) < _LOOK_EVERY:
                return
            self._moved += np.minimum(step, 0.5 * _TRAVEL)  # a jump of odometry proves nothing
        self._odometry, mount = frame.T_odom_base, frame.T_base_sensor
        near = sampled_points(frame.data, _SAMPLES, _REACH)
        if len(near) or len(self._since):
            placed, ranges = transform_points(mount, near), np.linalg.norm(near, axis=1)
            above = (placed[:, 2] > _FLOOR[0] + _FLOOR[1] * ranges) & (ranges < _REACH)
            self._note(placed[above])
            self._find(mount)

    def removed_from(self, points: Array, T_base_sensor: Array) -> Array:
        if len(self.places) == 0:
            return points
        return points[self._mask.find(transform_points(T_base_sensor, points)) < 0]

    def _start_again(self) -> None:
        self._voxels = VoxelTable(_VOXEL)
        self._since, self._misses = np.empty((0, 2)), np.empty(0, np.int64)
        self._is_body = np.empty(0, bool)
        self._counts = np.empty(0, np.int64)  # of points, when it last had any

    def _note(self, points: Array) -> None:
        """Each voxel keeps how far the robot had moved when it was last found empty."""
        if len(self._voxels) > _MOST_VOXELS or not (len(points) or (self._misses < _MISSES).any()):
            self._start_again()
        seen = self._voxels.insert(points)
        new = len(self._voxels) - len(self._misses)
        self._misses = np.concatenate([self._misses, np.full(new, _MISSES)])
        self._since = np.concatenate([self._since, np.zeros((new, 2))])
        self._since[seen[self._misses[seen] >= _MISSES]] = self._moved
        self._misses += 1
        self._misses[seen] = 0
        self._is_body = np.append(self._is_body, np.zeros(new, bool)) & (self._misses < _MISSES)
        counts = np.bincount(seen, minlength=len(self._misses))
        self._counts = np.where(counts > 0, counts, np.pad(self._counts, (0, new)))

    def _find(self, mount: Array) -> None:
        rows, centres = np.flatnonzero(self._misses < 2 * _MISSES), self._voxels.centres()
        places, counts, (travel, turn) = (
            centres[rows],
            self._counts[rows],
            (self._moved - self._since[rows]).T,
        )
        stayed = (travel >= _TRAVEL) & (self._misses[rows] == 0)
        in_the_way = (np.abs(places[:, 1]) < _LANE) & (places[:, 2] < mount[2, 3])
        if (telling := stayed & (in_the_way | (turn >= _TURN)) & ~self._is_body[rows]).any():
            things, at_the_rim = (
                _things(places),
                np.linalg.norm(places - mount[:3, 3], axis=1) > _REACH - _GAP,
            )
            total, kept, told, cut_off = (
                np.bincount(things, counts * mark) for mark in (1, stayed, telling, at_the_rim)
            )
            is_whole = (kept >= np.maximum(_WHOLE * total, _LEAST_POINTS)) & (cut_off == 0)
            self._is_body[rows[(is_whole & (told > 0))[things]]] = True
        if not np.array_equal(centres[self._is_body], self.places):
            self.places = centres[self._is_body]
            self._mask = body_mask(self.places)


def body_mask(places: Array) -> VoxelTable:
    mask = VoxelTable(_VOXEL)
    mask.insert((places[:, None] + _AROUND).reshape(-1, 3))
    return mask


def _things(centres: Array) -> Array:
    """A number for each voxel, which those that lie close together have in common."""
    table = VoxelTable(_GAP)
    rows, neighbours = table.insert(centres), table.around()
    own, column = np.nonzero(neighbours >= 0)
    return component_labels(own, neighbours[own, column], len(neighbours))[rows]
