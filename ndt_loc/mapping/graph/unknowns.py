"""The calibration as one vector, which the graph estimates along with the poses.

Each camera has a block of `COUNT` values. The wheels' errors are those of the first block.
"""

from functools import cached_property

import numpy as np

from ndt_loc.geometry.transforms import moved
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.distortion import MODES, distortion_modes

MOUNT = slice(0, 6)  # a change of T_base_sensor
TILT = slice(3, 5)
DELAY = 6
WHEELS = slice(7, 10)  # excess travel, excess turn, veer
ROBOT = slice(0, 10)
DISTORTION = slice(10, 10 + MODES)
COUNT = DISTORTION.stop
# Priors: the mount in m and rad, the delay in s, the wheels' two scales, and their veer in rad/m.
_ROBOT_SIGMAS = [0.04, 0.04, 0.04, 0.06, 0.06, 0.06, 0.08, 0.03, 0.04, 0.02]


def prior_sigmas(range_noise: float) -> Array:
    """How far off an ordinary robot is. A camera's distortion is about as large as its noise."""
    return np.array([*_ROBOT_SIGMAS, *[max(range_noise, 1e-9)] * MODES])


def columns(camera: int) -> Array:
    """Where one camera's values are, in the order of a block."""
    places = np.arange(COUNT) + COUNT * camera
    places[WHEELS] -= COUNT * camera
    return places


class Estimate:
    """It is replaced whole, so any thread may read it. Its members are of the first camera."""

    def __init__(self, values: Array, sigmas: Array, wheel_noise: tuple[float, float]) -> None:
        self.values, self.sigmas = values, sigmas
        self.wheel_noise = wheel_noise  # of travel and of turns, over what is usual
        self._cameras: dict[int, Estimate] = {}

    def of_camera(self, camera: int) -> "Estimate":
        """One that the graph has not met yet is as stated."""
        if camera == 0 and len(self.values) == COUNT:
            return self
        if camera not in self._cameras:
            wide, own = self.with_cameras(camera + 1), columns(camera)
            self._cameras[camera] = Estimate(wide.values[own], wide.sigmas[own], self.wheel_noise)
        return self._cameras[camera]

    def with_cameras(self, count: int) -> "Estimate":
        """With room for at least so many."""
        extra = max(count - len(self.values) // COUNT, 0)
        sigmas = np.concatenate([self.sigmas, np.tile(prior_sigmas(0.0), extra)])
        return Estimate(np.pad(self.values, (0, extra * COUNT)), sigmas, self.wheel_noise)

    @cached_property
    def distortion(self) -> Array:
        return distortion_modes() @ self.values[DISTORTION]

    def differs_from(self, other: "Estimate") -> bool:
        """By enough that edges which were linearized at the other should be made again."""
        change = self.values - other.with_cameras(len(self.values) // COUNT).values
        moved_by = np.abs(change).reshape(-1, COUNT)[:, ROBOT] / _ROBOT_SIGMAS
        noisier_by = np.abs(np.log(np.divide(self.wheel_noise, other.wheel_noise)))
        return bool(moved_by.max() > 0.1 or noisier_by.max() > 0.3)

    def mount(self, stated: Array) -> Array:
        return moved(stated, self.values[MOUNT])

    def calibration(self, stated: Array) -> Calibration:
        travel, turn, veer = self.values[WHEELS].tolist()
        delay, mount = float(self.values[DELAY]), self.mount(stated)
        return Calibration(stated, mount, delay, 1 + travel, 1 + turn, veer, self.distortion)
