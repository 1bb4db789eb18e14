"""Following the sensor from frame to frame against the last keyframes, and choosing new ones."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.view_fit import Fit, Placed, ViewFitter
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import (
    attached_jacobian,
    between,
    change_between,
    compose,
    pose_distance,
    rotate_covariance,
    rotation_jacobian,
)
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph import unknowns
from ndt_loc.mapping.keyframes.keyframe import Keyframe
from ndt_loc.mapping.keyframes.movers import compact_things, has_moved, without
from ndt_loc.mapping.keyframes.wheels import Stretch
from ndt_loc.ndt.patches import MOST_TILT, Patches
from ndt_loc.ndt.sensor import SensorModel

_TARGETS = 2  # latest keyframes that a frame is matched with
_LEAST_PATCHES = 20  # of planes, before a view can count as new
_SWAY = np.array([0.003, 0.003, 0.003, 0.02, 0.02, 0.003])  # from frame to frame, on a ramp too
_SPEED_CHANGE = np.array([0.3, 0.1, 0.0, 0.0, 0.0, 0.7])  # m/s and rad/s, hidden by a delay
_SLIP = np.diag([0.15] * 3 + [0.12] * 3) ** 2  # m and rad, if the wheels slipped
_MOST_SURPRISE = 25.0  # squared Mahalanobis distance from odometry
_MOST_CONFLICT = 0.15  # share of patches in the other view's free space
_NEW_VIEW_TRAVEL, _NEW_VIEW_TURN = 0.17, 0.35  # share of the view's depth, and rad
_LEAST_SHARED = 0.45  # of a view's planes that the last keyframe must show
_CHANGED, _CHANGE_INTERVAL = 0.03, 0.35  # share of conflict that earns a keyframe, and seconds
CONTRADICTED = "the views contradict each other"
SLIPPED = "the views disagree with odometry"


class Step(NamedTuple):
    """The sensor's motion from one frame to the next, by odometry."""

    motion: Array
    drift: Array  # covariance that adds up from step to step
    jitter: Array  # ... and that does not: sway, and what a delay hides


class Followed(NamedTuple):
    T_keyframe_sensor: Array
    patches: Patches  # less those of what has moved
    is_new: bool  # whether the frame should become a keyframe
    fault: str


class _Target(NamedTuple):
    keyframe: Keyframe
    pose: Array  # on the newest keyframe
    things: Array


class Follower:
    def __init__(self, sensor: SensorModel) -> None:
        self._fitter, self._max_range = ViewFitter(sensor.least_noise), sensor.max_range
        self._recent: deque[_Target] = deque(maxlen=_TARGETS)
        self._pose, self._drift = np.eye(4), np.zeros((6, 6))  # since the newest keyframe
        self._things = np.empty(0, np.int64)  # of the last frame

    def follow(
        self, stamp: float, view: Placed, depth: float, step: Step, up: Array | None
    ) -> Followed:
        """`up` is in the sensor's frame. Only a wheeled base has it, and only there is odometry
        good enough to tell what moves."""
        carry, patches = attached_jacobian(self._pose, step.motion), view.patches
        self._drift = carry @ self._drift @ carry.T + rotate_covariance(self._pose, step.drift)
        covariance = self._drift + rotate_covariance(self._pose, step.jitter)
        prior = Belief(compose(self._pose, step.motion), covariance)
        self._things = (
            np.full(len(patches.points), -1)
            if up is None
            else compact_things(patches, up, self._max_range)
        )
        if not self._recent:
            return Followed(prior.pose, patches, True, "")
        own, others = self._movers(patches, prior.pose)
        source = view._replace(patches=without(patches, own))
        pairs = [
            (source, Placed(without(target.keyframe.patches, moved), target.pose, view.distortion))
            for target, moved in zip(self._recent, others, strict=True)
        ]
        fit, fault = self._best_fit(pairs, prior, depth)
        self._pose = fit.belief.pose
        if own.any() or any(moved.any() for moved in others):  # some only seemed to, by odometry
            own, others = self._movers(patches, self._pose)
            for target, moved in zip(self._recent, others, strict=True):
                target.keyframe.patches = without(target.keyframe.patches, moved)
        changed = fit.conflicting[-1] + own.sum() + others[-1].sum()
        patches = without(patches, own)
        is_new = self._is_new(stamp, depth, patches, fit.agreeing[-1], changed)
        return Followed(self._pose, patches, is_new, fault)

    def start_from(self, keyframe: Keyframe) -> None:
        """The last frame has become this keyframe."""
        for place, target in enumerate(self._recent):
            self._recent[place] = target._replace(pose=between(self._pose, target.pose))
        self._recent.append(_Target(keyframe, np.eye(4), self._things))
        self._pose, self._drift = np.eye(4), np.zeros((6, 6))

    def _movers(self, patches: Patches, pose: Array) -> tuple[Array, list[Array]]:
        """Which patches have moved: of the frame at this pose, and of each target."""
        own, others = np.zeros(len(patches.points), bool), []
        for keyframe, T, things in self._recent:
            own |= has_moved(patches, self._things, keyframe.patches, between(T, pose))
            others.append(has_moved(keyframe.patches, things, patches, between(pose, T)))
        return own, others

    def _is_new(
        self, stamp: float, depth: float, patches: Patches, agreeing: float, changed: float
    ) -> bool:
        last, planes = self._recent[-1].keyframe, int(np.count_nonzero(patches.tilt < MOST_TILT))
        travel, turn = pose_distance(np.eye(4), self._pose)
        way = math.hypot(
            travel / (_NEW_VIEW_TRAVEL * max(depth, last.depth)), turn / _NEW_VIEW_TURN
        )
        unseen = planes >= _LEAST_PATCHES and agreeing < _LEAST_SHARED * planes
        if abs(stamp - last.stamp) > _CHANGE_INTERVAL:
            return bool(way > 1 or unseen or changed > _CHANGED * max(planes, 5 * _LEAST_PATCHES))
        return bool(way > (0.2 if unseen else 1))

    def _best_fit(
        self, pairs: list[tuple[Placed, Placed]], prior: Belief, depth: float
    ) -> tuple[Fit, str]:
        fit = self._fitter.fit(pairs, prior, depth)
        if fit.conflict < _MOST_CONFLICT:
            return fit, ""
        slipped = self._fitter.fit(pairs, Belief(prior.pose, prior.covariance + _SLIP), depth)
        if slipped.conflict < 0.3 * fit.conflict and slipped.agreeing.sum() > fit.agreeing.sum():
            offset = change_between(prior.pose, slipped.belief.pose)
            surprise = offset @ np.linalg.solve(prior.covariance, offset)
            return slipped, SLIPPED if surprise > _MOST_SURPRISE else ""
        return fit, CONTRADICTED if fit.conflict > 0.5 else ""


def sensor_step(
    base_step: Stretch,
    mounts: tuple[Array, Array],
    leads: tuple[Array, Array],
    estimate: unknowns.Estimate,
    wheeled: bool,
) -> Step:
    """`leads` are how far the base is taken to have gone during the delay, at each frame."""
    motion = between(leads[0], base_step.corrected(estimate.values[unknowns.WHEELS])) @ leads[1]
    late = abs(estimate.values[unknowns.DELAY]) + estimate.sigmas[unknowns.DELAY]
    spread = base_step.sensitivity * estimate.sigmas[unknowns.WHEELS]
    drift = base_step.covariance(estimate.wheel_noise, wheeled) + spread @ spread.T
    jitter = np.diag((late * wheeled * _SPEED_CHANGE) ** 2 + _SWAY**2)
    carry = rotation_jacobian(mounts[0]).T @ attached_jacobian(motion, mounts[1])
    return Step(
        between(mounts[0], motion @ mounts[1]), carry @ drift @ carry.T, carry @ jitter @ carry.T
    )
