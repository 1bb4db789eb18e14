"""Learning how noisy this robot's odometry is, where the views know better."""

from collections import deque

import numpy as np

from ndt_loc.geometry.transforms import change_between, inverse, rotate_covariance
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph.edges import Leg
from ndt_loc.mapping.graph.unknowns import Estimate

_MEDIAN_SQUARE = 0.455  # of a standard normal number
_FACTORS = 0.5, 8.0  # of the usual noise
_USUAL_LEGS = 6  # that are taken to have been seen before the first


class WheelNoise:
    def __init__(self) -> None:
        self._squares = [deque([_MEDIAN_SQUARE] * _USUAL_LEGS, 500) for _ in range(2)]

    def add(self, leg: Leg, T_first_second: Array, covariance: Array, estimate: Estimate) -> None:
        """The sensor's motion over a leg by its views, and the covariance of that."""
        motion, first, second = leg.motions(estimate.values)
        errors = change_between(motion, first @ T_first_second @ inverse(second))
        usual = leg.stretch.covariance((1.0, 1.0), leg.wheeled).diagonal()
        unsure = rotate_covariance(first, covariance).diagonal()
        for axis in (0, 5) if leg.wheeled else range(6):
            if unsure[axis] < usual[axis]:
                self._squares[axis // 3].append(errors[axis] ** 2 / (usual[axis] + unsure[axis]))

    def factors(self) -> tuple[float, float]:
        travel, turn = (
            float(np.clip(np.sqrt(np.median(squares) / _MEDIAN_SQUARE), *_FACTORS))
            for squares in self._squares
        )
        return travel, turn
