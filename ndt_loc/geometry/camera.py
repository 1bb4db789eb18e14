"""The pinhole camera, and depth images as points."""

import math
from dataclasses import dataclass

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import set_vec
from ndt_loc.jit import kernel

_SATURATED = 65535  # what 16-bit drivers write for "too far"


@kernel
def _back_project(
    depth: Array, pinhole: tuple[float, ...], unit: float, limits: tuple[float, float], stride: int
) -> Array:
    fx, fy, cx, cy = pinhole
    height, width = depth.shape
    points = np.empty(((height // stride + 1) * (width // stride + 1), 3))
    count = 0
    for v in range(stride // 2, height, stride):
        for u in range(stride // 2, width, stride):
            z = depth[v, u] * unit
            set_vec(points, count, ((u - cx) / fx * z, (v - cy) / fy * z, z))
            count += limits[0] < z < limits[1]  # false for NaN; the next point overwrites it
    return points[:count]


@dataclass(frozen=True)
class Camera:
    """Focal lengths and principal point in pixels. Its frame is optical: x right, z forward."""

    fx: float
    fy: float
    cx: float
    cy: float

    def __post_init__(self) -> None:
        finite = all(map(math.isfinite, (self.fx, self.fy, self.cx, self.cy)))
        if not (finite and self.fx > 0 and self.fy > 0):
            raise InputError(
                f"the camera has focal lengths {self.fx:g} and {self.fy:g} and centre "
                f"({self.cx:g}, {self.cy:g}): is it calibrated?"
            )

    def back_project(
        self,
        depth: Array,
        depth_unit: float | None = None,
        stride: int = 1,
        min_range: float = 0.0,
        max_range: float = math.inf,
    ) -> Array:
        """The valid pixels of every `stride`-th row and column as (N, 3) points.

        `depth_unit` is metres per value; by default 1 for floats and 0.001 for integers (REP 118).
        """
        depth = np.asarray(depth)
        if depth.ndim != 2 or depth.dtype.kind not in "fiu":
            raise InputError(f"a depth image is a 2D array of numbers, not of shape {depth.shape}")
        if depth_unit is None:
            depth_unit = 1.0 if depth.dtype.kind == "f" else 0.001
        if stride < 1 or not 0 < depth_unit < math.inf:
            raise InputError(f"stride {stride} and depth unit {depth_unit} must both be positive")
        if depth.dtype.kind != "f":
            max_range = min(max_range, (_SATURATED - 0.5) * depth_unit)
        sixteen_bit = depth.dtype.kind == "u" and depth.dtype.itemsize == 2
        depth = np.ascontiguousarray(depth, np.uint16 if sixteen_bit else np.float32).view()
        depth.flags.writeable = False  # one compiled signature, whoever owns the buffer
        pinhole = float(self.fx), float(self.fy), float(self.cx), float(self.cy)
        limits = float(min_range), float(max_range)
        return _back_project(depth, pinhole, float(depth_unit), limits, int(stride))
