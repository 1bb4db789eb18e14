"""Where to align a view from: where it is expected, and elsewhere if that is in doubt."""

import math

import numpy as np

from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import rotate_covariance
from ndt_loc.motion.causes import COUNT, Cause
from ndt_loc.motion.filter import Filter, Views
from ndt_loc.motion.kinematics import deviations
from ndt_loc.motion.reference import Reference, Sighting

_LEEWAY = np.diag([0.02] * 3 + [0.012] * 3) ** 2  # m and rad, so that a view can contradict a prior
_SEARCHED = np.array([0.18] * 3 + [0.1] * 3)  # m and rad more, if it fits worse than it should
_CLEARLY_BETTER, _CONTENDING = 8.0, 12.0  # nats
_GOOD_FIT, _CLEAR_LOSS = 0.6, 0.25  # of `Sighting.quality`
_FAIR_FIT = 0.25  # a worse one is no sign of the true pose, however badly the nearest fits
_RISING, _FALLING = 0.3, 3.0  # seconds in which the usual quality follows
_PERIOD, _POOR_PERIOD = 0.15, 0.6  # seconds between searches, and while the fit is always poor
_BASIN, _LEVER = 0.1, 2.5  # m by which a prior may move a point this far away, and not be vague


def _is_vague(prior: Belief) -> bool:
    variances = prior.covariance.diagonal().tolist()
    return max(variances[:3]) + _LEVER**2 * max(variances[3:]) > _BASIN**2


class Doubt:
    """How well views fit depends on the camera and the map, so it is compared with the usual."""

    def __init__(self) -> None:
        self._seconds, self._since_search = 0.0, math.inf
        self.expect_a_good_fit()

    def expect_a_good_fit(self) -> None:
        self._last = self._usual = _GOOD_FIT

    def wait(self, seconds: float) -> None:
        self._seconds = seconds
        self._since_search += seconds

    def arises(self, sighting: Sighting, prior: Belief) -> bool:
        quality = sighting.quality
        if quality < min(self._last, self._usual) - _CLEAR_LOSS:
            return True
        if quality < self._usual - _CLEAR_LOSS * (0.4 if _is_vague(prior) else 1.0):
            return self._since_search > _PERIOD
        return quality < 0 and self._since_search > _POOR_PERIOD

    def note(self, quality: float, has_searched: bool) -> None:
        # A bare floor fits better than any furniture can.
        self._last = min(quality, _GOOD_FIT + 0.5 * _CLEAR_LOSS)
        lasting = _RISING if self._last > self._usual else _FALLING
        self._usual += -math.expm1(-self._seconds / lasting) * (self._last - self._usual)
        if has_searched:
            self._since_search = 0.0


def align_all(reference: Reference, own: Filter, views: Views, doubt: Doubt) -> list[Sighting]:
    """The fit nearest to the leading history comes first."""

    def prior(history: int) -> Belief:
        pose, covariance = own.belief(views, history)
        return Belief(pose, covariance + _LEEWAY)

    expected = prior(own.leader)
    nearest, others = reference.align(expected), []
    is_doubtful = doubt.arises(nearest, expected)
    if (rival := _rival(own, views)) is not None:
        others.append(reference.align(prior(rival)))
    elif is_doubtful:
        is_uncoupled = own.leader % COUNT == Cause.UNCOUPLED
        others.append(
            reference.align(prior(COUNT + (Cause.ROLLING if is_uncoupled else Cause.UNCOUPLED)))
        )
    if is_doubtful:
        searched = np.diag((_SEARCHED * own.model.free_axes) ** 2)
        if not reference.is_anchor:  # its axes are the base's, and a keyframe's are a camera's
            searched = rotate_covariance(own.poses[own.leader], searched)
        wide = expected.covariance + searched
        others.append(reference.search(Belief(expected.pose, wide)))
    doubt.note(max(found.quality for found in (nearest, *others)), is_doubtful)
    if others and own.model.parameters.planar and not _is_vague(expected):
        # Any other pose must fit better than this one does with a passer-by in view.
        still = reference.without_movers(expected.pose)
        if still is not reference:
            nearest = max(nearest, still.align(expected), key=lambda found: found.nats)
    leads = [found.nats - nearest.nats for found in others]
    if is_doubtful:  # no history expects the searched fit
        leads[-1] = reference.lead(others[-1], nearest)
    pairs = zip(others, leads, strict=True)
    return [nearest, *(_offered(found, nearest, lead) for found, lead in pairs if found.is_usable)]


def _offered(found: Sighting, nearest: Sighting, lead: float) -> Sighting:
    """Along its free directions a fit would lend its nats to any history. So it is either pinned
    where it is, or claims no more than the nearest one."""
    if lead > _CLEARLY_BETTER and found.quality > _FAIR_FIT:
        return found.pinned()._replace(nats=nearest.nats + lead)
    return found._replace(nats=nearest.nats + min(lead, 0.0))


def _rival(own: Filter, views: Views) -> int | None:
    """The likeliest history that contends, and expects the view too far away to share a fit."""
    # One that has only just begun has shown nothing yet.
    apart = np.abs(deviations(views.poses[own.leader], views.poses[:COUNT])).tolist()
    weights = own.weights.tolist()
    far = [
        history
        for history, change in enumerate(apart)
        if weights[history] > -_CONTENDING
        and max(change[:3]) + _LEVER * max(change[3:]) > 2 * _BASIN
    ]
    return max(far, key=weights.__getitem__, default=None)
