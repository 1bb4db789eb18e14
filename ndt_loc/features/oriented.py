"""Oriented features (Petricek and Svoboda 2017): keypoints, local frames and their descriptor."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from ndt_loc.features.iron import Features
from ndt_loc.geometry.eigen import eigen_decompose
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import rotate, rotation_of, sub, vec_at
from ndt_loc.jit import inline, kernel
from ndt_loc.ndt.map import build_map

# Of ascending eigenvalues (N, 3).
SALIENCIES: dict[str, Callable[[Array], Array]] = {
    "smallest": lambda values: values[:, 0],
    "middle": lambda values: values[:, 1],
    "largest": lambda values: values[:, 2],
    "smallest/middle": lambda values: values[:, 0] / (values[:, 1] + 1e-12),
    "middle/largest": lambda values: values[:, 1] / (values[:, 2] + 1e-12),
}
SPACING, KEYPOINT_RADIUS, FRAME_RADIUS = 0.1, 0.35, 2.0  # m, for a laser
SUPPRESSION_RADIUS = 0.2
_NORMAL_NEIGHBOURS = 15
_LEAST_NEIGHBOURS = 10
_MOST_KEYPOINTS = 2000
_GRID, _ANGLES = 3, 8
_UPPER = np.triu_indices(3)


class OrientedCloud(NamedTuple):
    """Evenly thinned points, with normals that face the viewpoint."""

    points: Array
    normals: Array
    viewpoint: Array
    scale: float  # multiplies the paper's lengths


def _products(vectors: Array) -> Array:
    return vectors[..., _UPPER[0]] * vectors[..., _UPPER[1]]


def orient_cloud(points: Array, viewpoint: Array, scale: float) -> OrientedCloud:
    thinned = build_map(points, scale * SPACING).cells.means
    dense = build_map(points, scale * SPACING / 2).cells.means
    near = dense[
        cKDTree(dense).query(thinned, range(1, min(_NORMAL_NEIGHBOURS, len(dense)) + 1))[1]
    ]
    scatters = _products(near - near.mean(axis=1, keepdims=True)).mean(axis=1)
    normals = eigen_decompose(np.ascontiguousarray(scatters))[1][:, 0]
    away = np.einsum("ij,ij->i", normals, viewpoint - thinned) < 0
    return OrientedCloud(thinned, np.where(away[:, None], -normals, normals), viewpoint, scale)


def _neighbours(centres: Array, points: Array, radius: float) -> csr_matrix:
    """Ones where a point is within the radius of a centre."""
    pairs = cKDTree(centres).sparse_distance_matrix(cKDTree(points), radius, output_type="ndarray")
    return csr_matrix((np.ones(len(pairs)), (pairs["i"], pairs["j"])), (len(centres), len(points)))


def _spread(cloud: OrientedCloud, near: csr_matrix, keypoint_type: str) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of each neighbourhood's covariance (Eq. 2 and 3)."""
    counts = np.diff(near.indptr)[:, None]
    if keypoint_type == "normals":
        return eigen_decompose(np.ascontiguousarray(near @ _products(cloud.normals) / counts))
    centred = cloud.points - cloud.points[0]
    scatters = near @ _products(centred) / counts - _products(near @ centred / counts)
    return eigen_decompose(np.ascontiguousarray(scatters))


def detect_keypoints(cloud: OrientedCloud, keypoint_type: str, saliency: str) -> Array:
    """Rows of the points at which the saliency is a local maximum, most salient first."""
    near = _neighbours(cloud.points, cloud.points, cloud.scale * KEYPOINT_RADIUS)
    strength = SALIENCIES[saliency](_spread(cloud, near, keypoint_type)[0])
    strength = np.where(np.diff(near.indptr) >= _LEAST_NEIGHBOURS, strength, -np.inf)
    rivals = _neighbours(cloud.points, cloud.points, cloud.scale * SUPPRESSION_RADIUS)
    strongest = np.maximum.reduceat(strength[rivals.indices], rivals.indptr[:-1])
    rows = np.flatnonzero((strength >= strongest) & np.isfinite(strength))
    return rows[np.argsort(-strength[rows])[:_MOST_KEYPOINTS]]


def local_frames(
    cloud: OrientedCloud, rows: Array, keypoint_type: str, sign_rule: str
) -> tuple[Array, csr_matrix]:
    """(K, 3, 3) right-handed axes as rows, the one nearest the normal last; and their supports."""
    centres = cloud.points[rows]
    near = _neighbours(centres, cloud.points, cloud.scale * FRAME_RADIUS)
    axes, counts = _spread(cloud, near, keypoint_type)[1], np.diff(near.indptr)
    signed = []
    for axis in (axes[:, 1], axes[:, 0 if keypoint_type == "points" else 2]):
        if sign_rule == "sensor":
            lean = np.einsum("ij,ij->i", cloud.viewpoint - centres, axis)
        else:
            owners = np.repeat(np.arange(len(rows)), counts)
            along = np.einsum(
                "ij,ij->i", cloud.points[near.indices] - centres[owners], axis[owners]
            )
            lean = np.add.reduceat(
                np.sign(along) if sign_rule == "support" else along, near.indptr[:-1]
            )
        signed.append(np.where(lean[:, None] < 0, -axis, axis))
    return np.stack([np.cross(signed[0], signed[1]), *signed], axis=1), near


@inline
def _split(position: float) -> tuple[int, float]:
    """The lower of the two nearest bins, and the upper one's share."""
    return math.floor(position), position - math.floor(position)


@kernel
def _histograms(
    cloud: OrientedCloud, rows: Array, frames: Array, starts: Array, members: Array
) -> Array:
    """On each of three planes, a point votes in four spatial bins, by its normal's angle in two."""
    per_metre = 0.5 * _GRID / (cloud.scale * FRAME_RADIUS)
    votes = np.zeros((len(rows), 3, _GRID + 2, _GRID + 2, _ANGLES))  # with a rim that is cut off
    for k in range(len(rows)):
        R, centre = rotation_of(frames[k]), vec_at(cloud.points, rows[k])
        for i in members[starts[k] : starts[k + 1]]:
            offset, normal = (
                rotate(R, sub(vec_at(cloud.points, i), centre)),
                rotate(R, vec_at(cloud.normals, i)),
            )
            for plane in range(3):
                u, v = (plane + 1) % 3, (plane + 2) % 3
                row, down = _split(offset[u] * per_metre + 0.5 * (_GRID + 1))
                column, across = _split(offset[v] * per_metre + 0.5 * (_GRID + 1))
                angle, around = _split(math.atan2(normal[v], normal[u]) * _ANGLES / (2 * math.pi))
                length = math.hypot(normal[u], normal[v])
                for corner in range(8):
                    a, b, c = corner & 1, corner >> 1 & 1, corner >> 2
                    share = (down if a else 1 - down) * (across if b else 1 - across)
                    share *= length * (around if c else 1 - around)
                    votes[k, plane, row + a, column + b, (angle + c) % _ANGLES] += share
    return votes


def describe_oriented(
    cloud: OrientedCloud, rows: Array, keypoint_type: str, sign_rule: str
) -> Features:
    frames, near = local_frames(cloud, rows, keypoint_type, sign_rule)
    votes = _histograms(cloud, rows, frames, near.indptr, near.indices)[:, :, 1:-1, 1:-1]
    descriptors = votes.reshape(len(rows), -1)
    descriptors /= np.linalg.norm(descriptors, axis=1, keepdims=True) + 1e-12
    return Features(
        cloud.points[rows], cloud.normals[rows], descriptors.astype(np.float32), np.ones(len(rows))
    )
