"""The lens models of sensor_msgs/CameraInfo, on coordinates in the plane z = 1."""

from collections.abc import Sequence

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array

# k1 k2 p1 p2 k3, then k4 k5 k6 below the line; and for a fisheye, k1 to k4.
_MOST_COEFFICIENTS = {"plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4}
_WIDEST_ANGLE = 1.4  # rad from the axis; beyond it, a depth along z says little about range
_RADII, _ITERATIONS = 4096, 12  # samples of the lens curve; steps to invert it
_TOLERANCE = 2e-4  # about a tenth of a pixel


def checked_coefficients(model: str, coefficients: Sequence[float]) -> tuple[float, ...]:
    """Empty for a lens that does not distort, whatever its model is called."""
    values = np.trim_zeros(np.asarray(coefficients, np.float64).ravel(), "b")
    if len(values) == 0 and model != "equidistant":
        return ()
    if model not in _MOST_COEFFICIENTS:
        known = ", ".join(_MOST_COEFFICIENTS)
        raise InputError(
            f"the distortion model {model!r} is none of {known}: use a rectified image"
        )
    most = _MOST_COEFFICIENTS[model]
    if len(values) > most or not np.isfinite(values).all():
        raise InputError(f"{model} distortion takes up to {most} finite numbers, not {values}")
    return tuple(np.pad(values, (0, most - len(values))).tolist())


def undistorted(model: str, coefficients: Sequence[float], seen: Array) -> Array:
    """Where the (N, 2) places in the image really point; NaN where no ray lands. A fitted
    polynomial folds back beyond the field that it was measured on: only its rising part counts."""
    radii = np.tan(np.linspace(0.0, _WIDEST_ANGLE, _RADII))
    bent = _bent_radii(model, coefficients, radii)
    rising = np.logical_and.accumulate(np.diff(bent, prepend=-1.0) > 0)
    tangential = coefficients[2:4] if model != "equidistant" else (0.0, 0.0)
    shift = np.zeros_like(seen)
    for _ in range(_ITERATIONS):
        radial = seen - shift
        length = np.hypot(*radial.T) + 1e-12
        true = np.interp(length, bent[rising], radii[rising], right=np.nan)
        rays = radial * (true / length)[:, None]
        before, shift = shift, _tangential_shift(rays, *tangential)
        settled = np.abs(shift - before).max(axis=1) < _TOLERANCE
        if not (np.abs(shift - before) > 0.01 * _TOLERANCE).any():
            break
    return np.where(settled[:, None], rays, np.nan)


def _bent_radii(model: str, k: Sequence[float], radii: Array) -> Array:
    if model == "equidistant":
        angles = np.arctan(radii)
        return angles * np.polyval([*k[::-1], 1.0], angles**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        below = np.polyval([k[7], k[6], k[5], 1.0], radii**2)
        return radii * np.polyval([k[4], k[1], k[0], 1.0], radii**2) / below


def _tangential_shift(rays: Array, p1: float, p2: float) -> Array:
    x, y = rays.T
    squared, mixed = x * x + y * y, 2 * x * y
    return np.column_stack(
        [p1 * mixed + p2 * (squared + 2 * x * x), p2 * mixed + p1 * (squared + 2 * y * y)]
    )
