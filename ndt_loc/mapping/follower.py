"""Following the sensor from frame to frame against the last keyframes, and choosing new ones."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import (
    attached_jacobian,
    between,
    compose,
    inverse,
    pose_distance,
    rotate_covariance,
)
from ndt_loc.geometry.types import Array
from ndt_loc.mapping import unknowns
from ndt_loc.mapping.keyframe import Keyframe
from ndt_loc.mapping.wheels import STANDSTILL, Stretch
from ndt_loc.ndt.patches import MOST_TILT, Patches
from ndt_loc.registration.guided import Belief
from ndt_loc.registration.view_fit import Fit, Placed, ViewFitter

_TARGETS = 2
_LEAST_PATCHES = 20
_SWAY = 0.02  # rad that the base may tilt from frame to frame, on a ramp too
_SPEED_CHANGE = np.array([0.3, 0.1, 0.0, 0.0, 0.0, 0.7])  # m/s and rad/s, hidden by a delay
_SLIP = np.diag([0.15] * 3 + [0.12] * 3) ** 2
_MOST_CONFLICT = 0.15
_NEW_VIEW_TRAVEL, _NEW_VIEW_TURN = 0.17, 0.35  # share of the view's depth, and rad
_LEAST_SHARED = 0.45  # of a view's planes that the last keyframe must show
_CHANGED, _CHANGE_INTERVAL = 0.03, 0.35  # share of conflict that earns a keyframe, and seconds
CONTRADICTED = "the views contradict each other"
SLIPPED = "the views disagree with odometry"


class Sighting(NamedTuple):
    T_keyframe_sensor: Array
    is_new: bool  # whether the frame should become a keyframe
    doubt: str


class Follower:
    def __init__(self, fitter: ViewFitter) -> None:
        self._fitter = fitter
        self._recent: deque[tuple[Keyframe, Array]] = deque(maxlen=_TARGETS)  # on the newest
        self._belief = Belief(np.eye(4), np.zeros((6, 6)))

    def follow(
        self,
        stamp: float,
        patches: Patches,
        depth: float,
        step: Array,
        noise: Array,
        distortion: Array,
    ) -> Sighting:
        """`step` is the sensor's motion since the last frame, and `noise` its covariance."""
        pose, covariance = self._belief
        carry = attached_jacobian(pose, step)
        covariance = carry @ covariance @ carry.T + rotate_covariance(pose, noise)
        self._belief = prior = Belief(compose(pose, step), covariance)
        planes = int(np.count_nonzero(patches.tilt < MOST_TILT))
        if not self._recent:
            return Sighting(prior.pose, True, "")
        view = Placed(patches, np.eye(4), distortion)
        pairs = [(view, Placed(other.patches, T, distortion)) for other, T in self._recent]
        fit, doubt = self._best_fit(pairs, prior, depth)
        self._belief, last = fit.belief, self._recent[-1][0]
        travel, turn = pose_distance(np.eye(4), fit.belief.pose)
        waited = abs(stamp - last.stamp) > _CHANGE_INTERVAL
        moved_on = (
            math.hypot(travel / (_NEW_VIEW_TRAVEL * max(depth, last.depth)), turn / _NEW_VIEW_TURN)
            > 1
        )
        unseen = planes >= _LEAST_PATCHES and fit.agreeing[-1] < _LEAST_SHARED * planes
        changed = fit.conflicting[-1] > _CHANGED * max(planes, 5 * _LEAST_PATCHES)
        stirred = travel > 0.03 * depth or turn > 0.05
        is_new = moved_on or (unseen and (waited or stirred)) or (changed and waited)
        return Sighting(fit.belief.pose, is_new, doubt)

    def start_from(self, keyframe: Keyframe) -> None:
        """The last frame has become this keyframe."""
        for place, (other, T) in enumerate(self._recent):
            self._recent[place] = other, between(keyframe.step, T)
        self._recent.append((keyframe, np.eye(4)))
        self._belief = Belief(np.eye(4), np.zeros((6, 6)))

    def _best_fit(
        self, pairs: list[tuple[Placed, Placed]], prior: Belief, depth: float
    ) -> tuple[Fit, str]:
        fit = self._fitter.fit(pairs, prior, depth)
        if fit.conflict < _MOST_CONFLICT:
            return fit, ""
        slipped = self._fitter.fit(pairs, Belief(prior.pose, prior.covariance + _SLIP), depth)
        if slipped.conflict < 0.3 * fit.conflict and slipped.agreeing.sum() > fit.agreeing.sum():
            return slipped, SLIPPED
        return fit, CONTRADICTED if fit.conflict > 0.5 else ""


def sensor_step(
    base_step: Stretch,
    mounts: tuple[Array, Array],
    leads: tuple[Array, Array],
    estimate: unknowns.Estimate,
    wheeled: bool,
) -> tuple[Array, Array]:
    """The sensor's motion from one frame to the next by odometry, and its covariance. `leads` are
    how far the base is taken to have gone during the delay, at each of the two."""
    motion = between(leads[0], base_step.corrected(estimate.values[unknowns.WHEELS])) @ leads[1]
    late = abs(estimate.values[unknowns.DELAY]) + estimate.sigmas[unknowns.DELAY]
    spread = base_step.sensitivity * estimate.sigmas[unknowns.WHEELS]
    covariance = base_step.covariance(estimate.wheel_noise, wheeled) + spread @ spread.T
    if base_step is not STANDSTILL and not base_step.noises[2].any():
        covariance = covariance + np.diag((late * _SPEED_CHANGE * wheeled) ** 2)
    covariance = covariance + np.diag([0.002, 0.002, 0.002, _SWAY, _SWAY, 0.002]) ** 2
    carry = attached_jacobian(motion, mounts[1])
    noise = rotate_covariance(inverse(mounts[0]), carry @ covariance @ carry.T)
    return between(mounts[0], motion @ mounts[1]), noise
