"""ndt-loc register."""

import json
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ndt_loc.cli.settings import read_settings
from ndt_loc.geometry.transforms import pose_from_text
from ndt_loc.geometry.types import Array
from ndt_loc.io.clouds import read_mesh
from ndt_loc.io.files import about
from ndt_loc.io.map_file import is_map_file, read_map
from ndt_loc.ndt.from_mesh import cloud_of_mesh
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.methods import register
from ndt_loc.registration.parameters import RegistrationParameters


def run(arguments: Namespace) -> int:
    parameters = RegistrationParameters.pick(read_settings(arguments, RegistrationParameters))
    with about("--initial-pose"):
        guess = pose_from_text(arguments.initial_pose) if arguments.initial_pose else None
    source, target = _read(arguments.source), _read(arguments.target)
    result = register(source, target, arguments.method, guess, **asdict(parameters))
    if arguments.json:
        print(json.dumps(asdict(result), default=np.ndarray.tolist))
    else:
        print("success" if result.success else f"failed: {result.reason}")
        print(f"fitness {result.fitness:.2f}, overlap {result.overlap:.2f}")
        print(f"confidence {result.confidence:.3f}")
        print("T_target_source:")
        for row in result.T_target_source:
            print(" ".join(f"{value:10.6f}" for value in row))
    return 0 if result.success else 1


def _read(path: Path) -> Array | NdtMap:
    if is_map_file(path):
        return read_map(path)
    vertices, triangles = read_mesh(path)
    if len(triangles):
        return cloud_of_mesh(vertices, triangles)
    return vertices[np.isfinite(vertices).all(axis=1)]
