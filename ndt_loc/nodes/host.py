"""The executables: each node by itself, or several in one process from the same YAML."""

import argparse
import contextlib
import gc
import importlib
import logging
import os
import signal
import sys
import time
from collections.abc import Sequence
from typing import Any

from ndt_loc.errors import InputError, one_line
from ndt_loc.ros_setup.interfaces import require_ros
from ndt_loc.signals import stop_signals

_CLASSES = {
    "ndt_mapper": ("mapper", "MapperNode"),
    "iron_mcl": ("mcl", "MclNode"),
    "one_shot_localizer": ("one_shot", "OneShotNode"),
    "registration_server": ("registration", "RegistrationNode"),
    "nav2_supervisor": ("supervisor", "SupervisorNode"),
}
_LAST_ANSWERS = 1.0  # seconds in which clients can fetch the results of aborted goals
_SWITCH_INTERVAL = 0.0005  # a worker retakes the GIL after every kernel, and should not wait 5 ms


def run(kinds: Sequence[str]) -> int:
    """Exit codes: 0 done, 1 a node ended with its job undone, 2 a node could not start."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our products are too small to share
    logging.basicConfig(format="[WARN] [ndt_loc]: %(message)s")
    sys.setswitchinterval(_SWITCH_INTERVAL)
    try:
        require_ros()
        return _spin(kinds)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 0


def node_class(kind: str) -> Any:
    folder, name = _CLASSES[kind]
    return getattr(importlib.import_module(f"ndt_loc.nodes.{folder}.node"), name)


def new_executor(context: Any = None) -> Any:
    """The usual executor rebuilds its wait set in Python for every message, at 1 ms a time."""
    try:
        from rclpy.experimental import EventsExecutor as Executor
    except ImportError:  # an early release of Jazzy
        from rclpy.executors import SingleThreadedExecutor as Executor
    return Executor(context=context)


def _spin(kinds: Sequence[str]) -> int:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    # With our own handlers, ROS is still up while the mapper saves on the way out.
    signals = stop_signals()
    for number in signals:
        signal.signal(number, signal.default_int_handler)
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # as when its log folder, under ROS_HOME, cannot be made
        raise InputError(f"ROS could not start: {str(error).split(', at /')[0]}") from error
    executor, nodes = new_executor(), list[Any]()
    try:
        gc.disable()  # imports and kernels make many objects and no garbage
        for kind in kinds:
            nodes.append(node_class(kind)())
            executor.add_node(nodes[-1])
        for node in nodes:
            node.start()
        gc.enable()
        _spin_until_stopped(executor)
    finally:
        failures = sum(not _stop(node) for node in nodes)
        _send_last_answers(executor, nodes)
        for node in nodes:
            node.destroy_node()
        with contextlib.suppress(RuntimeError):
            rclpy.shutdown()
    return 1 if failures else 0


def spin_until_stopped(node: Any) -> None:
    """For a plain node with a context of its own."""
    executor = new_executor(node.context)
    executor.add_node(node)
    _spin_until_stopped(executor)


def _spin_until_stopped(executor: Any) -> None:
    stop_requests: list[int] = []
    for number in stop_signals():
        signal.signal(number, lambda received, _: stop_requests.append(received))
    while not stop_requests:
        executor.spin_once(0.5)  # with no timeout, Jazzy's events executor never returns


def _stop(node: Any) -> bool:
    """Whether its job is done. One node's failure must not keep the next from saving."""
    from ndt_loc.nodes.common.health import ERROR

    try:
        node.stop()
    except Exception as error:
        node.report(error)
        if node.health.worst[0] != ERROR:
            node.health.fail("stopping", error)
    level, failure = node.health.worst
    if level == ERROR:
        node.get_logger().error(one_line(failure))
    return bool(level != ERROR)


def _send_last_answers(executor: Any, nodes: list[Any]) -> None:
    if any(node.owes_answers for node in nodes):
        deadline = time.monotonic() + _LAST_ANSWERS
        while time.monotonic() < deadline:
            executor.spin_once(0.05)


def main() -> int:
    parser = argparse.ArgumentParser("ndt_loc_nodes", description="Run nodes in one process.")
    parser.add_argument(
        "nodes", nargs="+", choices=_CLASSES, metavar="NODE", help=", ".join(_CLASSES)
    )
    own = sys.argv[1 : sys.argv.index("--ros-args") if "--ros-args" in sys.argv else None]
    return run(list(dict.fromkeys(parser.parse_args(own).nodes)))


def ndt_mapper() -> int:
    return run(["ndt_mapper"])


def iron_mcl() -> int:
    return run(["iron_mcl"])


def one_shot_localizer() -> int:
    return run(["one_shot_localizer"])


def registration_server() -> int:
    return run(["registration_server"])


def nav2_supervisor() -> int:
    return run(["nav2_supervisor"])


if __name__ == "__main__":
    sys.exit(main())
