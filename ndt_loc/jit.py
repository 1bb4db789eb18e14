"""The decorators that make numba kernels, and their on-disk cache.

Numba's own cache misses an edit to a callee in another file. Here each module's cache folder is
named after its source and that of every kernel it imports, so a stale kernel is never loaded.
"""

import gc
import hashlib
import logging
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from ndt_loc.kernel_cache import ForgivingCache, warn_uncached

Function = TypeVar("Function", bound=Callable[..., Any])
COMPILING = "compiling kernels for this processor; they are kept, but it can take a minute"

# Everything in fastmath except the promise that there is no NaN or Inf: sensors send both.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
called_from_python: list[tuple[str, str, Any]] = []  # so far: module, name and argument types
_compiled: set[int] = set()  # the ids of all that these decorators have returned


class _WhileCompiling(event.Listener):
    """Says once that the wait is a compilation, and pauses the garbage collector, whose passes
    over the compiler's objects take a sixth of it. Loading from the cache raises no such event."""

    said = collecting = False
    depth = 0

    def on_start(self, compilation: Any) -> None:
        if self.depth == 0:
            self.collecting = gc.isenabled()
            gc.disable()
        self.depth += 1
        if not self.said and compilation.data["dispatcher"].__module__.startswith("ndt_loc."):
            self.said = True
            logging.getLogger(__name__).warning(COMPILING)

    def on_end(self, compilation: Any) -> None:
        self.depth -= 1
        if self.depth == 0 and self.collecting:
            gc.enable()


_compiling = _WhileCompiling()
event.register("numba:compile", _compiling)


class _Cache(ForgivingCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if _compiling.depth == 0:
            called_from_python.append((self._py_func.__module__, self._py_func.__name__, sig))
        return super().load_overload(sig, target_context)


def has_compiled() -> bool:
    """Whether this process has compiled a kernel, and not only loaded them."""
    return _compiling.said


def cache_folder() -> Path:
    """Where compiled kernels are kept: outside a possibly read-only install."""
    if chosen := os.environ.get("NDT_LOC_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ndt_loc"


@cache
def _fingerprint(module_name: str) -> str:
    module = sys.modules[module_name]
    callees = {value.__module__ for value in vars(module).values() if id(value) in _compiled}
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    for callee in sorted(callees - {module_name}):
        digest.update(_fingerprint(callee).encode())
    return digest.hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result on disk."""
    config: Any = numba.config
    previous = config.CACHE_DIR
    config.CACHE_DIR = str(cache_folder() / "kernels" / _fingerprint(function.__module__))
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    try:
        dispatcher._cache = _Cache(function)  # as cache=True does, with numba's own class
    except RuntimeError:
        warn_uncached("no folder is writable")
    finally:
        config.CACHE_DIR = previous
    _compiled.add(id(dispatcher))
    return cast(Function, dispatcher)


def subroutine(function: Function, **options: Any) -> Function:
    """A function that only kernels call. It compiles faster, as it needs no wrapper for Python."""
    register_jitable(**_OPTIONS, **options)(function)
    _compiled.add(id(function))
    return function


def inline(function: Function) -> Function:
    """A subroutine that allocates nothing and is folded into the kernels that call it."""
    return subroutine(function, forceinline=True, _nrt=False)
