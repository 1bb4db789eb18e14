"""The one model of a range sensor's errors, which mapping, matching and free space share."""

import math
from typing import NamedTuple, TypeVar

from ndt_loc.geometry.types import Array
from ndt_loc.jit import inline, subroutine

Depths = TypeVar("Depths", float, Array)


class SensorModel(NamedTuple):
    """Structured light and stereo both measure disparity, so their noise is even in inverse depth
    and grows with the square of depth. A laser has only the constant part."""

    range_noise: float  # standard deviation of inverse depth, in 1/m
    least_noise: float  # of depth, however near
    max_range: float


@subroutine
def disparity_noise(range_noise: float, depths: Depths) -> Depths:
    """The part of a reading's standard deviation that averaging over a cell does not remove, since
    neighbouring pixels share it. For kernels, and for arrays outside them."""
    return range_noise * depths * depths


@inline
def depth_noise(sensor: SensorModel, depth: float) -> float:
    """The standard deviation of one reading along its ray."""
    return math.sqrt(sensor.least_noise**2 + disparity_noise(sensor.range_noise, depth) ** 2)
