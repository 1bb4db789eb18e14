"""Mapping a tour of a building, and then tracking errands in that map from no pose.

Recordings are laid out as for `benchmarks.buildings`. A tour may follow a real robot's route and
odometry, as the Radish logs give them, and then has no errands. A map may bend over a building and
still serve, so a pose is scored against the nearest pose of the tour.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.buildings import STEREO
from benchmarks.common import heading, row
from benchmarks.faults import WRONG
from ndt_loc.cli.config_file import read_config
from ndt_loc.evaluation import offline
from ndt_loc.evaluation.metrics import Comparison, compare, rmse
from ndt_loc.geometry.transforms import inverse, pose_distance, pose_from_text
from ndt_loc.geometry.types import Array
from ndt_loc.io.recordings.tum import TumFolder
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.ndt.frame import Frame
from ndt_loc.ndt.map import NdtMap, decode_map, encode_map
from ndt_loc.ndt.views import ViewParameters

_STRETCHES = 3


def frames_of(recording: Path) -> Iterator[Frame]:
    mount = pose_from_text((recording / "mount.txt").read_text())
    mounted = (replace(frame, T_base_sensor=mount) for frame in TumFolder(recording).frames())
    return offline.with_odometry(mounted, read_trajectory(recording / "odometry.txt"))


def settings_for(recording: Path) -> dict[str, Any]:
    if "stereo" not in recording.name:
        return {}
    return read_config(STEREO, [ViewParameters])


def errors_in(tour: Comparison, errand: Comparison) -> Array:
    """Metres across the floor, and radians."""

    def place_and_aim(poses: Array) -> Array:
        return np.hstack([poses[:, :3, 3], poses[:, :3, 2]])

    nearest = cKDTree(place_and_aim(tour.reference)).query(place_and_aim(errand.reference))[1]
    errors = []
    for k, pose, truth in zip(nearest, errand.estimate, errand.reference, strict=True):
        wanted = tour.estimate[k] @ inverse(tour.reference[k]) @ truth
        errors.append((np.linalg.norm((pose - wanted)[:2, 3]), pose_distance(pose, wanted)[1]))
    return np.array(errors)


def track(recording: Path, ndt: NdtMap, tour: Comparison) -> None:
    frames, truth = list(frames_of(recording)), read_trajectory(recording / "groundtruth.txt")
    settings = {**settings_for(recording), "robot_model_type": "differential"}
    length, waits, errors, due = len(frames) // _STRETCHES, [], [np.empty((0, 2))], 0
    for first in range(0, _STRETCHES * length, length):
        stretch = frames[first : first + length]
        given = offline.localize(stretch, ndt, settings).trajectory
        waits.append(f"{given.stamps[0] - stretch[0].stamp:.1f}" if len(given) else "never")
        if len(given):
            due += sum(frame.stamp >= given.stamps[0] for frame in stretch)
            errors.append(errors_in(tour, compare(given, truth)))
    found = np.concatenate(errors)
    wrong = f"{(found > WRONG).any(axis=1).sum()} of {len(found)}"
    share = f"{100 * len(found) / max(due, 1):.1f}"
    row(recording.name, f"{100 * rmse(found[:, 0]):.1f}", ", ".join(waits), share, wrong)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tour", type=Path)
    parser.add_argument("errands", nargs="*", type=Path)
    arguments = parser.parse_args()
    heading("Recording", "ATE or RMSE (cm)", "Seconds to a pose", "Given then (%)", "Wrong")
    mapped = offline.map_by_itself(frames_of(arguments.tour), settings_for(arguments.tour))
    driven = compare(mapped.trajectory, read_trajectory(arguments.tour / "groundtruth.txt"))
    row(arguments.tour.name, f"{100 * driven.aligned().position_rmse():.1f}", "", "", "")
    for errand in arguments.errands:
        track(errand, decode_map(encode_map(mapped.ndt)), driven)
