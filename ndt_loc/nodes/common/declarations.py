"""Declaring parameter groups on a node, and reading them back."""

from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from ndt_loc.errors import InputError
from ndt_loc.nodes.launch_settings import amcl_only_line, is_amcl_only
from ndt_loc.nodes.parameters import NODE_GROUPS
from ndt_loc.parameters import Parameters, Spec, reject_unknown

Groups = tuple[type[Parameters], ...]


def ros_specs(groups: Groups) -> dict[str, Spec]:
    return {
        name.replace("__", "."): spec for group in groups for name, spec in group.specs().items()
    }


def declare(node: Node, groups: Groups) -> None:
    """Raises for an invalid value. An unknown name only warns: a file may serve other nodes too."""
    given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
    specs = ros_specs(groups)
    for name, spec in specs.items():
        lidar = given.get("preset") == "lidar" and spec.lidar is not None
        value = spec.checked(name, given.get(name, spec.lidar if lidar else spec.default))
        node.declare_parameter(name, value, _descriptor(spec), ignore_override=True)
    ours = [name for others in NODE_GROUPS.values() for name in ros_specs(others)]
    strangers = [name for name in given if name not in ours and not node.has_parameter(name)]
    if of_amcl := list(filter(is_amcl_only, strangers)):
        node.get_logger().info(amcl_only_line(of_amcl))
    for name in strangers:
        if name not in of_amcl and not name.startswith("qos_"):
            try:
                reject_unknown([name], specs)
            except InputError as error:
                node.get_logger().warning(f"ignoring {error}")


def read_settings(node: Node, groups: Groups) -> dict[str, Any]:
    settings = {
        name.replace(".", "__"): node.get_parameter(name).value for name in ros_specs(groups)
    }
    for group in groups:
        group.pick(settings)  # checks what involves several parameters
    return settings


def _descriptor(spec: Spec) -> ParameterDescriptor:
    unit = f" [{spec.unit}]" if spec.unit else ""
    descriptor = ParameterDescriptor(description=spec.description + unit)
    if spec.choices:
        descriptor.additional_constraints = "one of: " + ", ".join(spec.choices)
    if spec.bounds and isinstance(spec.default, float):
        low, high = map(float, spec.bounds)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif spec.bounds:
        low, high = map(int, spec.bounds)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    return descriptor
