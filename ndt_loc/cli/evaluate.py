"""ndt-loc evaluate."""

import json
from argparse import Namespace
from pathlib import Path

import numpy as np

from ndt_loc.cli.outputs import check_outputs
from ndt_loc.errors import InputError
from ndt_loc.evaluation.metrics import compare, rmse
from ndt_loc.geometry.types import Array
from ndt_loc.io.recordings.bags.bag import Bag
from ndt_loc.io.recordings.bags.file import is_bag
from ndt_loc.io.trajectory import Trajectory, read_trajectory
from ndt_loc.storage.file_kinds import Kind


def run(arguments: Namespace) -> int:
    check_outputs([arguments.plot], [arguments.estimate, arguments.reference], Kind.PICTURE)
    estimate = read_trajectory(arguments.estimate)
    comparison = compare(estimate, _reference(arguments.reference))
    if len(comparison.stamps) <= arguments.delta:
        raise InputError(f"only {len(comparison.stamps)} poses have a reference: too few to score")
    figures = {
        "ate": _summary(comparison.absolute_errors()),
        "ate_aligned": _summary(comparison.aligned().absolute_errors()),
        "rpe": _summary(comparison.relative_errors(arguments.delta)),
    }
    if arguments.json:
        print(json.dumps({"poses": len(comparison.stamps), **figures}))
    else:
        print(f"{len(comparison.stamps)} of {len(estimate)} poses have a reference")
        print(f"{'':22}{'RMSE (m)':>10}{'median (m)':>12}{'max (m)':>10}{'RMSE (°)':>10}")
        labels = "ATE", "ATE, aligned", f"RPE, {arguments.delta} frames apart"
        for label, values in zip(labels, figures.values(), strict=True):
            print("{:22}{:10.4f}{:12.4f}{:10.4f}{:10.2f}".format(label, *values.values()))
    if arguments.plot:
        from ndt_loc.evaluation.plots import paths_figure, save_figure

        runs = {"as given": comparison, "aligned": comparison.aligned()}
        save_figure(paths_figure(runs, arguments.estimate.name), arguments.plot)
    return 0


def _reference(path: Path) -> Trajectory:
    if not is_bag(path):
        return read_trajectory(path / "groundtruth.txt" if path.is_dir() else path)
    if (poses := Bag(path).groundtruth()) is None:
        raise InputError(f"{path} has no motion capture")
    return poses


def _summary(errors: Array) -> dict[str, float]:
    metres, radians = errors.T
    return {
        "rmse": rmse(metres),
        "median": float(np.median(metres)),
        "max": float(metres.max()),
        "rmse_degrees": rmse(np.degrees(radians)),
    }
