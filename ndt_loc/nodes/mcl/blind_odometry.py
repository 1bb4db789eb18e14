"""The robot's odometry while no views come, which otherwise bring it with them."""

import math
import time

from nav_msgs.msg import Odometry

from ndt_loc.geometry.types import Array
from ndt_loc.io.ros_data.messages import is_valid_row, pose_row
from ndt_loc.io.ros_data.transform_tree import frame_name
from ndt_loc.nodes.common.conversions import matrix_of
from ndt_loc.nodes.common.managed import ManagedNode
from ndt_loc.nodes.common.transforms import ANY_PUBLISHER, TransformListener

_FRESH = 2.0  # seconds


class BlindOdometry:
    """Make it when it is first needed, since listening to tf costs as much as tracking."""

    def __init__(self, node: ManagedNode, base_frame: str) -> None:
        self._tf, self._base = TransformListener(node, base_frame), base_frame
        self._latest: tuple[float, Odometry] | None = None
        node.subscribe(Odometry, "odom", self._keep, ANY_PUBLISHER)

    def pose(self, odom_frame: str) -> Array | None:
        """The newest T_odom_base, or None if the odometry has stopped too."""
        now = time.monotonic()
        if now - self._tf.heard_at.get(odom_frame, -math.inf) < _FRESH:
            return self._tf.lookup(odom_frame, self._base, None)
        if self._latest is None or now - self._latest[0] > _FRESH:
            return None
        message = self._latest[1]
        T, child = matrix_of(message.pose.pose), frame_name(message.child_frame_id) or self._base
        if child == self._base:
            return T
        offset = self._tf.lookup(child, self._base, None)
        return None if offset is None else T @ offset

    def _keep(self, message: Odometry) -> None:
        if is_valid_row(pose_row(message.pose.pose)):
            self._latest = time.monotonic(), message
