"""The file in which what the tracker has learnt of its robot outlives a restart."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import pose_from_text, pose_to_text
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.calibration import NOISE_LEVELS, TILTING, Calibration
from ndt_loc.storage.atomic import write_atomically

_FORMAT = "ndt_loc robot 1"
_MOST_BYTES = 100_000
_LARGEST = 10.0  # of any of its errors and levels


def write_robot(path: str | os.PathLike[str], cameras: dict[str, Calibration]) -> None:
    content = {
        name: {
            "stated_mount": pose_to_text(own.stated_mount),
            "mount": pose_to_text(own.mount),
            "delay": round(own.delay, 6),
            "wheels": own.wheels.round(6).tolist(),
            "noise": None if own.noise is None else own.noise.round(6).tolist(),
        }
        for name, own in cameras.items()
    }
    write_atomically(path, json.dumps({"format": _FORMAT, "cameras": content}).encode() + b"\n")


def read_robot(path: str | os.PathLike[str]) -> dict[str, Calibration]:
    """By camera. It is empty if there is no such file. A file of another kind is an error, so that
    it is never written over."""
    if not Path(path).exists():
        return {}
    try:
        with open(path, "rb") as file:
            content = json.loads(file.read(_MOST_BYTES))
        if content["format"] == _FORMAT:
            return {name: _calibration(own) for name, own in content["cameras"].items()}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(f"{path} is not a robot file of ndt_loc: remove it, or name another")


def _calibration(own: dict[str, Any]) -> Calibration:
    return Calibration(
        pose_from_text(own["stated_mount"]),
        pose_from_text(own["mount"]),
        float(_numbers([own["delay"]], 1)[0]),
        _numbers(own["wheels"], TILTING + 1),
        noise=None if own["noise"] is None else _numbers(own["noise"], NOISE_LEVELS),
    )


def _numbers(values: Any, count: int) -> Array:
    array = np.array(values, np.float64)
    if array.shape != (count,) or not (np.abs(array) < _LARGEST).all():
        raise ValueError(values)
    return array
