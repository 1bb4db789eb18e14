"""Which keyframes show the same surfaces as another, by their poses."""

import numpy as np

from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import (
    add,
    dot,
    norm,
    rotate,
    rotation_of,
    sub,
    translation_of,
    vec_at,
)
from ndt_loc.jit import kernel
from ndt_loc.mapping.keyframes.keyframe import Keyframe
from ndt_loc.ndt.patches import planes_of
from ndt_loc.ndt.surfaces import rarities

_PROBES = 32  # points of a view, from which its shared part is estimated
_LEAST_COSINE = 0.2  # between a surface's normal and a ray that can see it


@kernel
def _shares_in_view(
    poses: Array, cones: Array, own: Array, points: Array, normals: Array, weights: Array
) -> Array:
    shares, R, t = np.zeros(len(cones)), rotation_of(own), translation_of(own)
    for i in range(len(points)):
        point, normal = add(rotate(R, vec_at(points, i)), t), rotate(R, vec_at(normals, i))
        for node in range(len(cones)):
            ray = sub(point, translation_of(poses[node]))
            length = norm(ray)
            if length < cones[node, 4] and dot(ray, normal) < -_LEAST_COSINE * length:
                axis = rotate(rotation_of(poses[node]), vec_at(cones, node))
                inside = dot(ray, axis) > cones[node, 3] * length
                shares[node] += inside * weights[i] * min(1.0, norm(vec_at(points, i)) / length)
    return shares


class Neighbours:
    """Each view is taken as a cone, so walls in between are not noticed."""

    def __init__(self) -> None:
        self._cones = np.zeros((64, 5))  # by node: axis, cosine of the half angle, and length

    def add(self, node: int, keyframe: Keyframe) -> None:
        while node >= len(self._cones):
            self._cones = np.concatenate([self._cones, np.zeros_like(self._cones)])
        points = planes_of(keyframe.patches)[0]
        if len(points):
            ranges = np.linalg.norm(points, axis=1)
            axis = (points / ranges[:, None]).mean(axis=0)
            axis /= max(float(np.linalg.norm(axis)), 1e-9)
            cosine = np.quantile(points @ axis / ranges, 0.1)
            self._cones[node] = *axis, cosine, 1.1 * ranges.max()

    def remove(self, node: int) -> None:
        self._cones[node] = 0.0

    def have_surfaces(self, nodes: Array) -> Array:
        return self._cones[nodes, 4] > 0

    def of(self, keyframe: Keyframe, poses: Array, pose: Array, least: float) -> dict[int, float]:
        """The nodes that could see at least this share of a keyframe at a pose, best first. Each
        direction of surface counts alike, and a view from farther off counts less."""
        points, normals = planes_of(keyframe.patches)
        if len(points) == 0:
            return {}
        stride = len(points) // _PROBES + 1
        points, normals = points[::stride].copy(), normals[::stride].copy()
        weights, size = rarities(normals), min(len(poses), len(self._cones))
        apart = poses[:size, :3, 3] - pose[:3, 3]
        reach = self._cones[:size, 4]
        near = np.flatnonzero(np.einsum("ij,ij->i", apart, apart) < reach * reach)
        shares = _shares_in_view(poses[near], self._cones[near], pose, points, normals, weights)
        shares /= weights.sum()
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares >= least)]
        return dict(zip(near[order].tolist(), shares[order].tolist(), strict=True))
