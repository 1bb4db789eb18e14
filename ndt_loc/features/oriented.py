"""Oriented features (Petricek and Svoboda 2017): keypoints, local frames and their descriptor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ndt_loc.features.iron import Features
from ndt_loc.geometry.eigen import eigen_decompose
from ndt_loc.geometry.neighbours import Neighbours, neighbours_within
from ndt_loc.geometry.types import Array, f32
from ndt_loc.geometry.vec3 import (
    add,
    dot,
    outer,
    rotate,
    rotation_of,
    scale,
    set_column,
    set_sym,
    sub,
    sym_add,
    sym_scale,
    vec_at,
)
from ndt_loc.jit import inline, kernel, subroutine
from ndt_loc.ndt.cells import cells_of_points

# Of ascending eigenvalues (N, 3).
SALIENCIES: dict[str, Callable[[Array], Array]] = {
    "smallest": lambda values: values[:, 0],
    "middle": lambda values: values[:, 1],
    "largest": lambda values: values[:, 2],
    "smallest/middle": lambda values: values[:, 0] / (values[:, 1] + 1e-12),
    "middle/largest": lambda values: values[:, 1] / (values[:, 2] + 1e-12),
}
_NORMAL_RADIUS = 2.2  # spacings, which hold the paper's 15 neighbours on a plane
_LEAST_NEIGHBOURS = 10  # the paper's, for a keypoint
_GRID, _ANGLES = 3, 8  # the paper's bins on each plane
_SIDE = _GRID + 2  # with a rim, for the votes that fall outside


class OrientedCloud(NamedTuple):
    """Evenly thinned points, with normals that face the viewpoint."""

    points: Array
    normals: Array
    viewpoint: Array


@kernel
def _scatters(vectors: Array, near: Neighbours, centred: bool) -> Array:
    """Each neighbourhood's second moments: about its mean (Eq. 2), or about zero (Eq. 3)."""
    scatters = np.empty((len(near.starts), 6))
    for k in range(len(scatters)):
        members = near.members[near.starts[k] : near.ends[k]]
        anchor = vec_at(vectors, members[0]) if centred else (0.0, 0.0, 0.0)
        total, squares = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        for i in members:
            offset = sub(vec_at(vectors, i), anchor)
            total, squares = add(total, offset), sym_add(squares, outer(offset))
        mean = scale(total, centred / len(members))
        squares = sym_scale(squares, 1.0 / len(members))
        set_sym(scatters, k, sym_add(squares, sym_scale(outer(mean), -1.0)))
    return scatters


def orient_cloud(points: Array, viewpoint: Array, spacing: float) -> OrientedCloud:
    thinned = cells_of_points(points, spacing).means
    near = neighbours_within(thinned, np.arange(len(thinned)), _NORMAL_RADIUS * spacing)
    normals = eigen_decompose(_scatters(thinned, near, True))[1][:, 0]
    away = np.einsum("ij,ij->i", normals, viewpoint - thinned) < 0
    return OrientedCloud(thinned, np.where(away[:, None], -normals, normals), viewpoint)


def _spread(cloud: OrientedCloud, near: Neighbours, keypoint_type: str) -> tuple[Array, Array]:
    of_points = keypoint_type == "points"
    return eigen_decompose(_scatters(cloud.points if of_points else cloud.normals, near, of_points))


@kernel
def _are_highest(strength: Array, near: Neighbours) -> Array:
    highest = np.ones(len(strength), np.bool_)
    for k in range(len(strength)):
        for i in near.members[near.starts[k] : near.ends[k]]:
            highest[k] &= strength[k] >= strength[i]
    return highest


def detect_keypoints(
    cloud: OrientedCloud, radius: float, suppression: float, keypoint_type: str, saliency: str
) -> Array:
    """Rows of the points at which the saliency is a local maximum, most salient first."""
    everywhere = np.arange(len(cloud.points))
    near = neighbours_within(cloud.points, everywhere, radius)
    strength = SALIENCIES[saliency](_spread(cloud, near, keypoint_type)[0])
    strength = np.where(near.ends - near.starts >= _LEAST_NEIGHBOURS, strength, -np.inf)
    highest = _are_highest(strength, neighbours_within(cloud.points, everywhere, suppression))
    rows = np.flatnonzero(highest & np.isfinite(strength))
    return rows[np.argsort(-strength[rows], kind="stable")]


@kernel
def _leanings(points: Array, rows: Array, near: Neighbours, axes: Array, by_count: bool) -> Array:
    """On which side of each axis a neighbourhood lies: by its mean, or by most of its points."""
    leanings = np.zeros(len(rows))
    for k in range(len(rows)):
        centre, axis = vec_at(points, rows[k]), vec_at(axes, k)
        for i in near.members[near.starts[k] : near.ends[k]]:
            along = dot(sub(vec_at(points, i), centre), axis)
            leanings[k] += (along > 0.0) - (along < 0.0) if by_count else along
    return leanings


def local_frames(
    cloud: OrientedCloud, rows: Array, near: Neighbours, keypoint_type: str, sign_rule: str
) -> Array:
    """(K, 3, 3) right-handed axes as rows, the one nearest the normal last."""
    axes, signed = _spread(cloud, near, keypoint_type)[1], []
    for axis in (axes[:, 1].copy(), axes[:, 0 if keypoint_type == "points" else 2].copy()):
        if sign_rule == "sensor":
            lean = np.einsum("ij,ij->i", cloud.viewpoint - cloud.points[rows], axis)
        else:
            lean = _leanings(cloud.points, rows, near, axis, sign_rule == "support")
        signed.append(np.where(lean[:, None] < 0, -axis, axis))
    return np.stack([np.cross(signed[0], signed[1]), *signed], axis=1)


@inline
def _eighths_of_turn(y: float, x: float) -> float:
    """atan2(y, x) in eighths of a turn, from 0 to 8. A polynomial, so that it vectorizes."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), f32(1e-20))
    square = ratio * ratio
    angle = ratio * (f32(1.267331) + square * (f32(-0.367572) + square * f32(0.100241)))
    angle = f32(2.0) - angle if abs(y) > abs(x) else angle
    angle = f32(4.0) - angle if x < 0 else angle
    return f32(8.0) - angle if y < 0 else angle


@subroutine
def _vote(local: Array, count: int, u: int, v: int, polar: Array, votes: Array) -> None:
    """On the plane of axes u and v, a point votes in the four nearest spatial bins, and there in
    the two polar bins nearest its normal. `local` has rows of positions in bins, and of normals."""
    for k in range(count):
        polar[0, k] = _eighths_of_turn(local[3 + v, k], local[3 + u, k])
        polar[1, k] = np.sqrt(local[3 + u, k] ** 2 + local[3 + v, k] ** 2)
    for k in range(count):
        row, column, angle = np.uint32(local[u, k]), np.uint32(local[v, k]), np.uint32(polar[0, k])
        down, across = local[u, k] - f32(row), local[v, k] - f32(column)
        second = polar[1, k] * (polar[0, k] - f32(angle))
        first = polar[1, k] - second
        for a, b in ((0, 0), (0, 1), (1, 0), (1, 1)):
            share = (down if a else f32(1.0) - down) * (across if b else f32(1.0) - across)
            place = np.uint32((row + a) * _SIDE + column + b)
            votes[place, np.uint32(angle % _ANGLES)] += share * first
            votes[place, np.uint32((angle + 1) % _ANGLES)] += share * second


@kernel
def _histograms(
    cloud: OrientedCloud, rows: Array, near: Neighbours, frames: Array, radius: float
) -> Array:
    per_metre, middle = 0.5 * _GRID / radius, 0.5 * (_GRID + 1)
    votes = np.zeros((len(rows), 3, _SIDE * _SIDE, _ANGLES), f32)
    local, polar = np.empty((6, len(cloud.points)), f32), np.empty((2, len(cloud.points)), f32)
    for k in range(len(rows)):
        R, centre = rotation_of(frames[k]), vec_at(cloud.points, rows[k])
        count = near.ends[k] - near.starts[k]
        for n in range(count):
            i = near.members[near.starts[k] + n]
            offset = scale(rotate(R, sub(vec_at(cloud.points, i), centre)), per_metre)
            set_column(local, 0, n, add(offset, (middle, middle, middle)))
            set_column(local, 3, n, rotate(R, vec_at(cloud.normals, i)))
        for plane in range(3):
            _vote(local, count, (plane + 1) % 3, (plane + 2) % 3, polar, votes[k, plane])
    return votes


def describe_oriented(
    cloud: OrientedCloud, rows: Array, radius: float, keypoint_type: str, sign_rule: str
) -> Features:
    near = neighbours_within(cloud.points, rows, radius)
    frames = local_frames(cloud, rows, near, keypoint_type, sign_rule)
    votes = _histograms(cloud, rows, near, frames, radius).reshape(-1, 3, _SIDE, _SIDE, _ANGLES)
    descriptors = votes[:, :, 1:-1, 1:-1].reshape(len(rows), -1)
    descriptors /= np.linalg.norm(descriptors, axis=1, keepdims=True) + f32(1e-12)
    return Features(cloud.points[rows], cloud.normals[rows], descriptors, np.ones(len(rows)))
