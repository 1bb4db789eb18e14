"""How likely it is that a keyframe is really at a pose, by what the graph knows of its drift."""

import math

import numpy as np

from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph.ties import Way
from ndt_loc.trust.gate import MOST_SURPRISE

WHERE_EXPECTED = 12.5  # nats for a pose over another place; the gate's most surprise uses them up
ANYWHERE = -6.0  # the same, for a robot that may have been carried
_OWN_ERROR = 0.04, 0.02  # of a recognized pose: a share of the depth, and rad
_SLIP_ODDS = -2.0  # nats, that the wheels have slipped at a break
UNSEEN_SLIP = np.diag([1.5] * 3 + [0.3] * 3) ** 2  # m and rad, where there is no break to blame
_ON_THE_FLOOR = [0, 1, 5]  # x, y and the heading


def log_density(offset: Array, covariance: Array, depth: float) -> float:
    """In nats over another place. The wider the drift, the less any one pose within it gains.
    Beyond the gate no likeness can make up for it, as a building may have two wings alike."""
    offset, least = _twist(offset), np.repeat([_OWN_ERROR[0] * depth, _OWN_ERROR[1]], 3) ** 2
    covariance = covariance + np.diag(least)
    surprise = float(offset @ np.linalg.solve(covariance, offset))
    if surprise > MOST_SURPRISE:
        return -math.inf
    volume = np.linalg.det(covariance[np.ix_(_ON_THE_FLOOR, _ON_THE_FLOOR)])
    return WHERE_EXPECTED - 0.5 * (surprise + math.log(volume / least[_ON_THE_FLOOR].prod()))


def _twist(change: Array) -> Array:
    """The motion at constant speed that makes a change. For a turn about a place far off, it is
    linear in the angle, as a covariance assumes and the change itself is not."""
    shift, turn = change[:3], change[3:]
    x, y, z = turn.tolist()
    cross, half = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]), math.hypot(x, y, z) / 2 + 1e-4
    bend = (1 - half / math.tan(half)) / (2 * half) ** 2
    return np.concatenate([shift + cross @ (bend * (cross @ shift) - shift / 2), turn])


class Prior:
    """Over the offset of a node from where the graph has it, as seen from the far end of a way."""

    def __init__(self, way: Way | None, depth: float, may_have_slipped: bool) -> None:
        self._depth, self._floor = depth, -math.inf
        self._parts: list[tuple[float, Array]] = []
        if way is None or way.may_be_carried:
            self._floor = ANYWHERE
        if way is not None:
            breaks, tight = way.breaks(), way.covariance([])
            self._parts.append((0.0, tight))
            self._parts += [(_SLIP_ODDS, way.covariance(run)) for run in breaks[:3]]
            if may_have_slipped:
                self._parts.append((_SLIP_ODDS, tight + UNSEEN_SLIP))

    def nats(self, offset: Array) -> float:
        parts = (odds + log_density(offset, spread, self._depth) for odds, spread in self._parts)
        return max(self._floor, *parts) if self._parts else self._floor
