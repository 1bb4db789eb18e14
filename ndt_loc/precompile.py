"""Having every kernel of a task in memory before the first live frame.

The task is run on simulated frames, which compiles its kernels. The first run that has nothing left
to compile keeps a list of them beside the kernel cache. Later starts only load what that names.
"""

import hashlib
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import numba

from ndt_loc import jit

# In an order in which neighbours share few kernels, as they are compiled side by side.
TASKS = ("registration", "mapping", "search", "tracking", "frames")
_SIMULATION = "ndt_loc.simulation"


@cache
def load_kernels(task: str) -> None:
    with suppress(Exception):  # the list is missing, or damaged, and unpickling can raise anything
        for module, name, argument_types in pickle.loads(_list_file(task).read_bytes()):
            getattr(import_module(module), name).compile(argument_types)
        return
    import_module(f"{_SIMULATION}.rehearsals").REHEARSALS[task]()
    if jit.has_compiled():  # one that was compiled as a callee is not seen when Python calls it
        return
    used = [
        (module, name, argument_types)
        for module, name, argument_types in jit.called_from_python
        if module.startswith("ndt_loc.") and not module.startswith(_SIMULATION)
    ]
    with suppress(OSError):  # the kernel cache has said why
        _list_file(task).parent.mkdir(parents=True, exist_ok=True)
        _list_file(task).write_bytes(pickle.dumps(used))


def compile_all() -> None:
    """Each task in a process of its own, so that all cores work and no list names too much."""

    def compile_task(task: str) -> None:
        script = f"from {__name__} import load_kernels; load_kernels({task!r})"
        subprocess.run([sys.executable, "-c", script], check=True)

    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        for _ in range(2):  # to compile, and to list
            list(pool.map(compile_task, [task for task in TASKS if not _list_file(task).exists()]))


def load_all() -> None:
    compile_all()
    for task in TASKS:
        load_kernels(task)


@cache
def _list_file(task: str) -> Path:
    """Any edit may change which kernels a task calls, and with which types."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__}".encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return jit.cache_folder() / "lists" / f"{task}-{digest.hexdigest()[:16]}"
