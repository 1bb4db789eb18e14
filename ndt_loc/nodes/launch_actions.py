"""What the launch files share. It needs ROS's launch, and none of our own dependencies."""

import tempfile
import time
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch.actions import OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnShutdown
from launch.launch_context import LaunchContext
from launch_ros.actions import Node

from ndt_loc.errors import InputError

_BAD_INPUT = 2  # the exit code of a node that could not start
_MOST_RESTARTS, _WITHIN = 3, 60.0  # seconds
_TF = [("/tf", "tf"), ("/tf_static", "tf_static")]  # in a namespace, as Nav2 has it


def shared(*parts: str) -> str:
    return str(Path(get_package_share_directory("ndt_loc"), *parts))


def is_on(context: LaunchContext, argument: str) -> bool:
    value = context.launch_configurations[argument].lower()
    if value not in ("true", "false", "1", "0"):
        raise InputError(f"{argument}:={value} is neither true nor false")
    return value in ("true", "1")


def require(package: str, purpose: str) -> None:
    if package not in get_packages_with_prefixes():
        raise InputError(f"{purpose} needs the package {package}, which is not installed")


def ros_node(context: LaunchContext, package: str, executable: str, **options: Any) -> Node:
    """In the launch's namespace and on its clock."""
    namespace = context.launch_configurations.get("namespace", "")
    clock = {"use_sim_time": is_on(context, "use_sim_time")}
    options["parameters"] = [*options.get("parameters", ()), clock]
    options["remappings"] = [*_TF, *options.get("remappings", ())]
    return Node(
        package=package, executable=executable, namespace=namespace, output="screen", **options
    )


def restarted_node(context: LaunchContext, package: str, executable: str, **options: Any) -> Node:
    """One that cannot start, or that keeps dying, ends the launch with an error."""
    deaths: list[float] = []

    def on_exit(event: Any, context: LaunchContext) -> None:
        deaths.append(time.monotonic())
        if context.is_shutdown:
            return
        if event.returncode == _BAD_INPUT:
            raise InputError(f"{event.process_name} could not start: its message is above")
        if sum(deaths[-1] - moment < _WITHIN for moment in deaths) > _MOST_RESTARTS:
            raise InputError(f"{event.process_name} keeps dying: its messages are above")

    return ros_node(
        context, package, executable, respawn=True, respawn_delay=1.0, on_exit=on_exit, **options
    )


def namespaced_file(
    context: LaunchContext, tree: dict[str, Any]
) -> tuple[str, RegisterEventHandler]:
    """A parameter file whose plain node names hold in the namespace too, and its removal."""
    namespace = context.launch_configurations.get("namespace", "").strip("/")
    plain = {name: tree[name] for name in tree if not name.startswith("/") and name != namespace}
    moved = {
        f"/{namespace}/{name}" if namespace and name in plain else name: tree[name] for name in tree
    }
    with tempfile.NamedTemporaryFile("w", prefix="ndt_loc_", suffix=".yaml", delete=False) as file:
        yaml.dump(
            moved or {"/**": {"ros__parameters": {"use_sim_time": False}}},
            file,
            _Dumper,
            sort_keys=False,
        )
    remove = OpaqueFunction(function=lambda _: Path(file.name).unlink(missing_ok=True))
    return file.name, RegisterEventHandler(OnShutdown(on_shutdown=[remove]))


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True  # ROS's parser knows none
