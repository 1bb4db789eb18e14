"""Type names shared by the whole package."""

from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
# Kernels pass small values as tuples, which live in registers.
Vec3 = tuple[float, float, float]
Mat3 = tuple[Vec3, Vec3, Vec3]  # rows
Sym3 = tuple[float, float, float, float, float, float]  # xx, xy, xz, yy, yz, zz
