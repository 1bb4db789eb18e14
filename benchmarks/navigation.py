"""Real Nav2 drives the simulated robot: it maps a building by goals, then localizes and goes on.

It needs a sourced ROS 2 with Nav2, and takes about a quarter of an hour, in real time.
"""

import argparse
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav2_simple_commander.robot_navigator import BasicNavigator, TaskResult
from nav_msgs.msg import Odometry
from scipy import ndimage
from std_msgs.msg import UInt32

from benchmarks.common import heading, row, within
from ndt_loc.geometry.transforms import planar_pose, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.io.clouds.formats import read_mesh
from ndt_loc.nodes.common.conversions import matrix_of, pose_message
from ndt_loc.nodes.common.managed import LATCHED
from ndt_loc.nodes.common.status_topic import TOPIC, WITH_A_POSE
from ndt_loc.simulation.mesh_world import MeshWorld

PIXEL, REACH = 0.1, 25.0  # m
PASSAGE, ROOMY = 0.38, 0.7  # m of clearance, on the way and at a goal
PATIENCE = 180.0  # seconds for a goal
KIDNAPPINGS = 3


class Pilot(BasicNavigator):
    """Nav2's own simple commander, which also watches the truth."""

    def __init__(self) -> None:
        super().__init__()
        self.truth, self.speed, self.collisions, self.state = np.eye(4), 0.0, 0, ""
        self.estimate = np.eye(4)
        self.carrier = self.create_publisher(PoseStamped, "carry_to", 1)
        for kind, topic, qos, name, value in (
            (PoseStamped, "groundtruth/pose", 1, "truth", lambda m: matrix_of(m.pose)),
            (
                PoseWithCovarianceStamped,
                "amcl_pose",
                1,
                "estimate",
                lambda m: matrix_of(m.pose.pose),
            ),
            (Odometry, "odom", 1, "speed", lambda m: abs(m.twist.twist.linear.x)),
            (UInt32, "groundtruth/collisions", LATCHED, "collisions", lambda m: m.data),
            (DiagnosticStatus, TOPIC, LATCHED, "state", lambda m: m.message),
        ):
            self.create_subscription(
                kind, topic, lambda m, n=name, v=value: setattr(self, n, v(m)), qos
            )

    def seconds_until(self, condition: Any) -> float:
        began = time.monotonic()
        while not condition() and time.monotonic() < began + PATIENCE:
            rclpy.spin_once(self, timeout_sec=0.02)
        return time.monotonic() - began

    def stamped(self, place: Array, yaw: float) -> PoseStamped:
        message = PoseStamped(pose=pose_message(planar_pose(place[0], place[1], yaw)))
        message.header.frame_id = "map"
        return message

    def reach(self, place: Array, yaw: float) -> tuple[bool, float, float]:
        """Nav2's verdict, the true distance left, and the seconds taken."""
        accepted = self.goToPose(self.stamped(place, yaw))
        seconds = self.seconds_until(self.isTaskComplete)
        succeeded = accepted and self.getResult() == TaskResult.SUCCEEDED
        return succeeded, float(np.linalg.norm(self.truth[:2, 3] - place)), seconds


def roomy_places(world: MeshWorld) -> Array:
    """That the robot can drive to, in the frame of its home, which comes first."""
    axis = np.arange(-REACH, REACH, PIXEL)
    grid = np.dstack(np.meshgrid(axis, axis, [0.0], indexing="ij")).reshape(len(axis), len(axis), 3)
    room = world.clearance(transform_points(world.home, grid.reshape(-1, 3))[:, :2]).reshape(
        grid.shape[:2]
    )
    parts = ndimage.label(room > PASSAGE)[0]
    places = grid[(parts == parts[len(axis) // 2, len(axis) // 2]) & (room > ROOMY)][:, :2]
    return places[np.argsort(np.linalg.norm(places, axis=1))]


def tour(places: Array, spacing: float) -> list[Array]:
    """Each stop is the nearest place that is this far from all stops before it."""
    stops = [places[0]]
    while len(places := places[np.linalg.norm(places - stops[-1], axis=1) > spacing]):
        stops.append(places[np.linalg.norm(places - stops[-1], axis=1).argmin()])
    return [*stops, stops[0]]


@contextmanager
def simulation(log: Path, *words: str) -> Iterator[Pilot]:
    command = ["ros2", "launch", "ndt_loc", "simulation.launch.py", "rviz:=false", *words]
    with log.open("w") as output:
        launch = subprocess.Popen(command, stdout=output, stderr=output)
        pilot = Pilot()
        try:
            yield pilot
        finally:
            pilot.destroy_node()
            launch.send_signal(signal.SIGINT)
            launch.wait()


def make_map(pilot: Pilot, places: Array) -> None:
    pilot.waitUntilNav2Active(localizer="ndt_mapper")
    heading("While mapping, stop", "Reached", "Left (cm)", "Seconds", "Collisions so far")
    for number, stop in enumerate(tour(places, 3.0)):
        reached, left, seconds = pilot.reach(stop, 0.0) if number else (True, 0.0, 0.0)
        row(number, reached, 100 * left, seconds, pilot.collisions)
        pilot.spin(2 * np.pi, 20)
        pilot.seconds_until(pilot.isTaskComplete)
        time.sleep(3.0)  # for the next grid


def run_errands(pilot: Pilot, places: Array, rng: np.random.Generator) -> None:
    def far_place() -> Array:
        return rng.choice(places[np.linalg.norm(places - pilot.truth[:2, 3], axis=1) > 3.0])

    def errand(name: object) -> None:
        reached, left, seconds = pilot.reach(far_place(), rng.uniform(-np.pi, np.pi))
        row(name, reached, 100 * left, seconds, pilot.collisions)

    pilot.waitUntilNav2Active()
    pilot.seconds_until(lambda: pilot.state in WITH_A_POSE)
    heading("Goal", "Reached", "Left (cm)", "Seconds", "Collisions so far")
    for number in range(1, 11):
        errand(number)
    outcomes = []
    for _ in range(KIDNAPPINGS):
        pilot.goToPose(pilot.stamped(far_place(), 0.0))
        pilot.seconds_until(lambda: pilot.speed > 0.3)
        pilot.carrier.publish(pilot.stamped(place := far_place(), rng.uniform(-np.pi, np.pi)))
        pilot.seconds_until(lambda place=place: np.linalg.norm(pilot.truth[:2, 3] - place) < 1.0)
        stopped = pilot.seconds_until(lambda: pilot.speed < 0.01)
        found = stopped + pilot.seconds_until(lambda: within(pilot.estimate, pilot.truth))
        pilot.cancelTask()
        pilot.seconds_until(pilot.isTaskComplete)
        errand("after being carried")
        outcomes.append((stopped, found))
    heading("Carried: at rest after (s)", "At the right pose after at most (s)")
    for outcome in outcomes:
        row(*outcome)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("world", type=Path, help="a mesh with closed outer walls")
    parser.add_argument("map", type=Path, help="it is made first, if it does not exist")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    spots, rng = (
        roomy_places(MeshWorld(*read_mesh(arguments.world))),
        np.random.default_rng(arguments.seed),
    )
    files = f"world:={arguments.world}", f"map:={arguments.map}"
    rclpy.init()
    if not arguments.map.exists():
        with simulation(arguments.map.with_suffix(".mapping.log"), *files) as commander:
            make_map(commander, spots)
    start = "start:={} {} {}".format(*rng.choice(spots), rng.uniform(-np.pi, np.pi))
    with simulation(arguments.map.with_suffix(".log"), *files, start) as commander:
        run_errands(commander, spots, rng)
