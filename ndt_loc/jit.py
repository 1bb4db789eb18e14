"""The decorators that make numba kernels, and their on-disk cache.

Numba's own cache misses an edit to a callee in another file. Here each module's cache folder is
named after its source and that of every kernel it imports, so a stale kernel is never loaded.
"""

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
from numba.extending import is_jitted

from ndt_loc.kernel_cache import ForgivingCache, warn_uncached

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in fastmath except the promise that there is no NaN or Inf: sensors send both.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}


class _CompileNotice(event.Listener):
    """Says once that the wait is a compilation. Loading from the cache raises no such event."""

    said = False

    def on_start(self, compilation: Any) -> None:
        if not self.said and compilation.data["dispatcher"].__module__.startswith("ndt_loc."):
            self.said = True
            logging.getLogger(__name__).warning(
                "compiling kernels for this processor, once; it can take a minute or two"
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def cache_folder() -> Path:
    """Where compiled kernels are kept: outside a possibly read-only install."""
    if chosen := os.environ.get("NDT_LOC_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ndt_loc"


@cache
def _fingerprint(module_name: str) -> str:
    module = sys.modules[module_name]
    callees = {value.__module__ for value in vars(module).values() if is_jitted(value)}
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
        dispatcher._cache = ForgivingCache(function)  # as cache=True does, with numba's own class
    except RuntimeError:
        warn_uncached("no folder is writable")
    finally:
        config.CACHE_DIR = previous
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """A helper that allocates nothing and is folded into the kernels that call it."""
    options = {"forceinline": True, "_nrt": False, "no_cfunc_wrapper": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))
