"""The camera model, and depth images as points."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.lens import checked_coefficients, undistorted
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import set_vec
from ndt_loc.jit import kernel

_SATURATED = 65535  # what 16-bit drivers write for "too far"


@kernel
def _back_project(
    depth: Array, rays: Array, unit: float, limits: tuple[float, float], stride: int
) -> Array:
    rows, columns, _ = rays.shape
    points, count = np.empty((rows * columns + 1, 3)), 0
    for v in range(rows):
        for u in range(columns):
            x, z = rays[v, u, 0], depth[v * stride + stride // 2, u * stride + stride // 2] * unit
            set_vec(points, count, (x * z, rays[v, u, 1] * z, z))
            # False for NaN; the next point then overwrites this one.
            count += (limits[0] < z < limits[1]) & (abs(x) < math.inf)
    return points[:count]


@lru_cache(maxsize=16)
def _rays(camera: "Camera", shape: tuple[int, int], stride: int) -> Array:
    """(rows, columns, 2): x and y at z = 1, of every `stride`-th pixel."""
    v, u = (np.arange(stride // 2, size, stride) for size in shape)
    rays = np.dstack(np.meshgrid((u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy))
    if camera.distortion:
        flat = undistorted(camera.distortion_model, camera.distortion, rays.reshape(-1, 2))
        rays = flat.reshape(rays.shape)
    return np.ascontiguousarray(rays, np.float64)


@dataclass(frozen=True)
class Camera:
    """Focal lengths and principal point in pixels. Its frame is optical: x right, z forward.

    For an image that is not rectified, give the lens as CameraInfo's `d` and `distortion_model` do.
    """

    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    distortion_model: str = "plumb_bob"

    def __post_init__(self) -> None:
        finite = all(map(math.isfinite, (self.fx, self.fy, self.cx, self.cy)))
        if not (finite and self.fx > 0 and self.fy > 0):
            raise InputError(
                f"the camera has focal lengths {self.fx:g} and {self.fy:g} and centre "
                f"({self.cx:g}, {self.cy:g}): is it calibrated?"
            )
        lens = checked_coefficients(self.distortion_model, self.distortion)
        object.__setattr__(self, "distortion", lens)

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
        limits, rays = (float(min_range), float(max_range)), _rays(self, depth.shape, int(stride))
        return _back_project(depth, rays, float(depth_unit), limits, int(stride))
