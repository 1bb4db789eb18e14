"""The latched `localization_status`, and the robot with its state in words for RViz."""

import math
import textwrap
import threading
import time
from collections.abc import Callable

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from ndt_loc.geometry.types import Array
from ndt_loc.localization.tracking.estimate import SUSPENDED
from ndt_loc.nodes.common import markers
from ndt_loc.nodes.common.health import ERROR, OK, WARN
from ndt_loc.nodes.common.managed import LATCHED, ManagedNode

TOPIC = "localization_status"
MAPPING = "mapping"
_PERIOD = 0.08  # seconds between pictures
HEARTBEAT = 0.25  # and between messages
LEVELS = {"tracking": OK, MAPPING: OK, "degraded": WARN, "initializing": WARN, "lost": ERROR}
WITH_A_POSE = ("tracking", "degraded", MAPPING)
NO_VIEW, STOPPED = "no view has come yet", "the node has stopped"
BLIND = NO_VIEW, STOPPED, SUSPENDED


class StatusTopic:
    """Sent at each change, and repeated: DDS takes ten seconds to notice a killed process."""

    def __init__(self, node: ManagedNode, map_name: Callable[[], str]) -> None:
        self._map_name = map_name
        self._name = node.get_fully_qualified_name()
        self._publisher = node.advertise(DiagnosticStatus, TOPIC, LATCHED)
        self._markers = node.advertise(MarkerArray, "status_markers", 1)
        self._said, self._drawn = ("", ""), (("", ""), -math.inf)
        self._jumps, self._pose = 0, np.eye(4)
        self._in_order = threading.Lock()
        self.say("initializing", NO_VIEW)
        node.every(HEARTBEAT, self._publish)
        node.on_stop(lambda: self.say("lost", STOPPED))

    @property
    def state(self) -> str:
        return self._said[0]

    def say(self, state: str, reason: str) -> None:
        if self._said != (state, reason):
            self._said = state, reason
            self._publish()

    def note_jump(self) -> None:
        """The pose has leapt to another place, with no moment of being lost between."""
        self._jumps += 1
        self._publish()

    def _publish(self) -> None:
        with self._in_order:
            state, reason = self._said
            values = [
                KeyValue(key="reason", value=reason),
                KeyValue(key="jumps", value=str(self._jumps)),
                KeyValue(key="map", value=self._map_name()),
            ]
            self._publisher.publish(
                DiagnosticStatus(level=LEVELS[state], name=self._name, message=state, values=values)
            )

    def draw(self, pose: Array | None, header: Header, figure: str, wheeled: bool) -> None:
        """At the robot. With no pose, where it last had one, since that is where RViz looks.
        `figure` follows the state."""
        if pose is not None and self.state in WITH_A_POSE:
            self._pose = pose
        is_due = self._drawn[0] != self._said or time.monotonic() > self._drawn[1] + _PERIOD
        if is_due and self._markers.get_subscription_count():
            self._drawn = self._said, time.monotonic()
            state, reason = self._said
            lines = [f"{state.upper()} {figure}".strip(), *textwrap.wrap(reason, 34)]
            self._markers.publish(markers.robot(self._pose, header, state, lines, wheeled))
