"""Asking for memory ahead of its use, for kernels that hop through a large array."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ndt_loc.geometry.types import Array
from ndt_loc.jit import inline

_CACHE_LINE = 64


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
