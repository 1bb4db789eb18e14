"""Whether views that the graph has put at one place bear each other out."""

import numpy as np

from ndt_loc.alignment.view_fit import Placed
from ndt_loc.geometry.transforms import between, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import add, dot, rotate, rotation_of, sub, translation_of
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.jit import kernel
from ndt_loc.mapping.graph.keyframe_graph import KeyframeGraph
from ndt_loc.mapping.graph.matcher import Matcher
from ndt_loc.motion.movers import LEVEL_COSINE
from ndt_loc.ndt.patches import Patches, is_plane, row_towards, saw_past, vector_at
from ndt_loc.trust.gate import FOLLOWING_UPRIGHT

AGREES, CONFLICTS = 1, 2
_PARTNERS = 2  # of a keyframe, that it is compared with
_MOST_DRIFT = 0.25  # share of the depth. Views that may be further off can contradict nothing
_DRIFT_SIGMAS, _NOISE_SIGMAS, _MARGIN = 2.0, 3.0, 0.03  # the last is a share of the depth
_VOXEL = 1 / 25  # of the sensor's range
_CONFLICT_WEIGHT = 2.5  # so up to two sevenths of what stands in a place may have changed
_MOVED_THING = 100.0  # voxels that may conflict besides, as those of a door or a cupboard do
_MOST_REMEMBERED = 50_000  # voxels


@kernel
def patch_outcomes(own: Patches, other: Patches, T: Array, up: Array, slack: float) -> Array:
    """For each upright plane of one view: whether the other saw it, or saw past it. A floor agrees
    everywhere, so it does not count. `up` is in the first view's frame."""
    R, t, outcomes = rotation_of(T), translation_of(T), np.zeros(len(own.points), np.int8)
    for i in range(len(outcomes)):
        normal = vector_at(own.normals, i)
        if not is_plane(own, i) or abs(dot(normal, (up[0], up[1], up[2]))) > LEVEL_COSINE:
            continue
        point = add(rotate(R, vector_at(own.points, i)), t)
        j, depth = row_towards(other, point)
        margin = _NOISE_SIGMAS * own.noise[i] + _MARGIN * depth + slack
        if saw_past(other, point, margin):
            outcomes[i] = CONFLICTS
        elif j >= 0 and is_plane(other, j):
            facing = vector_at(other.normals, j)
            gap = abs(dot(facing, sub(point, vector_at(other.points, j))))
            outcomes[i] = AGREES * (gap < margin and dot(rotate(R, normal), facing) > 0.8)
    return outcomes


def contradict(first: Placed, second: Placed) -> bool:
    """Whether two views that follow each other cannot be of one scene, as after a carry. The
    follower asks only where the later one stands in the earlier one's free space."""
    counts = np.zeros(CONFLICTS + 1, np.int64)
    for own, other in ((first, second), (second, first)):
        counts += np.bincount(_outcomes(own, other, 0.0), minlength=len(counts))
    return FOLLOWING_UPRIGHT.is_contradicted(counts[AGREES], counts[CONFLICTS])


def _outcomes(own: Placed, other: Placed, slack: float) -> Array:
    T, up = between(other.pose, own.pose), own.pose[2, :3].copy()
    return patch_outcomes(own.patches, other.patches, T, up, slack)


class Conflicts:
    """A running balance of the surfaces that agree against those that conflict. It counts places
    and not views, so a door that has opened weighs no more for being looked at for long."""

    def __init__(self, views: KeyframeGraph, matcher: Matcher, most_credit: float) -> None:
        """No more than `most_credit` voxels of past agreement can outweigh new conflicts."""
        self._views, self._matcher, self._most_credit = views, matcher, most_credit
        self._balance = 0.0
        self._forget_places()

    def clear(self) -> None:
        if self._balance:
            self._balance = 0.0
            self._forget_places()

    @property
    def is_contradicted(self) -> bool:
        return self._balance < -_CONFLICT_WEIGHT * _MOVED_THING

    def add(self, node: int, others: list[int]) -> list[int]:
        """Compare a keyframe with the first few that overlap it. Returns those that it was."""
        depth, poses = self._views.keyframes[node].depth, self._views.graph.poses
        drifts = self._views.ties.drifts(node, poses, others[:_PARTNERS], _MOST_DRIFT * depth)
        own = self._matcher.placed(node, poses[node])
        for other, drift in drifts.items():
            old = self._matcher.target(other, node, own.pose)
            self._compare(old, own, _DRIFT_SIGMAS * drift.at(depth))
            self._compare(own, old, _DRIFT_SIGMAS * drift.at(depth))
        if len(self._seen[AGREES]) > _MOST_REMEMBERED:
            self._forget_places()
        return list(drifts)

    def _compare(self, own: Placed, other: Placed, slack: float) -> None:
        outcomes = _outcomes(own, other, slack)
        points = transform_points(own.pose, own.patches.points.astype(np.float64))
        for outcome, weight in ((AGREES, 1.0), (CONFLICTS, -_CONFLICT_WEIGHT)):
            seen = self._seen[outcome]
            known = len(seen)
            seen.insert(points[outcomes == outcome])
            self._balance += weight * (len(seen) - known)
        self._balance = min(self._balance, self._most_credit)

    def _forget_places(self) -> None:
        size = _VOXEL * self._views.sensor.max_range
        self._seen = {AGREES: VoxelTable(size), CONFLICTS: VoxelTable(size)}
