"""What programs that were written for AMCL ask of it, beyond its topics."""

import math
import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState

from ndt_loc.nodes.common.managed import ManagedNode
from ndt_loc.nodes.common.worker import Worker

# Nav2's simple commander asks every 2 s. Once AMCL is active and it has heard no pose, it sends
# one at the origin. So it is told "active" only when it has had the time to hear ours.
_HEARD_AFTER = 2.5  # seconds


class AmclServices:
    def __init__(
        self,
        node: ManagedNode,
        worker: Worker,
        set_pose: Callable[[PoseWithCovarianceStamped], None],
    ) -> None:
        self._first_pose_at = math.inf
        if node.get_name() != "amcl":
            service = node.create_service(GetState, "amcl/get_state", self._tell_state)
            node.on_stop(lambda: node.destroy_service(service))
        if find_spec("nav2_msgs"):
            from nav2_msgs.srv import SetInitialPose

            node.serve(
                SetInitialPose, "set_initial_pose", worker, lambda ask, _: set_pose(ask.pose)
            )

    def note_pose(self) -> None:
        self._first_pose_at = min(self._first_pose_at, time.monotonic())

    def _tell_state(self, _: Any, response: GetState.Response) -> GetState.Response:
        response.current_state = State(id=State.TRANSITION_STATE_ACTIVATING, label="activating")
        if time.monotonic() > self._first_pose_at + _HEARD_AFTER:
            response.current_state = State(id=State.PRIMARY_STATE_ACTIVE, label="active")
        return response
