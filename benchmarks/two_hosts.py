"""The mapper on one host and the localizers on another, as two network namespaces. Needs root."""

import ctypes
import itertools
import json
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.common import heading, row, within
from benchmarks.simulated import surveyed
from benchmarks.soak import RATE, circle
from ndt_loc.errors import InputError
from ndt_loc.ros_setup.interfaces import require_ros

ROBOT, SERVER = (f"ndt_loc_{name}_{os.getpid()}" for name in ("robot", "server"))
HOSTS = {"ndt_mapper": ROBOT, "iron_mcl": SERVER, "one_shot_localizer": SERVER}


def ip(words: str) -> str:
    return subprocess.check_output(["ip", *words.split()], text=True)


def enter(host: str) -> None:
    """For this thread, and the processes and threads that it starts."""
    with open(f"/run/netns/{host}") as namespace:
        if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), 0):
            raise OSError(ctypes.get_errno(), f"cannot enter {host}")


@contextmanager
def linked_hosts() -> Iterator[None]:
    with ExitStack() as stack:
        for host in (ROBOT, SERVER):
            ip(f"netns add {host}")
            stack.callback(ip, f"netns delete {host}")
        ip(f"-n {ROBOT} link add wire type veth peer name wire netns {SERVER}")
        for number, host in enumerate((ROBOT, SERVER), start=1):
            ip(f"-n {host} address add 10.99.0.{number}/24 dev wire")
            ip(f"-n {host} link set wire up")
            ip(f"-n {host} link set lo up")
        enter(ROBOT)
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"  # the wire leads nowhere else
        yield


def bytes_on_wire() -> int:
    counters = json.loads(ip(f"-n {ROBOT} -s -j link show wire"))[0]["stats64"]
    return int(counters["rx"]["bytes"] + counters["tx"]["bytes"])


def main(map_file: Path, stack: ExitStack) -> None:
    from ndt_loc.ros_tools.player import Player, ros_node
    from ndt_loc.ros_tools.processes import Watcher, hosted, wait_until
    from ndt_loc_interfaces.srv import Localize

    forgetful = {"remember_pose": False, "remember_robot": False}

    def launch(kind: str) -> Any:
        enter(HOSTS[kind])
        process = stack.enter_context(
            hosted([kind], {"mapping": False, "map_file": str(map_file), **forgetful})
        )
        enter(ROBOT)
        return process

    processes, frames, truth = {kind: launch(kind) for kind in HOSTS}, circle(), {}
    node, stopping = stack.enter_context(ros_node("robot")), threading.Event()
    watcher, player = stack.enter_context(Watcher(node)), Player(node, best_effort=True)

    def drive() -> None:
        began = time.time()
        for number, frame in enumerate(itertools.cycle(frames)):
            stamp = round(began + number / RATE, 3)
            if stopping.wait(max(0.0, stamp - time.time())):
                return
            truth[stamp] = frame.T_odom_base
            player.publish(replace(frame, stamp=stamp))

    def is_tracking_since(moment: float) -> bool:
        stamp, pose = watcher.poses[-1] if watcher.poses else (0.0, None)
        true = truth.get(round(stamp, 3))
        return stamp > moment and pose is not None and true is not None and within(pose, true)

    client = node.create_client(Localize, "localize")

    def gives_a_fix() -> bool:
        """A request to a node that was just killed is never answered."""
        answer = client.call_async(Localize.Request())
        with suppress(InputError):
            wait_until(answer.done, "an answer", 1.0)
        return bool(answer.done() and answer.result().success)

    def resume(event: str, action: Callable[[], Any]) -> None:
        action()
        began = time.time()
        wait_until(lambda: is_tracking_since(began), f"tracking after: {event}", 120)
        wait_until(gives_a_fix, "a fix", 120)
        row(event, time.time() - began)

    def cut() -> None:
        ip(f"-n {SERVER} link set wire down")
        time.sleep(30)
        ip(f"-n {SERVER} link set wire up")

    def restart(kind: str) -> None:
        processes[kind].kill()
        processes[kind] = launch(kind)

    camera = threading.Thread(target=drive)
    camera.start()
    stack.callback(camera.join)
    stack.callback(stopping.set)
    heading("Event", "Seconds until tracking and one-shot fixes work")
    resume("start", lambda: None)
    before, poses = bytes_on_wire(), len(watcher.poses)
    time.sleep(20)
    traffic, rate = (bytes_on_wire() - before) / 20e6, (len(watcher.poses) - poses) / 20
    resume("link cut for 30 s", cut)
    for kind in HOSTS:
        resume(f"{kind} killed and restarted", lambda kind=kind: restart(kind))  # type: ignore[misc]
    print(f"\n{traffic:.2f} MB/s on the link, both ways, for {rate:.1f} poses a second")


if __name__ == "__main__":
    require_ros()
    with tempfile.TemporaryDirectory() as scratch, linked_hosts(), ExitStack() as cleanup:
        surveyed([[1]]).save(path := Path(scratch, "room.ndt"))
        main(path, cleanup)
