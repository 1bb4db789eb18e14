"""NDT maps as bytes and files."""

import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.points import MAX_COORDINATE
from ndt_loc.geometry.transforms import checked_pose
from ndt_loc.geometry.types import Array
from ndt_loc.limits import MAX_CELLS, check_size
from ndt_loc.ndt.calibration import NOISE_LEVELS, SIDEWAYS, Calibration
from ndt_loc.ndt.cells import CELL_SIZE_RANGE, Cells
from ndt_loc.ndt.free_space import FreeSpace
from ndt_loc.ndt.survey import PackedGraph, Survey
from ndt_loc.ndt.tiles import SIDE
from ndt_loc.storage.container import PREFIX_SIZE, Container
from ndt_loc.storage.files import about, read_bytes

_FORMAT = Container("map", b"NDTLOC\r\n", version=1)


class MapContents(NamedTuple):
    """What a file holds of an NdtMap: the arguments of its constructor."""

    cells: Cells
    cell_size: float
    viewpoint: Array | None
    free_space: FreeSpace | None
    survey: Survey


def encode_contents(ndt: MapContents) -> bytes:
    attributes: dict[str, object] = {"cell_size": ndt.cell_size}
    arrays = ndt.cells._asdict()
    if ndt.viewpoint is not None:
        arrays["viewpoint"] = ndt.viewpoint
    if ndt.free_space:
        attributes["free_voxel_size"] = ndt.free_space.voxel_size
        centres = ndt.free_space.centres()  # which only have to fall into their voxels again
        is_near = np.abs(centres).max(initial=0.0) < 1e6 * ndt.free_space.voxel_size
        arrays["free_voxels"] = centres.astype(np.float32) if is_near else centres
    route, calibration, noise, graph, name = ndt.survey
    if name:
        attributes["name"] = name
    if len(route):
        arrays["route"] = route
    if noise is not None:
        arrays["noise"] = noise
    for number, own in enumerate([calibration, *calibration.others] if calibration else ()):
        suffix = _suffix(number)
        arrays[f"mounts{suffix}"] = np.array([own.stated_mount, own.mount])
        errors = own.delay, own.travel_scale, own.turn_scale, own.veer
        arrays[f"odometry_errors{suffix}"] = np.array(errors)
        arrays[f"further_errors{suffix}"] = own.wheels[SIDEWAYS:]
        if own.noise is not None:
            arrays[f"odometry_noise{suffix}"] = own.noise
        arrays[f"distortion{suffix}"] = own.distortion[:-1].reshape(SIDE, SIDE)
    arrays = {key: _narrowest(array) for key, array in arrays.items()}
    if graph:
        arrays["graph_pose"] = graph.T_map_graph
        arrays["graph"] = np.frombuffer(graph.data, np.uint8)
    return _FORMAT.encode(attributes, arrays)


def _narrowest(array: Array) -> Array:
    """In 32 bits, if that loses nothing."""
    with np.errstate(over="ignore"):
        single = array.astype(np.float32)
    return single if np.array_equal(single, array) else array


def decode_contents(data: bytes) -> MapContents:
    attributes, arrays = _FORMAT.decode(data)
    count = arrays["counts"].size if "counts" in arrays else 0
    check_size(count, MAX_CELLS, "cells")
    shapes = (count,), (count, 3), (count, 6), (count, 3)
    cells = Cells(*(_array(arrays, *entry) for entry in zip(Cells._fields, shapes, strict=True)))
    if (cells.counts <= 0).any():
        raise InputError("the map has cells without points")
    viewpoint = _array(arrays, "viewpoint", (3,)) if "viewpoint" in arrays else None
    free_space = None
    if "free_voxels" in arrays:
        centres = _array(arrays, "free_voxels", (arrays["free_voxels"].size // 3, 3))
        free_space = FreeSpace(_size(attributes.get("free_voxel_size")), centres)
    size = _size(attributes.get("cell_size"))
    survey = _survey(arrays, count)._replace(name=str(attributes.get("name", "")))
    return MapContents(cells, size, viewpoint, free_space, survey)


def _survey(arrays: dict[str, Array], count: int) -> Survey:
    survey = Survey()
    if "route" in arrays:
        survey = survey._replace(route=_array(arrays, "route", (arrays["route"].size // 3, 3)))
    if "noise" in arrays:
        survey = survey._replace(noise=(noise := _array(arrays, "noise", (count,))))
        if (noise < 1e-9).any():
            raise InputError("the map has cells without noise")
    if "graph" in arrays:
        pose = checked_pose(_array(arrays, "graph_pose", (4, 4)), "the graph's pose")
        survey = survey._replace(graph=PackedGraph(arrays["graph"].tobytes(), pose))
    cameras = list[Calibration]()
    while f"mounts{_suffix(len(cameras))}" in arrays:
        cameras.append(_calibration(arrays, _suffix(len(cameras))))
    if cameras:
        survey = survey._replace(calibration=replace(cameras[0], others=tuple(cameras[1:])))
    return survey


def _suffix(camera: int) -> str:
    return f"_{camera + 1}" if camera else ""


def _calibration(arrays: dict[str, Array], suffix: str) -> Calibration:
    stated, mount = (
        checked_pose(T, "a mount") for T in _array(arrays, f"mounts{suffix}", (2, 4, 4))
    )
    delay, travel_scale, turn_scale, veer = _array(arrays, f"odometry_errors{suffix}", (4,))
    further, noise = (
        _array(arrays, name + suffix, (size,)) if name + suffix in arrays else None
        for name, size in (("further_errors", 2), ("odometry_noise", NOISE_LEVELS))
    )
    wheels = np.r_[travel_scale - 1, turn_scale - 1, veer, (0, 0) if further is None else further]
    distortion = np.append(_array(arrays, f"distortion{suffix}", (SIDE, SIDE)), 0.0)
    return Calibration(stated, mount, float(delay), wheels, distortion, noise)


def is_map_file(path: str | os.PathLike[str]) -> bool:
    with about(path):
        return os.fspath(path).endswith(".ndt") or read_bytes(path, PREFIX_SIZE).startswith(
            _FORMAT.magic
        )


def read_contents(path: str | os.PathLike[str]) -> MapContents:
    with about(path):
        values, size = _FORMAT.describe(path)
        with about(f"its header describes {size:,} bytes"):
            check_size(values.get("counts", 0), MAX_CELLS, "cells")
        return decode_contents(read_bytes(path))


def _array(arrays: dict[str, Array], name: str, shape: tuple[int, ...]) -> Array:
    array = arrays.get(name)
    if array is None or array.shape != shape or not (np.abs(array) < MAX_COORDINATE).all():
        raise InputError(f"the map's {name} are missing, of the wrong shape or not finite")
    return array.astype(np.float64, copy=False)


def _size(value: object) -> float:
    if not (isinstance(value, int | float) and CELL_SIZE_RANGE[0] <= value <= CELL_SIZE_RANGE[1]):
        raise InputError(f"the map has an impossible cell size: {value!r}")
    return float(value)
