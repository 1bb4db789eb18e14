"""A simulated 640x480 camera at 30 Hz through the localization nodes, or into a large map."""

import argparse
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.common import heading, row
from benchmarks.simulated import surveyed
from ndt_loc import NdtMap
from ndt_loc.geometry.transforms import planar_pose
from ndt_loc.io.ros_data.messages import seconds
from ndt_loc.ndt.cells import concatenate
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.ndt.free_space import FreeSpace
from ndt_loc.precompile import load_all
from ndt_loc.ros_setup.interfaces import require_ros
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive

RATE, LAP = 30, 240  # Hz, and frames in one circle
KINDS = ("ndt_mapper", "iron_mcl", "one_shot_localizer")


def circle() -> list[Frame]:
    """It ends where it began, with exact odometry, so that it can be repeated."""
    angles = np.linspace(0, 2 * np.pi, LAP, endpoint=False)
    poses = [planar_pose(2.5 + 0.6 * np.sin(a), 2.5 - 0.6 * np.cos(a), a) for a in angles]
    frames = Drive(scenes.building([[1]]), poses, width=640).frames()
    return [Frame(f.stamp, f.data, T, f.T_base_sensor) for f, T in zip(frames, poses, strict=True)]


def organized(depth: DepthImage, head: Any) -> Any:
    """As drivers send it: every pixel, in 16 bytes. That is 4.9 MB."""
    from ndt_loc.nodes.common.conversions import byte_array, cloud_message

    table = np.zeros((depth.pixels.size, 4), "<f4")
    metres = np.where(depth.pixels > 0, depth.pixels * depth.unit, np.nan).reshape(-1, 1)
    table[:, :3] = depth.camera.back_project(np.ones(depth.pixels.shape)) * metres
    cloud = cloud_message(table[:0, :3], head)
    cloud.height, cloud.width = depth.pixels.shape
    cloud.point_step, cloud.row_step, cloud.data = 16, 16 * cloud.width, byte_array(table.tobytes())
    return cloud


class CirclingCamera:
    """Frames are serialized beforehand, so that it costs the two cores as little as it can."""

    def __init__(self, node: Any, clouds: bool) -> None:
        from rclpy.qos import qos_profile_sensor_data
        from rclpy.serialization import serialize_message
        from sensor_msgs.msg import Image, PointCloud2
        from std_msgs.msg import Header

        from ndt_loc.ros_tools.player import SENSOR_FRAME, Player, image_message

        self._frames, encode = circle(), organized if clouds else image_message
        self._packets = [
            bytearray(serialize_message(encode(frame.data, Header(frame_id=SENSOR_FRAME))))
            for frame in self._frames
            if isinstance(frame.data, DepthImage)
        ]
        self._player = Player(node, clouds, best_effort=True)
        kind, topic = (PointCloud2, "points") if clouds else (Image, "depth/image")
        self._publisher = node.create_publisher(kind, topic, qos_profile_sensor_data)

    def wait_for(self, topics: list[str]) -> None:
        self._player.wait_for_listeners(self._frames[0], topics, 60)

    def run(self, count: int) -> Iterator[int]:
        began = time.monotonic()
        for number in range(count):
            frame, packet = self._frames[number % LAP], self._packets[number % LAP]
            time.sleep(max(0.0, began + number / RATE - time.monotonic()))
            stamp = self._player.publish_context(replace(frame, stamp=time.time())).stamp
            packet[4:12] = np.array([stamp.sec, stamp.nanosec], "<u4").tobytes()
            self._publisher.publish(bytes(packet))
            yield number


def soak(map_file: Path, clouds: bool, duration: float) -> None:
    from geometry_msgs.msg import PoseWithCovarianceStamped

    from ndt_loc.ros_tools.player import ros_node
    from ndt_loc.ros_tools.processes import Watcher, hosted, wait_until

    settings = {"mapping": False, "map_file": str(map_file), "robot_model_type": "differential"}
    settings["remember_pose"] = settings["remember_robot"] = False
    with ExitStack() as stack:
        children = [
            psutil.Process(stack.enter_context(hosted([kind], settings)).pid) for kind in KINDS
        ]
        node, latencies, memory = stack.enter_context(ros_node("camera")), [], []
        watcher, camera = stack.enter_context(Watcher(node)), CirclingCamera(node, clouds)
        node.create_subscription(
            PoseWithCovarianceStamped,
            "amcl_pose",
            lambda m: latencies.append(time.time() - seconds(m.header.stamp)),
            100,
        )
        wait_until(lambda: len(watcher.status) == len(KINDS), "the nodes")
        camera.wait_for(["local_map"])
        count = int(duration * RATE)
        cpu = sum(sum(child.cpu_times()[:2]) for child in children)
        for number in camera.run(count):
            if number in (count // 10, count - 1):
                memory.append(sum(child.memory_full_info().pss for child in children) / 2**20)
        cpu = (sum(sum(child.cpu_times()[:2]) for child in children) - cpu) / duration
        time.sleep(2.5)  # for the last diagnostics
        received = int(watcher.status["ndt_mapper"]["frames received"])
    shares = (f"{100 * number / count:.1f} %" for number in (received, len(latencies)))
    delays = 1000 * np.percentile(latencies, (50, 95))
    row("clouds" if clouds else "depth images", *shares, *delays, *memory, f"{100 * cpu:.0f} %")


def continuing(map_file: Path, duration: float) -> None:
    """The mapper adds to a map of the room among 120 others, while the 2D grid is being read."""
    from nav_msgs.msg import OccupancyGrid

    from ndt_loc.nodes.common.managed import LATCHED
    from ndt_loc.ros_tools.player import ros_node
    from ndt_loc.ros_tools.processes import Watcher, hosted, wait_until

    room, other = NdtMap.load(map_file), surveyed([[2]])
    others = [
        other.transform(planar_pose(6.0 * (k % 11), 6.0 * (k // 11), 0)) for k in range(1, 121)
    ]
    cells = concatenate([part.cells for part in (room, *others)])
    free_space = FreeSpace.union([part.free_space for part in (room, *others) if part.free_space])
    NdtMap(cells, room.cell_size, free_space=free_space).save(
        large := map_file.with_name("large.ndt")
    )
    with (
        hosted(["ndt_mapper"], {"map_file": str(large)}) as process,
        ros_node("camera") as node,
        Watcher(node) as watcher,
    ):
        camera, grids, count = CirclingCamera(node, False), list[Any](), int(duration * RATE)
        node.create_subscription(OccupancyGrid, "map", lambda m: grids.append(m.header), LATCHED)
        wait_until(lambda: grids, "the map to load")
        camera.wait_for([])
        for _ in camera.run(count):
            pass
        time.sleep(2.5)  # for the last diagnostics
        status, megabytes = (
            watcher.status["ndt_mapper"],
            psutil.Process(process.pid).memory_info().rss / 2**20,
        )
    heading("Continuing a map", "State at the end", "Frames lost", "Grids published", "MB")
    lost = f"{100 * (1 - int(status['frames used']) / count):.2f} %"
    row(f"{len(cells.counts)} cells", status["summary"], lost, len(grids), megabytes)


def idle(map_file: Path) -> None:
    """No frames, but /clock at 1 kHz and tf at 100 Hz."""
    from rosgraph_msgs.msg import Clock

    from ndt_loc.nodes.common.conversions import time_message
    from ndt_loc.ros_tools.player import Player, ros_node
    from ndt_loc.ros_tools.processes import Watcher, hosted, wait_until

    heading("Idle, share of one core", *KINDS)
    for simulated in (False, True):
        settings = {"mapping": False, "map_file": str(map_file), "use_sim_time": simulated}
        with ExitStack() as stack:
            children = [
                psutil.Process(stack.enter_context(hosted([kind], settings)).pid) for kind in KINDS
            ]
            node = stack.enter_context(ros_node("robot"))
            watcher, player = stack.enter_context(Watcher(node)), Player(node)
            wait_until(lambda seen=watcher.status: len(seen) == len(KINDS), "the nodes")  # type: ignore[misc]
            clock, began = node.create_publisher(Clock, "/clock", 10), time.monotonic()
            for child in children:
                child.cpu_percent()
            for tick in range(10_000):
                time.sleep(max(0.0, began + tick / 1000 - time.monotonic()))
                if tick % 10 == 0:
                    player.publish_context(Frame(1 + tick / 1000, np.empty((0, 3)), np.eye(4)))
                elif simulated:
                    clock.publish(Clock(clock=time_message(1 + tick / 1000)))
            label = "tf at 100 Hz" + (", /clock at 1 kHz" if simulated else "")
            row(label, *(f"{child.cpu_percent():.0f} %" for child in children))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600.0)
    parser.add_argument(
        "--only",
        nargs="+",
        choices=("depth", "clouds", "continuing", "idle"),
        default=("depth", "clouds", "continuing", "idle"),
    )
    arguments = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    require_ros()
    load_all()
    with tempfile.TemporaryDirectory() as scratch:
        surveyed([[1]]).save(path := Path(scratch, "room.ndt"))
        if {"depth", "clouds"} & set(arguments.only):
            heading(
                "Best effort",
                "Received",
                "Answered",
                "Median (ms)",
                "95 % (ms)",
                "MB early",
                "MB at the end",
                "CPU of one core",
            )
        for name in ("depth", "clouds"):
            if name in arguments.only:
                soak(path, name == "clouds", arguments.seconds)
        if "continuing" in arguments.only:
            continuing(path, arguments.seconds)
        if "idle" in arguments.only:
            idle(path)
