"""Type names shared by the whole package."""

from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
# Casts for kernels, where they fix the machine type. To the type checker a number is a number.
f32: Any = np.float32
i32: Any = np.int32
index: Any = np.uint32  # spares the check for a negative index
whole: Any = np.int64  # a literal number would compile its callee once more
flag: Any = np.bool_  # a literal True or False would compile its callee once for each
# Kernels pass small values as tuples, which live in registers.
Vec3 = tuple[float, float, float]
Mat3 = tuple[Vec3, Vec3, Vec3]  # rows
Sym3 = tuple[float, float, float, float, float, float]  # xx, xy, xz, yy, yz, zz
