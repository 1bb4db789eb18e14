"""The heartbeat by which Nav2's lifecycle manager knows that a node is alive."""

import uuid
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ndt_loc.nodes.common.managed import ManagedNode

_PERIOD, _TIMEOUT = 0.2, 4.0  # seconds


def keep_bond(node: "ManagedNode") -> None:
    """While the node is active. Without the package `bond`, there is no such manager either."""
    if not find_spec("bond"):
        return
    from bond.msg import Status

    publisher = node.advertise(Status, "bond", 10)
    beat = Status(id=node.get_name(), instance_id=str(uuid.uuid4()), active=True)
    beat.heartbeat_period, beat.heartbeat_timeout = _PERIOD, _TIMEOUT
    node.every(_PERIOD, lambda: publisher.publish(beat))
