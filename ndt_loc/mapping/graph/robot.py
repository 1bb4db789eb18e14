"""The robot of one drive, as far as it is needed to use that drive's keyframes."""

from typing import NamedTuple

from ndt_loc.geometry.transforms import moved, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.frames.own_body import body_mask
from ndt_loc.mapping.keyframes.keyframe import Keyframe
from ndt_loc.mapping.keyframes.packing import unpack_samples
from ndt_loc.ndt.sensor import SensorModel


class MountedCamera(NamedTuple):
    name: str
    mount_error: Array  # the change from its stated mount to the measured one
    distortion: Array
    body: Array  # places on the base where it sees the robot itself


class Robot(NamedTuple):
    sensor: SensorModel
    cameras: tuple[MountedCamera, ...]

    def mount(self, keyframe: Keyframe) -> Array:
        """T_base_sensor, as measured."""
        return moved(keyframe.mount, self.cameras[keyframe.camera].mount_error)

    def distortion(self, keyframe: Keyframe) -> Array:
        return self.cameras[keyframe.camera].distortion

    def samples(self, keyframe: Keyframe, stride: int = 1) -> Array:
        """Less those of the robot's own body, which may have been noticed only later."""
        points, body = unpack_samples(keyframe.samples, stride), self.cameras[keyframe.camera].body
        if len(body) == 0:
            return points
        return points[body_mask(body).find(transform_points(keyframe.mount, points)) < 0]
