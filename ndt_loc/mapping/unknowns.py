"""The calibration as one vector, which the graph estimates along with the poses."""

from functools import cached_property

import numpy as np

from ndt_loc.geometry.transforms import moved
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.distortion import MODES, distortion_modes

MOUNT = slice(0, 6)  # a change of T_base_sensor
HEIGHT, TILT = 2, slice(3, 5)
DELAY = 6
WHEELS = slice(7, 10)  # excess travel, excess turn, veer
ROBOT = slice(0, 10)
DISTORTION = slice(10, 10 + MODES)
COUNT = DISTORTION.stop
_ROBOT_SIGMAS = [0.04, 0.04, 0.04, 0.06, 0.06, 0.06, 0.08, 0.03, 0.04, 0.02]


def prior_sigmas(range_noise: float) -> Array:
    """How far off an ordinary robot is. A camera's distortion is about as large as its noise."""
    return np.array([*_ROBOT_SIGMAS, *[max(range_noise, 1e-9)] * MODES])


class Estimate:
    """It is replaced whole, so any thread may read it."""

    def __init__(self, values: Array, sigmas: Array, wheel_noise: tuple[float, float]) -> None:
        self.values, self.sigmas = values, sigmas
        self.wheel_noise = wheel_noise  # of travel and of turns, over what is usual

    @cached_property
    def distortion(self) -> Array:
        return distortion_modes() @ self.values[DISTORTION]

    def differs_from(self, other: "Estimate") -> bool:
        """By enough that edges which were linearized at the other should be made again."""
        moved_by = np.abs(self.values - other.values)[ROBOT] / _ROBOT_SIGMAS
        noisier_by = np.abs(np.log(np.divide(self.wheel_noise, other.wheel_noise)))
        return bool(moved_by.max() > 0.1 or noisier_by.max() > 0.3)

    def mount(self, stated: Array) -> Array:
        return moved(stated, self.values[MOUNT])

    def calibration(self, stated: Array) -> Calibration:
        travel, turn, veer = self.values[WHEELS].tolist()
        delay, mount = float(self.values[DELAY]), self.mount(stated)
        return Calibration(stated, mount, delay, 1 + travel, 1 + turn, veer, self.distortion)
