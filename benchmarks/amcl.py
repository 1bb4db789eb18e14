"""Real nav2_amcl beside IRON-MCL, on the same recordings and in the same map.

It needs a sourced ROS 2 with Nav2. AMCL gets the map's 2D grid, and each depth frame as a scan of
all that is in that grid's band of heights.
"""

import argparse
import array
import os
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ament_index_python.packages import get_package_prefix
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav2_msgs.srv import SetInitialPose
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Empty
from tf2_msgs.msg import TFMessage

from benchmarks.common import errors, heading, row
from ndt_loc import NdtMap, Tracker
from ndt_loc.evaluation.offline import with_odometry
from ndt_loc.geometry.transforms import inverse, planar_pose, pose_from_text, yaw_of
from ndt_loc.geometry.types import Array
from ndt_loc.io.recordings.tum import TumFolder
from ndt_loc.io.ros_data.messages import seconds
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.mapping.assembly.floor_plan import floor_plan
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.mapping.frames.obstacle_scan import BEAMS, ObstacleScan
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.nodes.common import conversions as messages
from ndt_loc.nodes.common.managed import LATCHED
from ndt_loc.ros_tools.player import ros_node
from ndt_loc.ros_tools.processes import Watcher

STRETCHES, WRONG = 4, (0.5, 15.0)  # metres and degrees
CONVERGED = 0.3  # m of stated standard deviation, from which AMCL counts as giving a pose
AHEAD = slice(BEAMS // 2 - 60, BEAMS // 2 + 60)  # the beams that a camera fills
TUNED = {
    **dict.fromkeys(("alpha1", "alpha2", "alpha3", "alpha4"), 0.005),
    "update_min_d": 0.1, "update_min_a": 0.1, "max_beams": 120, "sigma_hit": 0.08, "z_hit": 0.9,
    "z_rand": 0.1, "min_particles": 1000, "max_particles": 50_000,
}  # fmt: skip


class Step(NamedTuple):
    frame: Frame
    truth: Array  # of the base
    ranges: Array


class Run(NamedTuple):
    poses: list[Array | None]
    cpu_seconds: float


def stretches_of(folder: Path) -> list[list[Step]]:
    mount, front_end = pose_from_text((folder / "mount.txt").read_text()), FrontEnd()
    frames = (replace(frame, T_base_sensor=mount) for frame in TumFolder(folder).frames())
    truth, steps = read_trajectory(folder / "groundtruth.txt"), []
    for frame in with_odometry(frames, read_trajectory(folder / "odometry.txt")):
        ranges = ObstacleScan().ranges(front_end.process(frame), FloorPlanParameters())
        steps.append(Step(frame, np.asarray(truth.at(frame.stamp)) @ inverse(mount), ranges[AHEAD]))
    size = len(steps) // STRETCHES
    return [steps[first : first + size] for first in range(0, STRETCHES * size, size)]


def ours(ndt: NdtMap, steps: list[Step], start: Array | None) -> Run:
    tracker, poses = Tracker(ndt, robot_model_type="differential"), list[Array | None]()
    if start is not None:
        tracker.set_pose(start)
    began = time.process_time()
    for frame, _, _ in steps:
        assert isinstance(frame.data, DepthImage)
        found = tracker.update(
            frame.data.pixels,
            frame.stamp,
            camera=frame.data.camera,
            depth_unit=frame.data.unit,
            T_odom_base=frame.T_odom_base,
            T_base_sensor=frame.T_base_sensor,
        )
        poses.append(found.T_map_base if found.success else None)
    return Run(poses, time.process_time() - began)


class Amcl:
    """Each scan is sent once the last has been answered with a transform."""

    def __init__(self, watcher: Watcher, pid: int, ndt: NdtMap) -> None:
        self._watcher, self._pid, node = watcher, pid, watcher.node
        self._stamp, self._correction, self._spread = 10.0, (0.0, np.eye(4)), np.inf
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._scans = node.create_publisher(LaserScan, "scan", 5)
        node.create_subscription(TFMessage, "/tf", self._keep_correction, 100)
        node.create_subscription(PoseWithCovarianceStamped, "amcl_pose", self._keep_spread, 5)
        grid = messages.grid_message(floor_plan(ndt, FloorPlanParameters()), self._header("map"))
        node.create_publisher(OccupancyGrid, "map", LATCHED).publish(grid)
        for step in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
            watcher.call(ChangeState, "amcl/change_state", transition=Transition(id=step))
        time.sleep(4.0)  # for it to take the map, which it does not announce

    def run(self, steps: list[Step], start: Array | None) -> Run:
        self._stamp += 100.0
        self._send_odometry(steps[0])
        if start is None:
            self._watcher.call(Empty, "reinitialize_global_localization")
        else:
            spread = np.diag([0.01, 0.01, 0, 0, 0, 0.003])
            pose = messages.pose_with_covariance(start, spread, self._header("map"))
            self._watcher.call(SetInitialPose, "set_initial_pose", pose=pose)
        self._spread, poses, began = (
            np.inf if start is None else 0.0,
            list[Array | None](),
            self._cpu_seconds(),
        )
        for step in steps:
            pose = self._answer(step) @ np.asarray(step.frame.T_odom_base)
            has_converged = self._spread < CONVERGED or (poses and poses[-1] is not None)
            poses.append(pose if has_converged else None)
        return Run(poses, self._cpu_seconds() - began)

    def _answer(self, step: Step) -> Array:
        scan = LaserScan(angle_increment=2 * np.pi / BEAMS, range_min=0.1, range_max=8.0)
        scan.angle_min, scan.angle_max = (
            scan.angle_increment * beam - np.pi for beam in (AHEAD.start, AHEAD.stop - 1)
        )
        scan.ranges = array.array("f", step.ranges.tolist())
        for _ in range(20):  # it drops a scan that comes before it has discovered the odometry
            self._stamp += 0.2
            self._send_odometry(step)
            scan.header, deadline = self._header("base_link"), time.monotonic() + 3.0
            self._scans.publish(scan)
            while self._correction[0] < self._stamp + 0.9 and time.monotonic() < deadline:
                time.sleep(0.002)
            if self._correction[0] >= self._stamp + 0.9:
                return self._correction[1]
        raise RuntimeError("AMCL does not answer")

    def _send_odometry(self, step: Step) -> None:
        stamps = (messages.time_message(self._stamp + offset) for offset in (-0.05, 0.05))
        T = np.asarray(step.frame.T_odom_base)
        self._tf.publish(
            TFMessage(
                transforms=[
                    messages.stamped_transform(T, stamp, "odom", "base_link") for stamp in stamps
                ]
            )
        )

    def _header(self, frame: str) -> Any:
        return messages.header(messages.time_message(self._stamp), frame)

    def _keep_correction(self, message: TFMessage) -> None:
        for link in message.transforms:
            if link.header.frame_id == "map":
                self._correction = seconds(link.header.stamp), messages.matrix_of(link.transform)

    def _keep_spread(self, message: PoseWithCovarianceStamped) -> None:
        self._spread = float(np.sqrt(max(message.pose.covariance[[0, 7]])))

    def _cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self._pid}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def amcl_with(ndt: NdtMap, settings: dict[str, Any]) -> Iterator[Amcl]:
    command = [f"{get_package_prefix('nav2_amcl')}/lib/nav2_amcl/amcl", "--ros-args"]
    for name, value in {"base_frame_id": "base_link", "use_sim_time": "true", **settings}.items():
        command += ["-p", f"{name}:={value}"]
    process = subprocess.Popen([*command, "--log-level", "fatal"])
    try:
        with ros_node("amcl_benchmark") as node, Watcher(node) as watcher:
            yield Amcl(watcher, process.pid, ndt)
    finally:
        process.send_signal(signal.SIGINT)
        process.wait()


def report(name: str, method: str, stretches: list[list[Step]], run: Any) -> None:
    given = [run(steps, steps[0].truth) for steps in stretches]
    cold = [run(steps, None) for steps in stretches]

    def apart(runs: list[Run]) -> Array:
        pairs = (
            pair
            for one, steps in zip(runs, stretches, strict=True)
            for pair in zip(one.poses, steps, strict=True)
        )
        return np.array(
            [errors(_flat(T), _flat(step.truth)) for T, step in pairs if T is not None]
        ).reshape(-1, 2)

    waits = [
        next(
            (
                step.frame.stamp - steps[0].frame.stamp
                for T, step in zip(one.poses, steps, strict=True)
                if T is not None
            ),
            None,
        )
        for one, steps in zip(cold, stretches, strict=True)
    ]
    frames = sum(map(len, stretches))
    row(
        name, method, 100 * float(np.sqrt(np.mean(apart(given)[:, 0] ** 2))),
        1000 * sum(one.cpu_seconds for one in given) / frames,
        ", ".join("never" if wait is None else f"{wait:.0f}" for wait in waits),
        f"{(apart(cold) > WRONG).any(axis=1).sum()} of {len(apart(cold))}",
        1000 * sum(one.cpu_seconds for one in cold) / frames,
    )  # fmt: skip


def _flat(T: Array) -> Array:
    return planar_pose(T[0, 3], T[1, 3], yaw_of(T))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "triples", nargs="+", metavar="NAME MAP RECORDING", help="the map is in the world's frame"
    )
    heading(
        "Simulated",
        "Method",
        "Start given: RMSE (cm)",
        "CPU ms a frame",
        "No start: seconds to a pose",
        "Wrong poses",
        "CPU ms a frame",
    )
    for building, map_file, recording in np.reshape(parser.parse_args().triples, (-1, 3)):
        ndt_map, parts = NdtMap.load(map_file), stretches_of(Path(recording))
        for label, own in (("AMCL, stock", {}), ("AMCL, tuned", TUNED)):
            with amcl_with(ndt_map, own) as amcl:
                report(building, label, parts, amcl.run)
        report(building, "IRON-MCL", parts, partial(ours, ndt_map))
