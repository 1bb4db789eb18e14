"""A sensor frame before and after it becomes an NDT view, with the robot's odometry."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.camera import Camera
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap


class DepthImage(NamedTuple):
    pixels: Array
    unit: float  # metres per value
    camera: Camera


@dataclass(frozen=True)
class Frame:
    """Where there is no robot, as with a hand-held camera, the base is the sensor itself."""

    stamp: float
    data: DepthImage | Array  # or (N, 3) points in the sensor's frame
    T_odom_base: Array | None = None
    T_base_sensor: Array = field(default_factory=lambda: np.eye(4))
    sensor: str = ""  # which of the robot's cameras took it: the name of its frame


class Observation(NamedTuple):
    """What the mapper hands to the localizers."""

    stamp: float
    view: NdtMap  # in the sensor's frame
    T_odom_base: Array
    T_base_sensor: Array
    sensor: str = ""
