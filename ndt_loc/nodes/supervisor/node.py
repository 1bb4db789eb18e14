"""nav2_supervisor: starts Nav2 once there is a pose, and lets it drive only while there is one."""

import math
import time
from importlib.util import find_spec
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Twist, TwistStamped
from std_srvs.srv import Trigger

from ndt_loc.nodes.common import status_topic
from ndt_loc.nodes.common.health import OK, WARN
from ndt_loc.nodes.common.managed import LATCHED, ManagedNode, Status
from ndt_loc.nodes.launch_settings import UNSUPERVISED
from ndt_loc.nodes.parameters import SupervisorParameters

_PERIOD = 0.1  # seconds, as are the following
_BRAKING = 1.2  # for which a stop is held: Nav2 plans anew in it, and after it a person may drive
_BEFORE_TURNING = 2.0
_RETRY = 5.0
_SILENCE = 4 * status_topic.HEARTBEAT
_TURN_RATE, _TURNS = 0.5, 2  # rad/s, and how often round
_MANAGER = "lifecycle_manager_navigation/manage_nodes"
_COSTMAPS = [f"{kind}_costmap/clear_entirely_{kind}_costmap" for kind in ("local", "global")]


class SupervisorNode(ManagedNode):
    """Nav2's commands pass through it, so the robot also stops if this node dies."""

    def __init__(self, **options: Any) -> None:
        super().__init__("nav2_supervisor", **options)

    def configure(self) -> None:
        self._own = SupervisorParameters.pick(self.settings)
        self._kind = TwistStamped if self._own.enable_stamped_cmd_vel else Twist
        self._nav2 = _Nav2(self) if find_spec("nav2_msgs") else None

    def retune(self) -> None:
        self._own = SupervisorParameters.pick(self.settings)

    def activate(self) -> None:
        self._has_pose, self._reason = False, "no status has come"
        self._searching_since, self._stop_until = math.inf, 0.0
        self._jumps, self._heard_at = "0", math.inf
        self._commands = self.advertise(self._kind, "cmd_vel", 1)
        self.subscribe(self._kind, UNSUPERVISED, self._forward, 1)
        self.subscribe(DiagnosticStatus, status_topic.TOPIC, self._hear, LATCHED)
        self.every(_PERIOD, self._supervise)

    def status(self) -> Status:
        if not self._has_pose:
            return WARN, f"holding the robot: {self._reason}", {}
        if self._nav2 and not self._nav2.is_up:
            return WARN, "starting Nav2", {}
        return OK, "Nav2 may drive", {}

    def _forward(self, command: Any) -> None:
        if self._has_pose and time.monotonic() > self._stop_until:
            self._commands.publish(command)

    def _hear(self, status: DiagnosticStatus) -> None:
        values = {pair.key: pair.value for pair in status.values}
        reason, jumps = values.get("reason", ""), values.get("jumps", "0")
        if jumps not in ("0", self._jumps):  # Nav2's path and costmaps are of the place before
            self._change(False, "the pose has jumped")
        self._jumps, self._heard_at = jumps, time.monotonic()
        self._change(status.message in status_topic.WITH_A_POSE, f"{status.message}: {reason}")
        # Turning helps only a localizer that is looking.
        is_searching = not self._has_pose and reason.split(":")[0] not in status_topic.BLIND
        since = min(self._searching_since, time.monotonic())
        self._searching_since = since if is_searching else math.inf

    def _change(self, has_pose: bool, reason: str) -> None:
        had_pose, self._has_pose, self._reason = self._has_pose, has_pose, reason
        if had_pose and not has_pose:
            self.get_logger().warning(f"stopping the robot: {reason}")
            self._turn(0.0)
            self._stop_until = time.monotonic() + _BRAKING
        elif has_pose and not had_pose:
            self.get_logger().info("there is a pose, so Nav2 may drive")
            self._turn(0.0)
            if self._nav2:
                self._nav2.clear_costmaps()

    def _supervise(self) -> None:
        now = time.monotonic()
        if now > self._heard_at + _SILENCE:
            self._change(False, "the localizer has gone")
            self._searching_since = math.inf
        if self._has_pose and self._nav2:
            self._nav2.start()
        turned = _TURN_RATE * (now - self._searching_since - _BEFORE_TURNING)
        if self._own.turn_when_lost and not self._has_pose and 0 < turned < _TURNS * math.tau:
            self._turn(_TURN_RATE)
            self._stop_until = now + _BRAKING
        elif now < self._stop_until:
            self._turn(0.0)

    def _turn(self, rate: float) -> None:
        command = self._kind()
        getattr(command, "twist", command).angular.z = rate
        if self._own.enable_stamped_cmd_vel:
            command.header.stamp = self.get_clock().now().to_msg()
        self._commands.publish(command)


class _Nav2:
    def __init__(self, node: ManagedNode) -> None:
        from nav2_msgs.srv import ClearEntireCostmap, ManageLifecycleNodes

        self._node, self._manager = node, node.create_client(ManageLifecycleNodes, _MANAGER)
        self._is_active = node.create_client(Trigger, _MANAGER.replace("manage_nodes", "is_active"))
        self._costmaps = [node.create_client(ClearEntireCostmap, name) for name in _COSTMAPS]
        self.is_up, self._next_try = False, 0.0

    def start(self) -> None:
        """Call it regularly. Its costmaps would give up if they were started with no pose."""
        if (
            not self.is_up
            and time.monotonic() > self._next_try
            and self._manager.service_is_ready()
            and self._is_active.service_is_ready()
        ):
            self._next_try = math.inf
            self._is_active.call_async(Trigger.Request()).add_done_callback(self._start_if_down)

    def clear_costmaps(self) -> None:
        """What they were shown before a pose was given up may be in the wrong place."""
        for client in self._costmaps if self.is_up else ():
            client.call_async(client.srv_type.Request())

    def _start_if_down(self, is_active: Any) -> None:
        self.is_up = is_active.result().success  # as when this node was restarted
        if not self.is_up:
            self._command("STARTUP").add_done_callback(self._started)

    def _started(self, answer: Any) -> None:
        self.is_up = answer.result().success
        if self.is_up:
            self._node.get_logger().info("Nav2 is active")
        else:
            self._node.warn("Nav2 failed to start, and will be tried again: see its own messages")
            self._command("RESET")
            self._next_try = time.monotonic() + _RETRY

    def _command(self, name: str) -> Any:
        request = self._manager.srv_type.Request
        return self._manager.call_async(request(command=getattr(request, name)))
