"""NDT mapping, localization and registration for robots with a depth camera.

The names here are the public Python interface; submodules are internal. They load on first use,
so that `ndt-loc --help` need not wait for numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ndt_loc.errors import InputError
    from ndt_loc.geometry.camera import Camera
    from ndt_loc.ndt.map import NdtMap

__version__ = "0.1.0"
__all__ = ["Camera", "InputError", "NdtMap"]

_HOMES = {
    "Camera": "geometry.camera",
    "InputError": "errors",
    "NdtMap": "ndt.map",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ndt_loc' has no attribute {name!r}")
    return getattr(import_module(f"ndt_loc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
