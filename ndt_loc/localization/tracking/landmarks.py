"""The map's precomputed IRON keypoints, and matching a view to those around an estimate."""

from typing import NamedTuple

import numpy as np

from ndt_loc.features.iron import Features, default_layout, describe
from ndt_loc.geometry.blocks import Blocks, bounding_ball
from ndt_loc.geometry.transforms import transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import dot, sub, vec_at
from ndt_loc.jit import kernel
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.search.cliques import clique_poses
from ndt_loc.registration.search.matching import Matches

_LEAST_ENTROPY = 0.6  # the paper's keypoint threshold
_VIEW_KEYPOINTS = 64  # the most salient, which are matched
_CANDIDATES = 3  # map keypoints that each of the view's is matched to
_LEAST_INLIERS = 8  # matches that must agree on a pose
_LEAST_NORMAL_SPREAD = 0.005  # inliers on fewer than three walls cannot fix a position


class KeypointFit(NamedTuple):
    """Outlier-free matches, and the pose that they give."""

    T_map_view: Array
    inliers: Matches


@kernel
def _match_within(
    expected: Array, descriptors: Array, positions: Array, stored: Array, rows: Array, gate: float
) -> Array:
    """For each keypoint, the most alike of the given rows within `gate` of where it is expected."""
    found = np.full((len(expected), _CANDIDATES), -1, np.int64)
    differences, close = np.empty(_CANDIDATES, np.float32), np.empty(len(rows) + 1, np.int64)
    local, squares = np.empty((3, len(rows)), np.float32), np.empty(len(rows), np.float32)
    for k, row in enumerate(rows):
        local[0, k], local[1, k], local[2, k] = sub(vec_at(positions, row), vec_at(expected, 0))
    for i in range(len(expected)):
        x, y, z = sub(vec_at(expected, i), vec_at(expected, 0))
        for k in range(len(rows)):  # apart from the selection below, so that it vectorizes
            offset = (
                local[0, k] - np.float32(x),
                local[1, k] - np.float32(y),
                local[2, k] - np.float32(z),
            )
            squares[k] = dot(offset, offset)
        count = 0
        for k in range(len(rows)):
            if squares[k] < np.float32(gate * gate):
                close[count] = rows[k]
                count += 1
        differences[:] = np.inf
        for row in close[:count]:
            difference = np.float32(0.0)
            for k in range(descriptors.shape[1]):
                difference += (descriptors[i, k] - stored[row, k]) ** 2
            worst = 0
            for rank in range(_CANDIDATES):
                worst = rank if differences[rank] > differences[worst] else worst
            if difference < differences[worst]:
                differences[worst], found[i, worst] = difference, row
    return found


class Landmarks:
    def __init__(self, features: Features, cell_size: float) -> None:
        self.cell_size = cell_size
        self.keypoints = _salient(features)
        self._blocks = Blocks(self.keypoints.positions, 5 * self.cell_size)

    def keypoints_of(self, view: NdtMap) -> Features:
        view = view.coarsen(max(self.cell_size, view.cell_size))
        features = describe(view.surfaces, default_layout(self.cell_size))
        return _salient(features).most_salient(_VIEW_KEYPOINTS)

    def match(self, keypoints: Features, T_map_view: Array, gate: float) -> KeypointFit | None:
        """Match near where the estimate puts each keypoint; None if too few matches agree."""
        if len(keypoints.positions) < _LEAST_INLIERS:
            return None
        expected, known = transform_points(T_map_view, keypoints.positions), self.keypoints
        centre, radius = bounding_ball(expected)
        nearby = self._blocks.near(centre, radius + gate)
        found = _match_within(
            expected, keypoints.descriptors, known.positions, known.descriptors, nearby, gate
        )
        matches = Matches.between(keypoints, np.nonzero(found >= 0)[0], known, found[found >= 0])
        poses, sizes, members = clique_poses(matches, self.cell_size, limit=3)
        if sizes.max(initial=0) < _LEAST_INLIERS:
            return None
        inliers = matches.take(members[0, : sizes[0]])
        normals = inliers.target_normals
        if np.linalg.eigvalsh(normals.T @ normals)[0] < _LEAST_NORMAL_SPREAD * len(normals):
            return None
        return KeypointFit(poses[0], inliers)


def _salient(features: Features) -> Features:
    return features.take(np.flatnonzero(features.saliency >= _LEAST_ENTROPY))
