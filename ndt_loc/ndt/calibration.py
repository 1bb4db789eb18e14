"""What driving has found out about a robot."""

from dataclasses import dataclass, field

import numpy as np

from ndt_loc.geometry.transforms import pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.distortion import NO_DISTORTION

# The wheels' errors. Each is what must be added to their report: shares of their travel and of
# their turns, radians to the left for each metre, and shares of sideways travel and of tilting.
TRAVEL, TURN, VEER, SIDEWAYS, TILTING = range(5)
NOISE_LEVELS = 17
_SAME_MOUNT = 0.002  # m and rad: a URDF rounds its numbers


@dataclass(frozen=True, eq=False)
class Calibration:
    stated_mount: Array  # T_base_sensor, as the robot gave it
    mount: Array  # ... and as measured
    delay: float = 0.0  # a frame stamped t was taken where odometry says t + delay
    wheels: Array = field(default_factory=lambda: np.zeros(TILTING + 1))
    distortion: Array = field(default_factory=lambda: NO_DISTORTION)
    noise: Array | None = None  # of odometry, as `WheelModel.levels`
    others: tuple["Calibration", ...] = ()  # of the robot's further cameras

    def of_camera_at(self, mount: Array) -> "Calibration | None":
        """None if no camera with this mount, as stated or as measured, was on the robot."""
        for own in (self, *self.others):
            if any(
                max(pose_distance(mount, T)) < _SAME_MOUNT for T in (own.stated_mount, own.mount)
            ):
                return own
        return None

    @property
    def travel_scale(self) -> float:
        """True over reported distance."""
        return 1 + float(self.wheels[TRAVEL])

    @property
    def turn_scale(self) -> float:
        return 1 + float(self.wheels[TURN])

    @property
    def veer(self) -> float:
        return float(self.wheels[VEER])
