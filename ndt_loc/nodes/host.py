"""The executables: each node by itself, or several in one process from the same YAML."""

import argparse
import contextlib
import importlib
import logging
import os
import signal
import sys
from collections.abc import Sequence
from typing import Any

from ndt_loc.errors import InputError
from ndt_loc.nodes.interfaces import require_ros

_CLASSES = {
    "ndt_mapper": ("mapper_node", "MapperNode"),
    "iron_mcl": ("mcl_node", "MclNode"),
    "one_shot_localizer": ("one_shot_node", "OneShotNode"),
    "registration_server": ("registration_node", "RegistrationNode"),
}
_SWITCH_INTERVAL = 0.0005  # a worker retakes the GIL after every kernel, and should not wait 5 ms


def run(kinds: Sequence[str]) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our products are too small to share
    logging.basicConfig(format="[WARN] [ndt_loc]: %(message)s")
    sys.setswitchinterval(_SWITCH_INTERVAL)
    try:
        require_ros()
        _spin(kinds)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        pass
    return 0


def _executor() -> Any:
    """The usual executor rebuilds its wait set in Python for every message, at 1 ms a time."""
    try:
        from rclpy.experimental import EventsExecutor as Executor
    except ImportError:  # an early release of Jazzy
        from rclpy.executors import SingleThreadedExecutor as Executor
    return Executor()


def _spin(kinds: Sequence[str]) -> None:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    # With our own handlers, ROS is still up while the mapper saves on the way out.
    signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    for number in signals:
        signal.signal(number, signal.default_int_handler)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    executor, nodes = _executor(), list[Any]()
    try:
        for module, name in (_CLASSES[kind] for kind in kinds):
            nodes.append(getattr(importlib.import_module(f"ndt_loc.nodes.{module}"), name)())
            executor.add_node(nodes[-1])
        for node in nodes:
            node.start()
        stop_requests: list[int] = []
        for number in signals:
            signal.signal(number, lambda received, _: stop_requests.append(received))
        while not stop_requests:
            executor.spin_once(0.5)  # with no timeout, Jazzy's events executor never returns
    finally:
        for node in nodes:
            try:
                node.stop()
            except (InputError, OSError) as error:
                node.report(error)
            node.destroy_node()
        with contextlib.suppress(RuntimeError):
            rclpy.shutdown()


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


if __name__ == "__main__":
    sys.exit(main())
