"""Sending a goal to a running registration_server."""

from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient
from std_msgs.msg import Header

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.nodes.common.conversions import (
    cloud_message,
    map_message,
    matrix_of,
    observation_of,
    transform_message,
)
from ndt_loc.ros_tools.processes import Watcher, wait_until
from ndt_loc_interfaces.action import Register
from ndt_loc_interfaces.msg import LocalMap

_FARTHEST = 1e4  # m, beyond which a cloud's 32-bit floats lose millimetres


def live_view(watcher: Watcher, patience: float) -> NdtMap:
    """The next view that ndt_mapper makes, in its sensor's frame."""
    heard: list[LocalMap] = []
    topic = watcher.node.create_subscription(LocalMap, "local_map", heard.append, 1).topic_name
    wait_until(lambda: heard, f"a view on {topic}, from ndt_mapper", patience)
    return observation_of(heard[0]).view


def register_remotely(
    watcher: Watcher,
    sides: tuple[Array | NdtMap, Array | NdtMap],
    guess: Array,
    patience: float,
    **fields: str,
) -> dict[str, Any]:
    """The members of a RegistrationResult that the action has."""
    goal = Register.Goal(guess=transform_message(guess), **fields)
    for name, side in zip(("source", "target"), sides, strict=True):
        if isinstance(side, NdtMap):
            setattr(goal, f"{name}_map", map_message(side, Header()))
        elif np.abs(side).max(initial=0.0) > _FARTHEST:
            raise InputError(
                f"the {name} is too far from its origin for a message: send a map of it"
            )
        else:
            setattr(goal, f"{name}_cloud", cloud_message(side, Header()))
    client = ActionClient(watcher.node, Register, "register")
    wait_until(
        client.server_is_ready, "the action register: start registration.launch.py", patience
    )
    wait_until(
        (accepted := client.send_goal_async(goal)).done, "the server to take the goal", patience
    )
    answer = accepted.result().get_result_async()
    wait_until(lambda: answer.done() or not client.server_is_ready(), "the result")
    if not answer.done():
        raise InputError("the registration server has gone")
    result = answer.result().result
    if answer.result().status != GoalStatus.STATUS_SUCCEEDED:
        raise InputError(f"the server refused the goal: {result.reason}")
    figures = {
        name: getattr(result, name)
        for name in ("success", "reason", "fitness", "overlap", "iterations")
    }
    return figures | {
        "T_target_source": matrix_of(result.transform),
        "covariance": np.reshape(result.covariance, (6, 6)),
    }
