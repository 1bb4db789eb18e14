"""Point cloud files, told apart by their content."""

import os
import re
from pathlib import Path

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.atomic import write_atomically
from ndt_loc.io.files import about, read_bytes
from ndt_loc.io.pcd import encode_pcd, parse_pcd
from ndt_loc.io.ply import encode_ply, parse_ply
from ndt_loc.io.point_table import parse_point_table
from ndt_loc.io.text import decode_text

CLOUD_SUFFIXES = (".pcd", ".ply", ".xyz", ".pts", ".csv", ".bin")
_PCD_FIELDS = re.compile(rb"(^|[\r\n])\s*(FIELDS|COLUMNS)\s")
_FLOAT32_REACH = 1000.0  # m from the origin, where float32 still resolves a tenth of a millimetre


def read_cloud(path: str | os.PathLike[str]) -> Array:
    """The finite points of a PCD, PLY, text or KITTI .bin file, in file order, as (N, 3)."""
    points = read_mesh(path, with_faces=False)[0]
    return points[np.isfinite(points).all(axis=1)]


def read_mesh(path: str | os.PathLike[str], with_faces: bool = True) -> tuple[Array, Array]:
    """All vertices, and the triangles that join them: none unless it is a PLY mesh."""
    with about(path):
        data, triangles = read_bytes(path), np.empty((0, 3), np.int64)
        suffix = Path(path).suffix.lower()
        if suffix != ".bin" and (data[:1] in b"\xef\xff\xfe" or b"\0" in data[:2]):
            data = decode_text(data).encode(errors="replace")  # an editor has re-encoded it
        if suffix == ".bin":
            points = _parse_kitti(data)
        elif data.lstrip()[:3] == b"ply" or suffix == ".ply":
            points, triangles = parse_ply(data, with_faces)
        elif _PCD_FIELDS.search(data, 0, 4096) or suffix == ".pcd":
            points = parse_pcd(data)
        else:
            points = parse_point_table(decode_text(data))
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return points.astype(np.float64), triangles


def _parse_kitti(data: bytes) -> Array:
    if len(data) % 16:
        raise InputError("a .bin scan is rows of four float32, x y z intensity; this is not")
    return np.frombuffer(data, "<f4").reshape(-1, 4)[:, :3]


def write_cloud(points: Array, path: Path) -> None:
    """In float32, which every reader takes, unless that would cost precision."""
    if np.abs(points).max(initial=0.0) < _FLOAT32_REACH:
        points = points.astype(np.float32)
    write_atomically(path, (encode_ply if path.suffix.lower() == ".ply" else encode_pcd)(points))
