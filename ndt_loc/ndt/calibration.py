"""What a mapping drive found out about the robot that drove it."""

from dataclasses import dataclass, field

import numpy as np

from ndt_loc.geometry.transforms import planar_pose, pose_distance, yaw_of
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.distortion import NO_DISTORTION

_SAME_MOUNT = 0.002  # m and rad: a URDF rounds its numbers


@dataclass(frozen=True, eq=False)
class Calibration:
    stated_mount: Array  # T_base_sensor, as the robot gave it
    mount: Array  # ... and as measured
    delay: float = 0.0  # a frame stamped t was taken where odometry says t + delay
    travel_scale: float = 1.0  # true over reported distance
    turn_scale: float = 1.0
    veer: float = 0.0  # radians to the left for each metre, that the wheels do not report
    distortion: Array = field(default_factory=lambda: NO_DISTORTION)
    others: tuple["Calibration", ...] = ()  # of the robot's further cameras

    def of_camera_at(self, mount: Array) -> "Calibration | None":
        """None if no camera with this mount, as stated or as measured, was on the robot."""
        for own in (self, *self.others):
            if any(
                max(pose_distance(mount, T)) < _SAME_MOUNT for T in (own.stated_mount, own.mount)
            ):
                return own
        return None

    def corrected_step(self, step: Array) -> Array:
        """A short step of the wheels, as it really was."""
        extra_turn = (self.turn_scale - 1) * yaw_of(step) + self.veer * step[0, 3]
        corrected = np.array(step @ planar_pose(0.0, 0.0, extra_turn))
        corrected[:3, 3] *= self.travel_scale
        return corrected
