"""Recognizing that the latest keyframes are back among old ones, after their poses have drifted.

Appearance alone cannot tell one cubicle from the next. So a loop is looked for only where the drift
allows, with a stretch of keyframes at once, and is taken only if nothing else there fits too.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ndt_loc.alignment.projective import pair_up
from ndt_loc.alignment.view_fit import Fit, ViewFitter
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import between, change_between, compose, moved, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph.drift import Drift
from ndt_loc.mapping.graph.matcher import Pair
from ndt_loc.mapping.loops.prior import WHERE_EXPECTED
from ndt_loc.ndt.map import NdtMap
from ndt_loc.trust.gate import CLOSING_A_LOOP
from ndt_loc.trust.pair_likelihood import PairLikelihood

_BASIN = 0.08  # share of the depth by which a start may be off
_MOST_SIGMA = 0.05  # share of the depth to which a loop must fix the pose
_LEAST_CONFIDENCE = 0.99  # the probability at which a loop is closed
# Patches reach further than the local maps' cells, and tell rivals apart as well:
_NATS_OF_CONFLICT = 150.0  # against a share of them in free space
_NATS_A_PATCH, _MOST_PATCH_NATS = 0.0025, 6.0  # for those that agree
_MOST_SLIDING_NATS = 8.0  # against a pose that has slid off their fit
_LEVEL_SIGMAS = 0.003, 0.01  # of height, as a share of the depth, and of tilt, on a floor


def drift_covariance(drift: Drift, depth: float, on_floor: bool) -> Array:
    variances = np.repeat([drift.position + (0.005 * depth) ** 2, drift.turn + 0.005**2], 3)
    if on_floor:
        variances[2] = (_LEVEL_SIGMAS[0] * depth) ** 2 + 0.05 * drift.position
        variances[3:5] = _LEVEL_SIGMAS[1] ** 2
    return np.diag(variances)


def seen_through(pairs: Sequence[Pair], pose: Array, slack: float = 0.0) -> int:
    """The targets' patches that stand where the sources, grouped at a pose, saw nothing."""
    count = 0
    for source, target in pairs:
        T = between(compose(pose, source.pose), target.pose)
        distortions = target.distortion, source.distortion
        count += pair_up(target.patches, source.patches, T, distortions, slack).conflicting
    return count


def find_loop(
    fitter: ViewFitter,
    pairs: Sequence[Pair],
    prior: Belief,
    depth: float,
    local_maps: Callable[[], tuple[NdtMap, NdtMap]],
) -> Fit | None:
    """The one pose of the sources' group that fits. `local_maps` are of the sources, in their
    group's frame, and of the targets."""
    fits: list[Fit] = []
    for start in _starts(prior, depth):
        fit = fitter.fit(pairs, prior, depth, start, _first_slack(prior, depth))
        if not any(_same(fit, other, depth) for other in fits):
            fits.append(fit)
    conflicts = [(fit, _conflict(fit, pairs)) for fit in fits]
    fitting = [(fit, share) for fit, share in conflicts if share is not None]
    if not fitting:
        return None
    likelihood, precision = PairLikelihood(*local_maps(), 0.0), np.linalg.inv(prior.covariance)
    least = min(share for _, share in fitting)

    def expected(pose: Array) -> float:
        offset, by_patches = change_between(prior.pose, pose), []
        for fit, share in fitting:
            slid = change_between(fit.belief.pose, pose)
            sliding = min(0.5 * float(slid @ fit.information @ slid), _MOST_SLIDING_NATS)
            agreeing = min(_NATS_A_PATCH * fit.counts[0], _MOST_PATCH_NATS)
            by_patches.append(agreeing - sliding - _NATS_OF_CONFLICT * (share - least))
        return WHERE_EXPECTED - 0.5 * float(offset @ precision @ offset) + max(by_patches)

    for fit, _ in fitting:
        rivals = [one.belief.pose for one, _ in fitting if one is not fit]
        alone = np.linalg.inv(fit.information + np.eye(6) + _known_by_level(prior))
        if math.sqrt(Drift.of(alone).position) < _MOST_SIGMA * depth:
            odds = likelihood.weigh(np.array([fit.belief.pose, *rivals]), alone, expected)[0]
            if odds.confidence >= _LEAST_CONFIDENCE:
                return fit
    return None


def _known_by_level(prior: Belief) -> Array:
    """A floor fixes height and tilt even if the views show none of it."""
    variances = prior.covariance.diagonal()
    level = variances[2] < 0.5 * variances[0]
    return np.diag(np.array([0.0, 0.0, 1.0, 1.0, 1.0, 0.0]) * level / variances)


def _first_slack(prior: Belief, depth: float) -> float:
    drift = Drift(prior.covariance[0, 0], prior.covariance[5, 5])
    return min(drift.at(depth), _BASIN * depth)


def _starts(prior: Belief, depth: float) -> Iterator[Array]:
    yield prior.pose
    sigmas = np.sqrt(prior.covariance.diagonal())
    for axis, sign in itertools.product(range(3), (-1, 1)):
        for share in (1.2, 2.4) if sigmas[axis] > 2 * _BASIN * depth else (2.0,):
            if share * sigmas[axis] > _BASIN * depth:
                yield moved(prior.pose, sign * share * sigmas * np.eye(6)[axis])
    for side in (-1, 1) if sigmas[5] > 2 * _BASIN else ():  # wheels that skid lose the heading
        yield moved(prior.pose, side * 0.6 * sigmas * np.eye(6)[5])


def _same(fit: Fit, other: Fit, depth: float) -> bool:
    metres, radians = pose_distance(fit.belief.pose, other.belief.pose)
    return metres + depth * radians < 0.5 * _BASIN * depth


def _conflict(fit: Fit, pairs: Sequence[Pair]) -> float | None:
    """The share of patches in free space, both ways. None if the fit does not pass the gate."""
    agreeing, intruding = fit.counts
    if not CLOSING_A_LOOP.admits(agreeing, intruding, fit.surprise):
        return None
    passed = seen_through(pairs, fit.belief.pose)
    return (intruding + passed) / agreeing if CLOSING_A_LOOP.admits(agreeing, passed) else None
