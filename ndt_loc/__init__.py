"""NDT mapping, localization and registration for robots with a depth camera.

The names here are the public Python interface; submodules are internal. They load on first use,
so that `ndt-loc --help` need not wait for numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ndt_loc.errors import InputError
    from ndt_loc.frame_loop import Mapper, PoseEstimate, Tracker
    from ndt_loc.geometry.camera import Camera
    from ndt_loc.io.clouds.formats import read_cloud
    from ndt_loc.localization.one_shot import Fix, OneShotLocalizer
    from ndt_loc.localization.places.database import PlaceDatabase, PlaceMatch
    from ndt_loc.mapping.merge import merge_maps
    from ndt_loc.ndt.map import NdtMap
    from ndt_loc.registration.register import register
    from ndt_loc.registration.result import RegistrationResult

__version__ = "0.1.0"
__all__ = [
    "Camera", "Fix", "InputError", "Mapper", "NdtMap", "OneShotLocalizer", "PlaceDatabase",
    "PlaceMatch", "PoseEstimate", "RegistrationResult", "Tracker", "merge_maps", "read_cloud",
    "register",
]  # fmt: skip

_HOMES = {
    "Camera": "geometry.camera",
    "Fix": "localization.one_shot",
    "InputError": "errors",
    "Mapper": "frame_loop",
    "NdtMap": "ndt.map",
    "OneShotLocalizer": "localization.one_shot",
    "PlaceDatabase": "localization.places.database",
    "PlaceMatch": "localization.places.database",
    "PoseEstimate": "frame_loop",
    "Tracker": "frame_loop",
    "RegistrationResult": "registration.result",
    "merge_maps": "mapping.merge",
    "read_cloud": "io.clouds.formats",
    "register": "registration.register",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ndt_loc' has no attribute {name!r}")
    return getattr(import_module(f"ndt_loc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
