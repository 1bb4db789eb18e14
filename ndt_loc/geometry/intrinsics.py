"""Two things that kernels need and numba cannot express: prefetching, and a short vector sum."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.jit import inline

_CACHE_LINE = 64  # bytes


@intrinsic
def _prefetch(_context: Any, _address: Any) -> Any:
    """LLVM's hint that an address will be read. It never faults, whatever the address."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        read, keep, data = number(0), number(3), number(1)
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), read, keep, data])
        return context.get_dummy_value()

    return types.void(types.int64), generate


@inline
def prefetch_rows(array: Array, first: int, count: int) -> None:
    """Up to three cache lines of them. They may lie beyond the array's end."""
    start = np.int64(array.ctypes.data) + first * array.strides[0]
    for address in (start, start + _CACHE_LINE, start + count * array.strides[0] - 1):
        _prefetch(address)  # type: ignore[call-arg]


@intrinsic
def _add_products(_context: Any, _address: Any, offset: Any) -> Any:
    """Adds the ten products of (1, x, y, z) with itself to the doubles at an address."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        factors = ir.Constant(ir.VectorType(ir.DoubleType(), 4), [1.0] * 4)
        for axis in range(3):
            value = builder.extract_value(arguments[1], axis)
            factors = builder.insert_element(factors, value, ir.IntType(32)(axis + 1))
        left, right = (
            builder.shuffle_vector(
                factors, factors, ir.Constant(ir.VectorType(ir.IntType(32), 10), list(lanes))
            )
            for lanes in np.array(np.triu_indices(4)).tolist()
        )
        sums = builder.inttoptr(arguments[0], left.type.as_pointer())
        total = builder.fadd(builder.load(sums, align=8), builder.fmul(left, right))
        builder.store(total, sums, align=8)
        return context.get_dummy_value()

    return types.void(types.int64, offset), generate


@inline
def add_moments(sums: Array, row: int, offset: Vec3) -> None:
    """Adds 1, x, y, z, xx, xy, xz, yy, yz, zz to the start of a row, in one vector operation."""
    address = np.int64(sums.ctypes.data) + row * sums.strides[0]
    _add_products(address, offset)  # type: ignore[call-arg]
