"""Starting nodes in a child process, and watching them from outside."""

import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, Any

import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.ros_data.messages import seconds
from ndt_loc.io.trajectory import Trajectory
from ndt_loc.nodes.common.conversions import matrix_of

PATIENCE = 300.0  # seconds
_LEVELS = ("OK", "WARN", "ERROR", "STALE")


@contextmanager
def hosted(
    kinds: Sequence[str],
    parameters: Mapping[str, Any],
    ros_args: Sequence[str] = (),
    output: IO[str] | None = None,
) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-m", "ndt_loc.nodes.host", *kinds, "--ros-args", *ros_args]
    for name, value in parameters.items():
        text = yaml.safe_dump(
            value, default_style='"' if isinstance(value, str) else None, width=10**6
        )
        command += ["-p", f"{name}:={text.splitlines()[0]}"]
    process = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(60)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def wait_until(condition: Callable[[], Any], what: str, timeout: float = PATIENCE) -> None:
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            raise InputError(f"gave up after {timeout:g} s of waiting for {what}")
        time.sleep(0.005)


class Watcher:
    """Spins a node in a thread, collecting the poses and diagnostics that the others publish."""

    def __init__(self, node: Node, patience: float = PATIENCE) -> None:
        self.node, self._patience = node, patience
        self.poses: list[tuple[float, Array]] = []
        self.status: dict[str, dict[str, str]] = {}
        node.create_subscription(PoseWithCovarianceStamped, "amcl_pose", self._keep_pose, 1000)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._keep_status, 100)
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._clients: dict[str, Any] = {}
        self._stopping = False
        self._thread = threading.Thread(target=self._spin, daemon=True)

    def __enter__(self) -> "Watcher":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._thread.join()

    def call(self, kind: Any, name: str, /, **fields: Any) -> Any:
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
        client = self._clients[name]
        wait_until(client.service_is_ready, f"the service {name}", self._patience)
        reply = client.call_async(kind.Request(**fields))
        wait_until(reply.done, f"an answer from {name}", self._patience)
        return reply.result()

    def trajectory(self, T_base_sensor: Array) -> Trajectory:
        poses = list(self.poses)
        return Trajectory([stamp for stamp, _ in poses], [T @ T_base_sensor for _, T in poses])

    def _spin(self) -> None:
        while not self._stopping:
            self._executor.spin_once(0.1)  # with no timeout, not even wake() would end the wait

    def _keep_pose(self, message: PoseWithCovarianceStamped) -> None:
        self.poses.append((seconds(message.header.stamp), matrix_of(message.pose.pose)))

    def _keep_status(self, message: DiagnosticArray) -> None:
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            level = _LEVELS[status.level[0]]
            self.status[status.name] = {**values, "level": level, "summary": status.message}
