"""The file in which the tracker's last good pose outlives a restart."""

import hashlib
import json
from pathlib import Path

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import pose_from_text, pose_to_text
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.storage.atomic import write_atomically

_FORMAT = "ndt_loc last pose 1"


def fingerprint(ndt: NdtMap) -> str:
    return hashlib.sha256(ndt.cells.means.astype("<f8").tobytes()).hexdigest()[:16]


def write_last_pose(path: Path, map_fingerprint: str, T_map_base: Array) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    content = {"format": _FORMAT, "map": map_fingerprint, "pose": pose_to_text(T_map_base)}
    write_atomically(path, json.dumps(content).encode() + b"\n")


def read_last_pose(path: Path, map_fingerprint: str) -> Array | None:
    """None if there is no such file, or if its pose is in another map. A file of another kind is an
    error, so that it is never written over."""
    if not path.exists():
        return None
    try:
        with open(path, "rb") as file:
            content = json.loads(file.read(1000))
        if content["format"] == _FORMAT:
            return pose_from_text(content["pose"]) if content["map"] == map_fingerprint else None
    except (ValueError, KeyError, TypeError, AttributeError, OSError):
        pass
    raise InputError(f"{path} is not a last pose: remove it, or set another last_pose_file")
