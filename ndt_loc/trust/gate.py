"""The one gate for a view that has been aligned: whether it fits well enough to be used."""

from typing import NamedTuple

MOST_SURPRISE = 27.0  # squared Mahalanobis distance from a prior: 1 in 7,000, in six dimensions


class Gate(NamedTuple):
    least_agreeing: float  # patches or cells
    most_conflict: float  # share of those that agree or conflict
    least_conflicting: float = 0.0  # that can contradict

    def admits(self, agreeing: float, conflicting: float, surprise: float = 0.0) -> bool:
        return bool(
            agreeing >= self.least_agreeing
            and not self.is_contradicted(agreeing, conflicting)
            and surprise <= MOST_SURPRISE
        )

    def is_contradicted(self, agreeing: float, conflicting: float) -> bool:
        """Enough conflicts to count, and too many for something that has moved."""
        bearable = self.most_conflict * (agreeing + conflicting + 1.0)
        return bool(conflicting > max(bearable, self.least_conflicting))


# The more a mistake would cost, the narrower the gate.
FOLLOWING = Gate(15, 0.5)  # from frame to frame, where the wheels are weighed against it
FOLLOWING_ALONE = Gate(15, 0.25, 15)  # the same, with no wheels
FOLLOWING_UPRIGHT = Gate(0, 0.6, 60)  # from keyframe to keyframe, both ways, with no floor
MATCHING = Gate(25, 0.25)  # an edge of the graph; a person may stand in one of its two views
CLOSING_A_LOOP = Gate(300, 0.06)
