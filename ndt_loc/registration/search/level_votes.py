"""Poses from matches between two level maps, where one match of upright surfaces fixes a pose."""

import math

import numpy as np

from ndt_loc.geometry.types import Array, f32
from ndt_loc.jit import kernel, subroutine
from ndt_loc.registration.search.matching import Matches

_TURN_NOISE = 0.1  # rad, of the heading that one match gives
_SAME_TURN = f32(math.cos(0.25))


@subroutine
def _mark_agreeing(rows: Array, pose: Array, tolerance: float, swing: float, marks: Array) -> float:
    """`pose` is cos, sin, x and y. Its turn may be off by `swing`, about the point that follows.
    Returns the matches' votes: the geometric mean of how many hold the pose in its best and in its
    worst direction, since any two long walls agree."""
    cos, sin, x, y, pivot_x, pivot_y = pose[0], pose[1], pose[2], pose[3], pose[4], pose[5]
    count = facing_x = facing_y = f32(0.0)
    for i in range(rows.shape[1]):
        gap_x = cos * rows[0, i] - sin * rows[1, i] + x - rows[2, i]
        gap_y = sin * rows[0, i] + cos * rows[1, i] + y - rows[3, i]
        lever = (rows[0, i] - pivot_x) ** 2 + (rows[1, i] - pivot_y) ** 2
        is_near = gap_x * gap_x + gap_y * gap_y < tolerance * tolerance + swing * swing * lever
        marks[i] = is_near & (cos * rows[4, i] + sin * rows[5, i] > _SAME_TURN)
        count += f32(marks[i])
        facing_x += f32(marks[i]) * rows[6, i]
        facing_y += f32(marks[i]) * rows[7, i]
    alike = math.hypot(facing_x, facing_y)
    return 0.5 * math.sqrt((count + alike) * (count - alike + 2.0))


@subroutine
def _fit(rows: Array, marks: Array, pose: Array) -> None:
    """By least squares over the marked matches: their places, and their normals at unit length."""
    centre, count = np.zeros(4), 1e-9
    for i in range(rows.shape[1]):
        if marks[i]:
            count += 1.0
            for k in range(4):
                centre[k] += rows[k, i]
    for k in range(4):
        centre[k] /= count
    along, across = 1e-9, 0.0
    for i in range(rows.shape[1]):
        if marks[i]:
            a, b = rows[0, i] - centre[0], rows[1, i] - centre[1]
            c, d = rows[2, i] - centre[2], rows[3, i] - centre[3]
            along += a * c + b * d + rows[4, i]
            across += a * d - b * c + rows[5, i]
    cos, sin = along / math.hypot(along, across), across / math.hypot(along, across)
    pose[0], pose[1], pose[4], pose[5] = cos, sin, centre[0], centre[1]
    pose[2] = centre[2] - cos * centre[0] + sin * centre[1]
    pose[3] = centre[3] - sin * centre[0] - cos * centre[1]


@kernel
def vote(rows: Array, tolerance: float, limit: int) -> tuple[Array, Array]:
    """`rows` hold each match's x and y in both maps, then the cosine and sine of its turn, and of
    twice its normal's heading. Returns up to `limit` poses and their votes."""
    count, pose = rows.shape[1], np.zeros(6, f32)
    marks, votes = np.zeros(count, np.uint8), np.zeros(count)
    seeds = np.zeros((count, 6), f32)
    for i in range(count):
        cos, sin = rows[4, i], rows[5, i]
        seeds[i, 0], seeds[i, 1], seeds[i, 4], seeds[i, 5] = cos, sin, rows[0, i], rows[1, i]
        seeds[i, 2] = rows[2, i] - cos * rows[0, i] + sin * rows[1, i]
        seeds[i, 3] = rows[3, i] - sin * rows[0, i] - cos * rows[1, i]
        votes[i] = _mark_agreeing(rows, seeds[i], f32(tolerance), f32(_TURN_NOISE), marks)
    poses, tallies, found = np.zeros((limit, 4, 4)), np.zeros(limit), 0
    while found < limit and count and votes.max() >= 2:
        seed = votes.argmax()
        _mark_agreeing(rows, seeds[seed], f32(tolerance), f32(_TURN_NOISE), marks)
        for _ in range(2):
            for i in range(count):
                votes[i] *= 1 - marks[i]
            _fit(rows, marks, pose)
            tallies[found] = _mark_agreeing(rows, pose, f32(tolerance), f32(0.0), marks)
        votes[seed], T = 0, poses[found]
        T[0, 0], T[0, 1], T[1, 0], T[1, 1] = pose[0], -pose[1], pose[1], pose[0]
        T[0, 3], T[1, 3], T[2, 2], T[3, 3] = pose[2], pose[3], 1.0, 1.0
        found += 1
    return poses[:found], tallies[:found]


def level_poses(matches: Matches, tolerance: float, limit: int) -> tuple[Array, Array]:
    """T_target_source and votes. All normals must face their sensors, and none may be vertical."""
    source, source_normals, target, target_normals = matches
    own, other = (np.arctan2(rows[:, 1], rows[:, 0]) for rows in (source_normals, target_normals))
    angles = np.cos(other - own), np.sin(other - own), np.cos(2 * own), np.sin(2 * own)
    rows = np.vstack([source[:, :2].T, target[:, :2].T, *angles])
    return vote(np.ascontiguousarray(rows, f32), tolerance, limit)
