"""ndt-loc register."""

import json
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ndt_loc.cli.settings import read_settings
from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import pose_from_text
from ndt_loc.geometry.types import Array
from ndt_loc.io.clouds.formats import read_mesh
from ndt_loc.ndt.from_mesh import cloud_of_mesh
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.map_file import is_map_file
from ndt_loc.registration.parameters import RegistrationParameters
from ndt_loc.registration.register import register
from ndt_loc.ros_setup.interfaces import require_ros
from ndt_loc.storage.files import about

_PATIENCE = 30.0  # seconds


def run(arguments: Namespace) -> int:
    with about("--initial-pose"):
        guess = pose_from_text(arguments.initial_pose) if arguments.initial_pose else np.eye(4)
    result = (_on_the_server if arguments.server else _here)(arguments, guess)
    if arguments.json:
        print(json.dumps(result, default=np.ndarray.tolist))
    else:
        print("success" if result["success"] else f"failed: {result['reason']}")
        print(f"fitness {result['fitness']:.2f}, overlap {result['overlap']:.2f}")
        print("T_target_source:")
        for row in result["T_target_source"]:
            print(" ".join(f"{value:10.6f}" for value in row))
    return 0 if result["success"] else 1


def _here(arguments: Namespace, guess: Array) -> dict[str, Any]:
    parameters = RegistrationParameters.pick(read_settings(arguments, RegistrationParameters))
    source, target = _read(arguments.source), _read(arguments.target)
    return asdict(register(source, target, arguments.method, guess, **asdict(parameters)))


def _on_the_server(arguments: Namespace, guess: Array) -> dict[str, Any]:
    if arguments.config or arguments.set:
        raise InputError("the server has parameters of its own: change them with ros2 param set")
    require_ros()
    from ndt_loc.ros_tools.player import ros_node
    from ndt_loc.ros_tools.processes import Watcher
    from ndt_loc.ros_tools.registration_client import live_view, register_remotely

    with ros_node("ndt_loc_register", arguments.ros_args or []) as node, Watcher(node) as watcher:
        source, target = (
            live_view(watcher, _PATIENCE) if path == Path("live") else _read(path)
            for path in (arguments.source, arguments.target)
        )
        fields = {"method": arguments.method, "preset": arguments.preset or ""}
        return register_remotely(watcher, (source, target), guess, _PATIENCE, **fields)


def _read(path: Path) -> Array | NdtMap:
    if is_map_file(path):
        return NdtMap.load(path)
    vertices, triangles = read_mesh(path)
    if len(triangles):
        return cloud_of_mesh(vertices, triangles)
    return vertices[np.isfinite(vertices).all(axis=1)]
