"""The whole belief: several hypotheses that compete by mass."""

from collections.abc import Iterator

import numpy as np

from ndt_loc.geometry.transforms import change_between, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.localization.hypothesis import Hypothesis
from ndt_loc.registration.guided import Belief

_LEAST_MASS = 1e-3
_SAME_POSE = (0.15, 0.15)  # metres and radians


class Mixture:
    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._hypotheses: list[Hypothesis] = []

    def __len__(self) -> int:
        return len(self._hypotheses)

    def __iter__(self) -> Iterator[Hypothesis]:
        return iter(self._hypotheses)

    @property
    def best(self) -> Hypothesis:
        return max(self, key=lambda hypothesis: hypothesis.mass)

    def clear(self) -> None:
        self._hypotheses = []

    def add(self, hypothesis: Hypothesis) -> None:
        self._hypotheses.append(hypothesis)

    def holder_of(self, pose: Array) -> Hypothesis | None:
        for hypothesis in self:
            metres, radians = pose_distance(hypothesis.belief.pose, pose)
            if metres < _SAME_POSE[0] and radians < _SAME_POSE[1]:
                return hypothesis
        return None

    def tidy(self) -> None:
        """Join hypotheses that have met, drop the unlikely ones, and make the masses sum to 1."""
        ranked = sorted(self, key=lambda hypothesis: -hypothesis.mass)
        self.clear()
        for hypothesis in ranked:
            if twin := self.holder_of(hypothesis.belief.pose):
                twin.mass += hypothesis.mass
            elif hypothesis.mass >= _LEAST_MASS * ranked[0].mass and len(self) < self._capacity:
                self.add(hypothesis)
        total = sum(hypothesis.mass for hypothesis in self)
        for hypothesis in self:
            hypothesis.mass /= total

    def belief(self) -> Belief:
        """The best hypothesis's pose, with the spread of all of them about it."""
        pose, covariance = self.best.belief.pose, np.zeros((6, 6))
        for hypothesis in self:
            apart = change_between(pose, hypothesis.belief.pose)
            covariance += hypothesis.mass * (hypothesis.belief.covariance + np.outer(apart, apart))
        return Belief(pose, covariance / sum(hypothesis.mass for hypothesis in self))

    def particles(self) -> Array:
        return np.concatenate([np.empty((0, 4, 4)), *(hypothesis.poses for hypothesis in self)])
