"""Place databases as files: the parameters, and each place as the bytes of a map file."""

import os
from dataclasses import asdict
from typing import Any

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.ndt.map import NdtMap, decode_map, encode_map
from ndt_loc.parameters import Parameters
from ndt_loc.storage.atomic import write_atomically
from ndt_loc.storage.container import PREFIX_SIZE, Container
from ndt_loc.storage.files import about, read_bytes

_FORMAT = Container("place database", b"NDTPLC\r\n", version=1)


def write_places(
    path: str | os.PathLike[str], preset: str, parameters: Parameters, maps: list[NdtMap]
) -> None:
    arrays = {str(i): np.frombuffer(encode_map(ndt), np.uint8) for i, ndt in enumerate(maps)}
    attributes = {"preset": preset, "parameters": asdict(parameters)}
    write_atomically(path, _FORMAT.encode(attributes, arrays))


def read_places(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any], list[NdtMap]]:
    with about(path):
        _FORMAT.check_prefix(read_bytes(path, PREFIX_SIZE))
        attributes, arrays = _FORMAT.decode(read_bytes(path))
        if not isinstance(attributes.get("parameters"), dict):
            raise InputError("the place database has no parameters")
        maps = [decode_map(array.tobytes()) for array in arrays.values()]
        return str(attributes.get("preset")), attributes["parameters"], maps
