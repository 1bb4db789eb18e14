"""Keeping to one source of a transform that two nodes send, as a base driver and a filter may."""

import math

from ndt_loc.io.ros_data.transform_tree import Row

_MARGIN = 0.03  # m or rad between samples of one source, besides what the robot can move
_MOST_SPEED, _MOST_TURN_RATE = 1.5, 3.0
_LEAST_FLIPS = 4  # there and back, each within `_SILENT` of the last
_SILENT = 0.5  # seconds
Sample = tuple[float, Row]


class _OneSource:
    """Odometry may jump, but it does not jump back."""

    def __init__(self) -> None:
        self._own: Sample | None = None  # the latest of the source that is kept to
        self._other: Sample | None = None
        self._flips, self._was_other = 0, False
        self.apart = 0.0  # m, while there are two

    def accepts(self, stamp: float, row: Row) -> bool:
        sample = stamp, row
        if self._own is None or abs(stamp - self._own[0]) > _SILENT:
            self._own, self._other, self._flips, self._was_other = sample, None, 0, False
            return True
        if self._other and abs(stamp - self._other[0]) > _SILENT:
            self._other, self._flips, self.apart = None, 0, 0.0
        strain = _strain(self._own, sample)
        is_other = strain > 1 or bool(self._other and _strain(self._other, sample) < strain)
        self._flips += self._was_other and not is_other
        self._was_other = is_other
        if not is_other:
            self._own = sample
            return True
        self._other = sample
        if self._flips < _LEAST_FLIPS:
            return True
        self.apart = max(math.dist(row[:3], self._own[1][:3]), 0.01)
        return False


class OdometrySources:
    """Of each transform from a frame that is named like odometry's."""

    def __init__(self) -> None:
        self._links: dict[tuple[str, str], _OneSource] = {}

    def accepts(self, parent: str, child: str, stamp: float, row: Row) -> bool:
        if "odom" not in parent.rpartition("/")[2]:
            return True
        if (parent, child) not in self._links:
            self._links[parent, child] = _OneSource()
        return self._links[parent, child].accepts(stamp, row)

    def problem(self) -> str:
        for (parent, child), link in list(self._links.items()):
            if link.apart:
                return (
                    f"{parent} → {child} has two sources, and flips between poses "
                    f"{link.apart:.2f} m apart. Only one is used here. "
                    "If a filter publishes it, the base driver must not"
                )
        return ""


def _strain(before: Sample, after: Sample) -> float:
    """Above 1 if one robot could not have got from one to the other."""
    seconds = abs(after[0] - before[0])
    cosine = abs(sum(a * b for a, b in zip(before[1][3:], after[1][3:], strict=True)))
    cosine /= math.hypot(*before[1][3:]) * math.hypot(*after[1][3:])
    travel = math.dist(before[1][:3], after[1][:3]) / (_MARGIN + _MOST_SPEED * seconds)
    return max(travel, 2 * math.acos(min(cosine, 1.0)) / (_MARGIN + _MOST_TURN_RATE * seconds))
