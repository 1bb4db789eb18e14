"""The one model of a range sensor's errors, which mapping, matching and free space share."""

import math
from typing import NamedTuple

from ndt_loc.jit import inline


class SensorModel(NamedTuple):
    """Structured light and stereo both measure disparity, so their noise is even in inverse depth
    and grows with the square of depth. A laser has only the constant part."""

    range_noise: float  # standard deviation of inverse depth, in 1/m
    least_noise: float  # of depth, however near
    max_range: float


@inline
def depth_noise(sensor: SensorModel, depth: float) -> float:
    """The standard deviation of one reading along its ray."""
    return math.sqrt(sensor.least_noise**2 + (sensor.range_noise * depth * depth) ** 2)
