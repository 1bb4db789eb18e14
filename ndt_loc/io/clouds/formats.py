"""Point cloud files, told apart by their content."""

import os
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.clouds.by_library import check_stl_header, parse_model, read_las
from ndt_loc.io.clouds.pcd import check_pcd_header, encode_pcd, parse_pcd
from ndt_loc.io.clouds.ply import check_ply_header, encode_ply, parse_ply
from ndt_loc.io.clouds.point_table import parse_point_table
from ndt_loc.io.tables.text import decode_text
from ndt_loc.limits import MAX_FILE_BYTES, MAX_POINTS, check_size
from ndt_loc.storage.atomic import write_atomically
from ndt_loc.storage.files import about, opened

CLOUD_SUFFIXES = (".pcd", ".ply", ".xyz", ".pts", ".csv", ".bin", ".las", ".laz")
_OTHER_SUFFIXES = (
    ".e57 .ptx .ptg .fls .rcp .rcs .vtk .vtp .vtu .off .dae .fbx .glb .gltf .3ds .dxf .dwg .ifc "
    ".step .stp .npy .npz .bt .ot .xls .xlsx .ods .zip .gz"
)
_OTHER_MAGIC = {b"ASTM-E57": "E57", b"CCB2": "CloudCompare BIN", b"\x93NUMPY": "NPY"}
_HEADER_BYTES = 1 << 20
_KITTI_ROW = 16  # bytes
_PCD_FIELDS = re.compile(rb"(^|[\r\n])\s*(FIELDS|COLUMNS)\s")
_FLOAT32_REACH = 1000.0  # m from the origin, where float32 still resolves a tenth of a millimetre


def read_cloud(path: str | os.PathLike[str]) -> Array:
    """The finite points of a cloud file, or a mesh's vertices, in file order, as (N, 3)."""
    points = read_mesh(path, with_faces=False)[0]
    return points[np.isfinite(points).all(axis=1)]


def read_mesh(path: str | os.PathLike[str], with_faces: bool = True) -> tuple[Array, Array]:
    """All vertices, and the triangles that join them: none unless it is a mesh."""
    with about(path), opened(path) as file, np.errstate(invalid="ignore"):  # a signalling NaN
        points, triangles = _read(Path(path), file, with_faces)
        return points.astype(np.float64, copy=False), triangles


def _read(path: Path, file: BinaryIO, with_faces: bool) -> tuple[Array, Array]:
    """The file's start tells its kind and its size, before the rest takes any memory."""
    start, suffix = file.read(_HEADER_BYTES), path.suffix.lower()

    def whole() -> bytes:
        check_size(path.stat().st_size, MAX_FILE_BYTES, "bytes")
        return start + file.read()

    no_triangles = np.empty((0, 3), np.int64)
    _refuse_other_formats(start, suffix)
    if start.startswith(b"LASF") or suffix in (".las", ".laz"):
        return read_las(path, start), no_triangles
    if suffix == ".stl":
        check_stl_header(start, path.stat().st_size)
    if suffix in (".obj", ".stl"):
        return parse_model(whole(), suffix[1:].upper())
    if suffix == ".bin":
        check_size(path.stat().st_size // _KITTI_ROW, MAX_POINTS, "points")
        return _parse_kitti(whole()), no_triangles
    if (head := _as_utf8(start)).lstrip()[:3] == b"ply" or suffix == ".ply":
        check_ply_header(head)
        return parse_ply(_as_utf8(whole()), with_faces)
    if _PCD_FIELDS.search(head, 0, 4096) or suffix == ".pcd":
        check_pcd_header(head)
        return parse_pcd(_as_utf8(whole())), no_triangles
    return parse_point_table(decode_text(whole())), no_triangles


def _as_utf8(data: bytes) -> bytes:
    """An editor may have saved it in another encoding."""
    is_other = data[:1] in b"\xef\xff\xfe" or b"\0" in data[:2]
    return decode_text(data).encode(errors="replace") if is_other else data


def _refuse_other_formats(start: bytes, suffix: str) -> None:
    names = [name for magic, name in _OTHER_MAGIC.items() if start.startswith(magic)]
    if names or suffix in _OTHER_SUFFIXES.split():
        raise InputError(
            f"{names[0] if names else suffix[1:].upper()} files are not read: convert it to "
            "PLY, PCD, LAS or CSV. CloudCompare converts most clouds and meshes"
        )


def _parse_kitti(data: bytes) -> Array:
    if len(data) % _KITTI_ROW:
        raise InputError("a .bin scan is rows of four float32, x y z intensity; this is not")
    return np.frombuffer(data, "<f4").reshape(-1, 4)[:, :3]


def write_cloud(points: Array, path: Path) -> None:
    """In float32, which every reader takes, unless that would cost precision."""
    if np.abs(points).max(initial=0.0) < _FLOAT32_REACH:
        points = points.astype(np.float32)
    write_atomically(path, (encode_ply if path.suffix.lower() == ".ply" else encode_pcd)(points))
