"""Numba's cache on disk, made so that no fault of the disk stops a kernel."""

import fcntl
import logging
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


class ForgivingCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            _say_once("a file in the kernel cache is damaged, so its kernel is compiled again")
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            self._impl.locator.ensure_cache_path()
            # Two processes would give their different signatures the same file.
            with open(Path(self.cache_path) / "lock", "w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                super().save_overload(sig, data)
        except Exception as error:  # a damaged index that could not be flushed is read here again
            warn_uncached(getattr(error, "strerror", None) or "it is damaged")
            with suppress(OSError):  # or the index could name another signature's stale file
                self.flush()


def warn_uncached(cause: str) -> None:
    _say_once(
        f"the kernel cache cannot be written ({cause}), so every start compiles: "
        "make room, or set NDT_LOC_CACHE"
    )


@cache
def _say_once(problem: str) -> None:
    logging.getLogger(__name__).warning(problem)
