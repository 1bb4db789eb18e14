"""The graph as the bytes that a map carries. docs/map-format.md describes them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.points import MAX_COORDINATE
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.graph import ties
from ndt_loc.mapping.graph.edges import WORLD, Edge, Kind
from ndt_loc.mapping.graph.robot import MountedCamera, Robot
from ndt_loc.mapping.keyframes.keyframe import Keyframe
from ndt_loc.mapping.keyframes.packing import unpack_patches
from ndt_loc.mapping.stored.graph import StoredGraph
from ndt_loc.ndt.map import NdtMap, decode_map, encode_map, rounded, with_survey
from ndt_loc.ndt.sensor import SensorModel
from ndt_loc.ndt.survey import PackedGraph
from ndt_loc.ndt.tiles import SIDE
from ndt_loc.storage.container import Container

_FORMAT = Container("map's graph", b"NDTGRF\r\n", version=1)
_DAMAGED = "the map's graph is damaged"
Arrays = dict[str, Array]


def with_graph(ndt: NdtMap, graph: StoredGraph) -> NdtMap:
    return with_survey(ndt, ndt.survey._replace(graph=PackedGraph(encode_graph(graph))))


def graph_of(ndt: NdtMap) -> StoredGraph:
    """A map that has none is one rigid piece."""
    if (packed := ndt.survey.graph) is None:
        return StoredGraph.of_cells(ndt)
    return decode_graph(packed.data).transformed(packed.T_map_graph)


def encode_graph(graph: StoredGraph) -> bytes:
    """Its edges must be frozen."""
    keyframes, edges = graph.keyframes, graph.edges
    poses = [(T, own.mount, own.odometry) for T, own in zip(graph.poses, keyframes, strict=True)]
    arrays = {
        "numbers": _table([(k.drive, k.index, k.camera, k.wheeled) for k in keyframes], "i8", 4),
        "stamps_and_depths": _table([(k.stamp, k.depth) for k in keyframes], "f8", 2),
        "poses": _table(poses, "f8", 3, 4, 4)[:, :, :3],
        "sizes": _table(
            [(len(k.packed_patches), len(k.samples), len(k.route)) for k in keyframes], "i8", 3
        ),
        "patches": _bytes([own.packed_patches for own in keyframes]),
        "samples": _bytes([own.samples for own in keyframes]),
        "routes": np.concatenate([np.empty((0, 3)), *(k.route for k in keyframes)]).astype("f4"),
        "edge_ends": _table([edge[:3] for edge in edges], "i4", 3),
        "edge_poses": _table([edge.T for edge in edges], "f8", 4, 4)[:, :3],
        "edge_rows": _table([edge.rows for edge in edges], "f4", 6, 7),
        "tie_ends": graph.tie_ends.astype("i4"),
        "ties": graph.tie_rows,
    }
    if graph.rigid is not None:
        arrays["rigid"] = _bytes([encode_map(rounded(graph.rigid))])
    drives = []
    for drive, robot in graph.robots.items():
        names = [camera.name for camera in robot.cameras]
        drives.append({"drive": drive, "cameras": names, **robot.sensor._asdict()})
        for number, camera in enumerate(robot.cameras):
            arrays[f"mount_error_{drive}_{number}"] = camera.mount_error
            distortion = camera.distortion[:-1].reshape(SIDE, SIDE)
            arrays[f"distortion_{drive}_{number}"] = distortion.astype("f4")
            arrays[f"body_{drive}_{number}"] = camera.body
    return _FORMAT.encode({"home": graph.home, "drives": drives}, arrays)


def decode_graph(data: bytes) -> StoredGraph:
    attributes, arrays = _FORMAT.decode(data)
    try:
        robots = {int(entry["drive"]): _robot(entry, arrays) for entry in attributes["drives"]}
        poses = _poses(_array(arrays, "poses", -1, 3, 3, 4))
        graph = StoredGraph(
            list(_keyframes(arrays, poses)),
            poses[:, 0].copy(),
            _edges(arrays),
            _array(arrays, "tie_ends", -1, 2).astype(np.int64),
            _array(arrays, "ties", len(arrays["tie_ends"]), ties.WIDTH),
            robots,
            decode_map(arrays["rigid"].tobytes()) if "rigid" in arrays else None,
            int(attributes["home"]),
        )
        is_sound = _is_sound(graph)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{_DAMAGED}: {error}") from error
    if not is_sound:
        raise InputError(f"{_DAMAGED}: its parts do not belong together")
    return graph


def _is_sound(graph: StoredGraph) -> bool:
    """Kernels index by these numbers unchecked."""
    ends = [node for edge in graph.edges for node in edge[:2]]
    nodes = np.concatenate([graph.tie_ends.ravel(), ends, [graph.home]])
    lowest = WORLD + (graph.rigid is None)
    return bool(
        ((lowest <= nodes) & (nodes <= len(graph.keyframes))).all()
        and (graph.tie_rows >= 0).all()
        and all(
            0 <= own.camera < len(graph.robots[own.drive].cameras) and own.depth > 0
            for own in graph.keyframes
        )
    )


def _keyframes(arrays: Arrays, poses: Array) -> Iterator[Keyframe]:
    count = len(poses)
    cuts = np.cumsum(_array(arrays, "sizes", count, 3), axis=0).astype(np.int64).T
    wholes = arrays["patches"], arrays["samples"], _array(arrays, "routes", -1, 3)
    for (drive, index, camera, wheeled), (stamp, depth), (_, mount, odometry), *parts in zip(
        _array(arrays, "numbers", count, 4).astype(np.int64).tolist(),
        _array(arrays, "stamps_and_depths", count, 2, most=np.inf).tolist(),
        poses,
        *(np.split(whole, ends)[:-1] for whole, ends in zip(wholes, cuts, strict=True)),
        strict=True,
    ):
        patches, samples, route = unpack_patches(parts[0].tobytes()), parts[1].tobytes(), parts[2]
        yield Keyframe(
            drive, index, stamp, camera, patches, samples, depth, mount, odometry, bool(wheeled),
            route,
        )  # fmt: skip


def _edges(arrays: Arrays) -> list[Edge]:
    ends = _array(arrays, "edge_ends", -1, 3).astype(np.int64).tolist()
    poses = _poses(_array(arrays, "edge_poses", len(ends), 3, 4))
    rows = _array(arrays, "edge_rows", len(ends), 6, 7)
    return [
        Edge(first, second, Kind(kind), T, own)
        for (first, second, kind), T, own in zip(ends, poses, rows, strict=True)
    ]


def _robot(entry: dict[str, Any], arrays: Arrays) -> Robot:
    cameras = []
    for number, name in enumerate(entry["cameras"]):
        suffix = f"{entry['drive']}_{number}"
        distortion = np.append(_array(arrays, f"distortion_{suffix}", SIDE, SIDE), 0.0)
        error = _array(arrays, f"mount_error_{suffix}", 6)
        body = _array(arrays, f"body_{suffix}", -1, 3)
        cameras.append(MountedCamera(str(name), error, distortion, body))
    sensor = SensorModel(*(float(entry[name]) for name in SensorModel._fields))
    return Robot(sensor, tuple(cameras))


def _array(arrays: Arrays, name: str, *shape: int, most: float = MAX_COORDINATE) -> Array:
    array = arrays[name]
    fits = array.ndim == len(shape) and all(
        wanted in (-1, size) for wanted, size in zip(shape, array.shape, strict=True)
    )
    if not (fits and (np.abs(array) < most).all()):
        raise ValueError(f"its {name} are of the wrong shape or not finite")
    return array.astype(np.float64)


def _poses(upper_rows: Array) -> Array:
    poses = np.zeros((*upper_rows.shape[:-2], 4, 4))
    poses[..., :3, :], poses[..., 3, 3] = upper_rows, 1.0
    if not np.allclose(np.linalg.det(poses), 1.0, atol=1e-3):
        raise ValueError("a pose is not rigid")
    return poses


def _table(rows: list[Any], dtype: str, *shape: int) -> Array:
    return np.array(rows, dtype).reshape(-1, *shape)


def _bytes(parts: list[bytes]) -> Array:
    return np.frombuffer(b"".join(parts), np.uint8)
