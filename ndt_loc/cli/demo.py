"""ndt-loc demo: a simulated robot maps a flat, then finds its way in it on another route."""

import os
import secrets
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ndt_loc.cli.inputs import with_progress
from ndt_loc.evaluation.metrics import compare
from ndt_loc.evaluation.offline import localize, map_by_itself
from ndt_loc.evaluation.plots import paths_figure, save_figure
from ndt_loc.geometry.transforms import inverse
from ndt_loc.io.trajectory import Trajectory, write_trajectory
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ros_setup.interfaces import require_ros
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive, follow

_SETTINGS = {"robot_model_type": "differential"}
_CARRIED = slice(95, 150)  # frames of the second route that the robot skips, being carried


def run(arguments: Namespace) -> int:
    folder: Path = arguments.output
    folder.mkdir(parents=True, exist_ok=True)
    first = Drive(scenes.flat(), follow(scenes.FLAT_MAPPING_ROUTE), seed=1)
    route = follow(scenes.FLAT_TEST_ROUTE)
    second = Drive(scenes.flat(), route[: _CARRIED.start] + route[_CARRIED.stop :], seed=2)
    print("A simulated robot maps a flat from its depth camera and drifting wheels.")
    print("Then it starts elsewhere with no pose, drives, and is carried to another room.")
    ndt, estimate = (_run_live if arguments.live else _run_offline)(first, second)

    # The map's origin is where the first drive began. Only the score needs to know where that was.
    T_map_world, truth = inverse(first.poses[0]), second.groundtruth()
    truth = Trajectory(truth.stamps, T_map_world @ truth.poses)
    # No odometry feels a kidnapping, so its drift is measured up to there.
    before = slice(_CARRIED.start)
    wheels = Trajectory(truth.stamps[before], np.array(second.odometry[before]) @ MOUNT)
    odometry = compare(wheels, truth).from_same_start()
    tracked = compare(estimate, truth)
    ndt.save(folder / "flat.ndt")
    write_trajectory(estimate, folder / "trajectory.txt")
    runs = {"IRON-MCL": tracked, "odometry, until the kidnapping": odometry}
    carried_at, figure = second.stamp(_CARRIED.start), paths_figure(runs, "Simulated flat", ndt)
    _mark_kidnapping(figure.axes[1], carried_at - tracked.stamps[0])
    save_figure(figure, folder / "demo.png")

    found_after = [
        round((estimate.stamps[estimate.stamps >= since - 1e-3][0] - since) * second.rate) + 1
        for since in (second.stamp(0), carried_at)
    ]
    print(f"map: {len(ndt)} cells; poses for {len(estimate)} of {len(second)} frames")
    print(f"frames to find itself: {found_after[0]} at the start, {found_after[1]} when set down")
    print(f"position RMSE, IRON-MCL:       {100 * tracked.position_rmse():6.1f} cm")
    print(f"position RMSE, odometry alone: {100 * odometry.position_rmse():6.1f} cm until carried")
    print(f"picture: {folder / 'demo.png'}")
    return 0


def _mark_kidnapping(errors: Axes, seconds: float) -> None:
    errors.axvline(seconds, color="0.4", linestyle="--")
    errors.text(
        seconds, 0.97, " carried to another room", transform=errors.get_xaxis_transform(), va="top"
    )


def _run_offline(first: Drive, second: Drive) -> tuple[NdtMap, Trajectory]:
    ndt = map_by_itself(with_progress(first, "mapping"), {}).ndt
    return ndt, localize(with_progress(second, "localizing"), ndt, _SETTINGS).trajectory


def _run_live(first: Drive, second: Drive) -> tuple[NdtMap, Trajectory]:
    # A domain of its own on this machine, so that no real robot hears the simulated one.
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(60 + secrets.randbelow(40))
    os.environ.pop("ROS_STATIC_PEERS", None)
    require_ros()
    from ndt_loc.ros_tools.live_demo import localize_live, map_live

    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "flat.ndt")
        map_live(with_progress(first, "mapping"), path)
        return NdtMap.load(path), localize_live(
            with_progress(second, "localizing"), path, _SETTINGS
        )
