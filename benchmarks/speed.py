"""Depth to NDT beside numpy, start-up times, and how costs grow at ten times the usual size."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import ndt_loc
from benchmarks.common import heading, row, start, timed
from benchmarks.data import Sequence, points_of
from benchmarks.simulated import surveyed
from ndt_loc.evaluation.offline import map_at_poses
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.frame import DepthImage
from ndt_loc.ndt.map import decode_map, encode_map
from ndt_loc.ros_setup.interfaces import require_ros


def numpy_back_projection(depth: DepthImage, rays: Array) -> Array:
    """In float32, with the rays worked out beforehand."""
    metres = depth.pixels.ravel() * np.float32(depth.unit)
    valid = np.flatnonzero(metres)
    return rays.take(valid, 0) * metres.take(valid)[:, None]


def depth_to_map(data: Path) -> None:
    images = [f.data for f in Sequence(data, "fr1_rpy").frames if isinstance(f.data, DepthImage)]
    camera = images[0].camera
    rays = camera.back_project(np.ones(images[0].pixels.shape)).astype(np.float32)

    def ours(stride: int) -> Callable[[DepthImage], Any]:
        return lambda d: ndt_loc.NdtMap.from_depth(
            d.pixels, camera, depth_unit=d.unit, stride=stride
        )

    ways = {
        "numpy, back-projection only": lambda depth: numpy_back_projection(depth, rays),
        "NdtMap.from_depth": ours(2),
        "NdtMap.from_depth, stride=1": ours(1),
    }
    times = np.median([[timed(way, image)[1] for way in ways.values()] for image in images], axis=0)
    heading("640x480 depth image", "ms")
    for name, milliseconds in zip(ways, times, strict=True):
        row(name, f"{milliseconds:.2f}")


def start_up() -> None:
    require_ros()
    from lifecycle_msgs.srv import GetState

    from ndt_loc.nodes.parameters import NODE_GROUPS
    from ndt_loc.ros_tools.player import ros_node
    from ndt_loc.ros_tools.processes import Watcher, hosted

    heading("With a warm cache", "s")
    command = [sys.executable, "-m", "ndt_loc", "--help"]
    times = [timed(subprocess.check_output, command)[1] for _ in range(5)]
    row("ndt-loc --help", f"{np.median(times) / 1000:.2f}")
    for kind in NODE_GROUPS:
        with ros_node("watcher") as node, Watcher(node) as watcher:
            began = time.monotonic()
            with hosted([kind], {}):
                while watcher.call(GetState, f"{kind}/get_state").current_state.label != "active":
                    time.sleep(0.02)  # or the asking would take the node's one core
                row(f"{kind} active", time.monotonic() - began)


def cost(action: Callable[[], Any]) -> tuple[float, float]:
    """Milliseconds, and the peak of the megabytes that it allocates."""
    milliseconds = min(timed(action)[1] for _ in range(3))
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return milliseconds, peak


def growth(data: Path) -> None:
    sequence = Sequence(data, "fr1_rpy")
    source, target = (points_of(sequence.frames[i]) for i in (0, 5))
    large_source, large_target = (np.repeat(points, 10, axis=0) for points in (source, target))
    room, rooms = surveyed([[1]]), surveyed([list(range(1, 6)), list(range(6, 11))])
    frames = sequence.frames[:100]
    jobs: dict[str, list[Callable[[], Any]]] = {
        "from_points": [
            lambda: ndt_loc.NdtMap.from_points(source),
            lambda: ndt_loc.NdtMap.from_points(large_source),
        ],
        "register": [
            lambda: ndt_loc.register(source, target),
            lambda: ndt_loc.register(large_source, large_target),
        ],
        "map: save, load and prepare": [
            lambda: ndt_loc.OneShotLocalizer(decode_map(encode_map(room))),
            lambda: ndt_loc.OneShotLocalizer(decode_map(encode_map(rooms))),
        ],
        "recording: map at poses": [
            lambda: map_at_poses(frames, sequence.truth, {}),
            lambda: map_at_poses(frames * 10, sequence.truth, {}),
        ],
    }
    heading("Job", "ms", "MB", "ms at 10 times the size", "MB at 10 times")
    for name, (usual, large) in jobs.items():
        row(name, *cost(usual), *cost(large))


if __name__ == "__main__":
    arguments = start(__doc__, "depth", "start", "growth")
    if "depth" in arguments.only:
        depth_to_map(arguments.data)
    if "start" in arguments.only:
        start_up()
    if "growth" in arguments.only:
        growth(arguments.data)
