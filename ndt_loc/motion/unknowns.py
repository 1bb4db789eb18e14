"""The calibration as one vector, which the follower and the graph estimate along with the poses.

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
CAMERA = slice(0, 7)
WHEELS = slice(7, 12)  # as `Calibration.wheels`
ROBOT = slice(0, 12)
DISTORTION = slice(12, 12 + MODES)
COUNT = DISTORTION.stop
# Priors: the mount in m and rad, the delay in s, and the wheels' errors.
ROBOT_SIGMAS = np.array([0.04, 0.04, 0.04, 0.06, 0.06, 0.06, 0.08, 0.03, 0.12, 0.02, 0.1, 0.5])


def prior_sigmas(range_noise: float) -> Array:
    """How far off an ordinary robot is. A camera's distortion is about as large as its noise."""
    return np.array([*ROBOT_SIGMAS, *[max(range_noise, 1e-9)] * MODES])


def columns(camera: int) -> Array:
    """Where one camera's values are, in the order of a block."""
    places = np.arange(COUNT) + COUNT * camera
    places[WHEELS] -= COUNT * camera
    return places


class Estimate:
    """It is replaced whole, so any thread may read it. Its members are of the first camera."""

    def __init__(self, values: Array, sigmas: Array) -> None:
        self.values, self.sigmas = values, sigmas
        self._cameras: dict[int, Estimate] = {}

    def of_camera(self, camera: int) -> "Estimate":
        """One that the graph has not met yet is as stated."""
        if camera == 0 and len(self.values) == COUNT:
            return self
        if camera not in self._cameras:
            wide, own = self.with_cameras(camera + 1), columns(camera)
            self._cameras[camera] = Estimate(wide.values[own], wide.sigmas[own])
        return self._cameras[camera]

    def with_cameras(self, count: int) -> "Estimate":
        """With room for at least so many."""
        extra = max(count - len(self.values) // COUNT, 0)
        sigmas = np.concatenate([self.sigmas, np.tile(prior_sigmas(0.0), extra)])
        return Estimate(np.pad(self.values, (0, extra * COUNT)), sigmas)

    @cached_property
    def distortion(self) -> Array:
        return distortion_modes() @ self.values[DISTORTION]

    def differs_from(self, other: "Estimate") -> bool:
        """By enough that edges which were linearized at the other should be made again."""
        change = self.values - other.with_cameras(len(self.values) // COUNT).values
        moved_by = np.abs(change).reshape(-1, COUNT)[:, ROBOT] / ROBOT_SIGMAS
        return bool(moved_by.max() > 0.1)

    def mount(self, stated: Array) -> Array:
        return moved(stated, self.values[MOUNT])

    def calibration(self, stated: Array, noise: Array | None) -> Calibration:
        delay, wheels = float(self.values[DELAY]), self.values[WHEELS].copy()
        return Calibration(stated, self.mount(stated), delay, wheels, self.distortion, noise)
