"""The demo's two drives through real nodes, in another process, over DDS."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ndt_loc.errors import InputError
from ndt_loc.io.ros_data.messages import seconds
from ndt_loc.io.trajectory import Trajectory
from ndt_loc.ndt.frame import Frame
from ndt_loc.ros_tools.player import Player, ros_node
from ndt_loc.ros_tools.processes import Watcher, hosted, wait_until
from ndt_loc.simulation.simulator import MOUNT
from ndt_loc_interfaces.msg import LocalMap

_FRAME_PATIENCE = 5.0  # seconds
_SHORTEST_PERIOD = 0.04


@contextmanager
def _driven(
    kinds: list[str], parameters: dict[str, Any], frames: Iterable[Frame]
) -> Iterator[Watcher]:
    """The simulated robot takes its next step once the mapper has answered the last one."""
    with (
        hosted(kinds, {**parameters, "use_sim_time": True}) as process,
        ros_node("simulated_robot") as node,
        Watcher(node) as watcher,
    ):

        def ready() -> bool:
            if process.poll() is not None:
                raise InputError("the nodes stopped; their messages are above")
            return all(kind in watcher.status for kind in kinds)

        wait_until(ready, "the nodes to start")
        player, answered = Player(node), [0.0]
        for number, frame in enumerate(frames):
            if number == 0:
                player.wait_for_listeners(frame, ["local_map"] if "iron_mcl" in kinds else [], 60)
                node.create_subscription(
                    LocalMap, "local_map", lambda m: answered.append(seconds(m.header.stamp)), 10
                )
            sent = time.monotonic()
            player.publish(frame)
            while (
                ready()
                and answered[-1] < frame.stamp - 1e-3
                and time.monotonic() < sent + _FRAME_PATIENCE
            ):
                time.sleep(0.002)
            time.sleep(max(0.0, sent + _SHORTEST_PERIOD - time.monotonic()))
        yield watcher


def map_live(frames: Iterable[Frame], path: Path) -> None:
    """The mapper saves its map_file when it is stopped."""
    with _driven(["ndt_mapper"], {"map_file": str(path)}, frames):
        pass


def localize_live(frames: Iterable[Frame], path: Path, settings: dict[str, Any]) -> Trajectory:
    parameters = {**settings, "map_file": str(path), "mapping": False, "remember_pose": False}
    parameters["remember_robot"] = False
    with _driven(["ndt_mapper", "iron_mcl"], parameters, frames) as watcher:
        return watcher.trajectory(MOUNT)
