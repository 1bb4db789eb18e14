"""Which of the tracker's constants matter: each is halved and doubled in turn, on one errand.

The recording is as for benchmarks.buildings, and the map was made at its true poses. A constant
that is compiled into a kernel, or shared between modules, is left out.
"""

import argparse
import ast
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np

from benchmarks.common import errors, heading, row
from ndt_loc import NdtMap
from ndt_loc.evaluation.offline import with_odometry
from ndt_loc.geometry.transforms import pose_from_text
from ndt_loc.geometry.types import Array
from ndt_loc.io.recordings.tum import TumFolder
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracker import Tracker
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.ndt.frame import Observation
from ndt_loc.precompile import load_all

_STARTS = 4
_WRONG = (0.5, 15.0)  # metres and degrees
_OWN = "tracker", "filter.", "tracking.", "search.global"
_MODULES = "ndt_loc.motion.", *(f"ndt_loc.localization.{name}" for name in _OWN)
_COMPILED = {"kernel", "subroutine", "inline"}


def observed(recording: Path) -> list[tuple[Observation, Array]]:
    """Each frame, with the sensor's true pose."""
    mount, front_end = pose_from_text((recording / "mount.txt").read_text()), FrontEnd()
    frames = (replace(frame, T_base_sensor=mount) for frame in TumFolder(recording).frames())
    frames_with_odometry = with_odometry(frames, read_trajectory(recording / "odometry.txt"))
    seen = [front_end.process(frame).observation for frame in frames_with_odometry]
    return list(zip(seen, read_trajectory(recording / "groundtruth.txt").poses, strict=True))


def score(prepared: PreparedMap, errand: list[tuple[Observation, Array]]) -> tuple[int, int, float]:
    """Poses given, wrong ones, and the RMSE in cm, over stretches that each start with no pose."""
    misses = []
    for rows in np.array_split(np.arange(len(errand)), _STARTS):
        tracker = Tracker(prepared, TrackerParameters(robot_model_type="differential"))
        for observation, truth in (errand[i] for i in rows):
            estimate = tracker.observe(observation)
            tracker.look_for_rivals()
            if estimate.usable and estimate.T_map_base is not None:
                misses.append(errors(estimate.T_map_base @ observation.T_base_sensor, truth))
    table = np.reshape(misses, (-1, 2))
    rmse = 100 * float(np.sqrt(np.square(table[:, 0]).sum() / max(len(table), 1)))
    return len(table), int((table > _WRONG).any(axis=1).sum()), rmse


def constants() -> Iterator[tuple[ModuleType, str]]:
    for module in [sys.modules[name] for name in sorted(sys.modules) if name.startswith(_MODULES)]:
        compiled = {
            part.id
            for node in ast.parse(Path(str(module.__file__)).read_text()).body
            if _COMPILED & set(map(ast.unparse, getattr(node, "decorator_list", ())))
            for part in ast.walk(node)
            if isinstance(part, ast.Name)
        }
        for name, value in vars(module).items():
            if name[0] == "_" and type(value) in (int, float) and name not in compiled:
                yield module, name


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", type=Path)
    parser.add_argument("recording", type=Path)
    arguments = parser.parse_args()
    load_all()
    prepared, errand = PreparedMap(NdtMap.load(arguments.map)), observed(arguments.recording)
    heading("Constant", "Value", "Poses given", "Wrong", "RMSE (cm)")
    row("as they are", "", *score(prepared, errand))
    for module, name in constants():
        usual = getattr(module, name)
        for factor in (0.5, 2.0):
            setattr(module, name, changed := type(usual)(usual * factor))
            row(
                f"{module.__name__.rpartition('.')[2]}.{name}",
                f"{changed:g}",
                *score(prepared, errand),
            )
        setattr(module, name, usual)
