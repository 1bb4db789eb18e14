"""tf: listening through tf2_ros where it is installed, and broadcasting map→odom."""

import threading
import time
from importlib.util import find_spec
from typing import Protocol

from geometry_msgs.msg import TransformStamped
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from ndt_loc.geometry.types import Array
from ndt_loc.io.ros_data.messages import is_valid_row, pose_row, seconds
from ndt_loc.io.ros_data.one_source import OdometrySources
from ndt_loc.io.ros_data.transform_tree import CLOCK_JUMP, TransformTree, frame_name
from ndt_loc.nodes.common.conversions import matrix_of, stamped_transform, time_message
from ndt_loc.nodes.common.managed import ManagedNode
from ndt_loc.nodes.parameters import FrameParameters

STATIC_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
ANY_PUBLISHER = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_REFRESH_PERIOD = 0.05


class TransformStore(Protocol):
    def add(self, transform: TransformStamped, fixed: bool) -> None: ...

    def lookup(self, target: str, source: str, stamp: float | None) -> Array | None:
        """T_target_source at a stamp, or the newest; None if that is not known."""


class OwnStore:
    def __init__(self) -> None:
        self._tree = TransformTree()

    def add(self, transform: TransformStamped, fixed: bool) -> None:
        parent, stamp = transform.header.frame_id, seconds(transform.header.stamp)
        self._tree.add(
            parent, transform.child_frame_id, stamp, pose_row(transform.transform), fixed
        )

    def lookup(self, target: str, source: str, stamp: float | None) -> Array | None:
        return self._tree.lookup(target, source, stamp)


class Tf2Store:
    """tf2 allows a frame one parent, so of two it is given the one that leads to the base."""

    def __init__(self, base_frame: str) -> None:
        import tf2_ros

        self._tf2, self._buffer, self._base = tf2_ros, tf2_ros.Buffer(), base_frame
        self._parents: dict[str, set[str]] = {}
        self._newest: dict[tuple[str, str], float] = {}
        self._fixed: dict[str, TransformStamped] = {}

    def add(self, transform: TransformStamped, fixed: bool) -> None:
        parent = transform.header.frame_id = frame_name(transform.header.frame_id)
        child = transform.child_frame_id = frame_name(transform.child_frame_id)
        parents, stamp = self._parents.setdefault(child, set()), seconds(transform.header.stamp)
        second_parent = bool(parents) and parent not in parents
        went_back = not fixed and stamp < self._newest.get((parent, child), stamp) - CLOCK_JUMP
        if second_parent or went_back:
            self._restart()
        parents.add(parent)
        self._newest[parent, child] = stamp
        if len(parents) > 1 and child != self._base and not self._leads_to_base(parent):
            return
        if fixed:
            self._fixed[child] = transform
        (self._buffer.set_transform_static if fixed else self._buffer.set_transform)(
            transform, "tf"
        )

    def lookup(self, target: str, source: str, stamp: float | None) -> Array | None:
        moment = Time() if stamp is None else Time.from_msg(time_message(stamp))
        try:
            found = self._buffer.lookup_transform_core(
                frame_name(target), frame_name(source), moment
            )
        except self._tf2.TransformException:
            return None
        return matrix_of(found.transform)

    def _restart(self) -> None:
        self._buffer, self._newest = self._tf2.Buffer(), {}
        for transform in self._fixed.values():
            self._buffer.set_transform_static(transform, "tf")

    def _leads_to_base(self, frame: str) -> bool:
        ancestors = [frame]
        for ancestor in ancestors:
            ancestors += [
                above for above in self._parents.get(ancestor, ()) if above not in ancestors
            ]
        return self._base in ancestors


class TransformListener:
    """`changed` guards the store, and is notified whenever something arrives."""

    def __init__(self, node: ManagedNode, base_frame: str, moving: bool = True) -> None:
        self.changed = threading.Condition()
        self._store: TransformStore = Tf2Store(base_frame) if find_spec("tf2_ros") else OwnStore()
        self._node, self.sources = node, OdometrySources()
        self.heard_at: dict[str, float] = {}  # by parent frame, on the monotonic clock
        self.newest: dict[str, float] = {}  # by parent frame, the last stamp of a moving transform
        node.subscribe(TFMessage, "/tf_static", lambda tf: self._add(tf, True), STATIC_QOS)
        if moving:
            node.subscribe(TFMessage, "/tf", lambda tf: self._add(tf, False), ANY_PUBLISHER)

    def lookup(self, target: str, source: str, stamp: float | None) -> Array | None:
        with self.changed:
            return self._store.lookup(target, source, stamp)

    def _add(self, message: TFMessage, fixed: bool) -> None:
        with self.changed:
            for transform in message.transforms:
                if is_valid_row(row := pose_row(transform.transform)):
                    parent = frame_name(transform.header.frame_id)
                    link, stamp = (
                        (parent, frame_name(transform.child_frame_id)),
                        seconds(transform.header.stamp),
                    )
                    if fixed or self.sources.accepts(*link, stamp, row):
                        self._store.add(transform, fixed)
                    self.heard_at[parent] = time.monotonic()
                    if not fixed:
                        self.newest[parent] = stamp
                else:
                    self._node.warn(f"ignoring an invalid transform to {transform.child_frame_id}")
            self.changed.notify_all()


class CorrectionBroadcaster:
    """Repeats map→odom, post-dated, so that it can be looked up at "now" even at rest."""

    def __init__(self, node: ManagedNode, parameters: FrameParameters) -> None:
        self._node, self._parameters = node, parameters
        self._correction: tuple[Array, str] | None = None
        self._is_silent = True
        if parameters.tf_broadcast:
            self._publisher = node.advertise(TFMessage, "/tf", 100)
            node.every(_REFRESH_PERIOD, self._send)

    def set(self, T_map_odom: Array, odom_frame: str) -> None:
        self._correction = T_map_odom, odom_frame

    def withdraw(self) -> None:
        self._correction = None

    def _send(self) -> None:
        was_silent, self._is_silent = self._is_silent, (correction := self._correction) is None
        if correction:
            p, (T, odom_frame) = self._parameters, correction
            now, tolerance = (
                self._node.get_clock().now(),
                self._node.settings["transform_tolerance"],
            )
            # After a silence, "now" would otherwise be before the first that a listener has.
            for ahead in (0.0, tolerance) if was_silent and tolerance else (tolerance,):
                stamp = (now + Duration(seconds=ahead)).to_msg()
                transform = stamped_transform(T, stamp, p.global_frame_id, odom_frame)
                self._publisher.publish(TFMessage(transforms=[transform]))
