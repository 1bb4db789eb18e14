"""A camera's latest keyframes: what its frames are followed against, and when one is added."""

import itertools
import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.view_fit import Placed, ViewFitter, square_root_rows
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import between, moved, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.keyframes.keyframe import Arrival
from ndt_loc.motion.movers import LEVEL_COSINE, movers
from ndt_loc.motion.reference import Sighting
from ndt_loc.ndt.patches import MOST_TILT, Patches, in_free_space, without
from ndt_loc.ndt.sensor import SensorModel

_TARGETS = 2  # latest keyframes that a frame is matched with
_NATS_A_PATCH = (
    0.2  # for one that agrees; as much against one that does not, and more if it conflicts
)
_NATS_A_MOVER = 0.1  # against each patch that is taken to have moved
_WELL_EXPLAINED = 0.85
_SEARCHED, _ASIDE = 2.0, 2.0  # standard deviations of a start from the prior, and the nats for that
LEAST_PATCHES = 20  # of planes, before a view can count as new
_NEW_VIEW_TRAVEL, _NEW_VIEW_TURN = 0.17, 0.35  # share of the view's depth, and rad
_LEAST_SHARED = 0.45  # of a view's planes that the last keyframe must show
_CHANGED, _CHANGE_INTERVAL = 0.03, 0.35  # share of conflict that earns a keyframe, and seconds


class _Target(NamedTuple):
    arrival: Arrival
    pose: Array  # on the newest keyframe

    @property
    def patches(self) -> Patches:
        return self.arrival.keyframe.patches


class RecentKeyframes:
    """A `Reference` for the frame that `look` was last given. Poses are on the newest keyframe."""

    is_anchor = False

    def __init__(self, sensor: SensorModel) -> None:
        self._fitter = ViewFitter(sensor.least_noise)
        self.targets: deque[_Target] = deque(maxlen=_TARGETS)

    def look(self, view: Placed, depth: float, up: Array | None) -> None:
        """`up` is in the sensor's frame. Only a wheeled base has it, and only there is odometry
        good enough to tell what moves."""
        self._view, self._depth, self._up = view, depth, up
        self._saw_movers, self._last_pair = False, dict[bytes, tuple[float, float]]()

    def align(self, prior: Belief) -> Sighting:
        own, others = self._movers(prior.pose)
        self._saw_movers |= bool(own.any() or any(rows.any() for rows in others))
        source = self._view._replace(patches=without(self._view.patches, own))
        pairs = [
            (source, Placed(without(target.patches, rows), target.pose, source.distortion))
            for target, rows in zip(self.targets, others, strict=True)
        ]
        fit = self._fitter.fit(pairs, prior, self._depth)
        pose, (agreeing, conflicting) = fit.belief.pose, fit.counts
        self._last_pair[pose.tobytes()] = fit.agreeing[-1], fit.conflicting[-1]
        compared, scale = float(fit.compared.sum()), _NATS_A_PATCH / len(pairs)
        nats = scale * (2 * agreeing - compared - 0.5 * conflicting) - _NATS_A_MOVER * own.sum()
        rows = square_root_rows(fit.equations)
        return Sighting(pose, rows, nats, scale * compared, agreeing, conflicting, compared)

    def without_movers(self, pose: Array) -> "RecentKeyframes":
        return self  # `align` leaves them out

    def lead(self, found: Sighting, over: Sighting) -> float:
        return found.nats - over.nats  # which count only patches that could be compared

    def search(self, prior: Belief) -> Sighting:
        """From starts to each side of the prior, along the floor and in heading."""
        up = np.array([0.0, -1.0, 0.0]) if self._up is None else prior.pose[:3, :3] @ self._up
        sigmas, axes = np.linalg.eigh(prior.covariance[:3, :3])
        changes = [np.append(axes[:, k] * math.sqrt(sigmas[k]), np.zeros(3)) for k in (1, 2)]
        changes.append(np.append(np.zeros(3), up * math.sqrt(up @ prior.covariance[3:, 3:] @ up)))
        found = [self.align(prior)]
        if found[0].explained < _WELL_EXPLAINED or self._saw_movers:
            # At a wrong pose, the very furniture that would right it passes for people.
            distortion = self._view.distortion
            pairs = [
                (self._view, Placed(own.patches, own.pose, distortion)) for own in self.targets
            ]
            whole = self._fitter.fit(pairs, prior, self._depth).belief.pose
            found.append(self.align(prior._replace(pose=whole)))
            for change, side in itertools.product(changes, (-_SEARCHED, _SEARCHED)):
                found.append(
                    self.align(Belief(moved(prior.pose, side * change), 0.5 * prior.covariance))
                )
        return max(found, key=lambda sighting: sighting.nats - _ASIDE * (sighting is not found[0]))

    def conclude(
        self, stamp: float, pose: Array, sighting: Sighting | None
    ) -> tuple[Patches, bool]:
        """With the frame at this pose: its patches less those of what has moved, and whether it
        should become a keyframe."""
        patches = self._view.patches
        if not self.targets:
            return patches, True
        agreeing, changed = self._last_pair[sighting.pose.tobytes()] if sighting else (0.0, 0.0)
        if self._saw_movers:  # some only seemed to move, by odometry
            own, others = self._movers(pose)
            for target, rows in zip(self.targets, others, strict=True):
                still = without(target.patches, rows)
                target.arrival.keyframe = replace(target.arrival.keyframe, patches=still)
            patches, changed = without(patches, own), changed + own.sum() + others[-1].sum()
        last = self.targets[-1].arrival.keyframe
        planes = int(np.count_nonzero(patches.tilt < MOST_TILT))
        travel, turn = pose_distance(np.eye(4), pose)
        depth = max(self._depth, last.depth)
        way = math.hypot(travel / (_NEW_VIEW_TRAVEL * depth), turn / _NEW_VIEW_TURN)
        is_unseen = planes >= LEAST_PATCHES and agreeing < _LEAST_SHARED * planes
        if abs(stamp - last.stamp) <= _CHANGE_INTERVAL:
            return patches, way > (0.2 if is_unseen else 1)
        has_changed = changed > _CHANGED * max(planes, 5 * LEAST_PATCHES)
        return patches, bool(way > 1 or is_unseen or has_changed)

    def add(self, arrival: Arrival, pose: Array) -> None:
        """The last frame, at this pose, has become this keyframe."""
        for place, target in enumerate(self.targets):
            self.targets[place] = target._replace(pose=between(pose, target.pose))
        self.targets.append(_Target(arrival, np.eye(4)))

    def _movers(self, pose: Array) -> tuple[Array, list[Array]]:
        """Which patches have moved: of the frame at this pose, and of each target."""
        patches = self._view.patches
        own, others = np.zeros(len(patches.points), bool), []
        for target in self.targets:
            own |= self._moved(patches, target.patches, between(target.pose, pose))
            others.append(self._moved(target.patches, patches, between(pose, target.pose)))
        return own, others

    def _moved(self, patches: Patches, other: Patches, T_other_own: Array) -> Array:
        if self._up is None:
            return np.zeros(len(patches.points), bool)
        intruding = in_free_space(patches, other, T_other_own)
        if not intruding.any():
            return intruding
        upright = (np.abs(patches.normals @ self._up) < LEVEL_COSINE) & (patches.tilt < MOST_TILT)
        return movers(patches.points.astype(np.float64), intruding, upright, tuple(self._up))
