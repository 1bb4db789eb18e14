"""The test's side of a live ROS graph."""

import threading
import time
from contextlib import ExitStack, contextmanager
from functools import cached_property

import rclpy
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from tf2_msgs.msg import TFMessage

from ndt_loc.io.ros_data.messages import seconds
from ndt_loc.nodes.common.conversions import matrix_of
from ndt_loc.nodes.host import new_executor, node_class
from ndt_loc.ros_tools.player import Player, ros_node
from ndt_loc.ros_tools.processes import Watcher, hosted, wait_until
from ndt_loc_interfaces.msg import LocalMap

PATIENCE = 90.0  # seconds


@contextmanager
def _spinning(kind, parameters):
    context, stopping = rclpy.Context(), threading.Event()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    overrides = [Parameter(name, value=value) for name, value in parameters.items()]
    node, executor = (
        node_class(kind)(context=context, parameter_overrides=overrides),
        new_executor(context),
    )
    executor.add_node(node)

    def spin():
        while not stopping.is_set():
            executor.spin_once(0.05)

    with ExitStack() as stack:
        stack.callback(context.try_shutdown)
        stack.callback(node.destroy_node)
        stack.callback(executor.remove_node, node)
        stack.callback(node.stop)
        node.start()
        (thread := threading.Thread(target=spin, daemon=True)).start()
        stack.callback(thread.join)
        stack.callback(stopping.set)
        yield node


class LiveRobot:
    def __init__(self, stack, log_path):
        self._stack, self._log_path = stack, log_path
        self._log_file = stack.enter_context(open(log_path, "w"))  # noqa: SIM115
        self.node = stack.enter_context(ros_node("test_robot"))
        self.watcher = stack.enter_context(Watcher(self.node, PATIENCE))
        self.call, self.poses = self.watcher.call, self.watcher.poses
        self.map_to_odom = []
        self.node.create_subscription(TFMessage, "/tf", self._keep_correction, 100)

    def _keep_correction(self, message):
        for link in message.transforms:
            if link.header.frame_id == "map":
                self.map_to_odom.append((seconds(link.header.stamp), matrix_of(link.transform)))

    @staticmethod
    def stamp_of(message):
        return round(seconds(message.header.stamp), 3)

    @cached_property
    def _local_maps(self):
        return self.collect(LocalMap, "local_map")

    def feed(self, frames):
        """Publish each frame until ndt_mapper answers it with a local map."""
        heard = self._local_maps
        for frame in frames:
            self.player.publish(frame)
            self.repeat(
                lambda frame=frame: self.player.publish(frame),
                lambda frame=frame: heard and abs(self.stamp_of(heard[-1]) - frame.stamp) < 2e-3,
            )

    @property
    def log(self):
        return self._log_path.read_text()

    @cached_property
    def player(self):
        return Player(self.node)

    def spawn(self, kinds, parameters=(), ros_args=()):
        return self._stack.enter_context(hosted(kinds, dict(parameters), ros_args, self._log_file))

    def start(self, *kinds, **parameters):
        """Returns once every node is active."""
        for kind in kinds:
            self.watcher.status.pop(kind, None)
        process = self.spawn(kinds, parameters)
        self.until(lambda: process.poll() is not None or set(kinds) <= set(self.watcher.status))
        assert process.poll() is None, self.log
        return process

    def host(self, kind, **parameters):
        """Start a node in this process, which is quicker. Its log goes to stderr."""
        return self._stack.enter_context(_spinning(kind, parameters))

    def change(self, node, *steps):
        """Whether each of these lifecycle transitions succeeds."""
        transitions = (Transition(id=getattr(Transition, f"TRANSITION_{step}")) for step in steps)
        return all(
            self.call(ChangeState, f"{node}/change_state", transition=transition).success
            for transition in transitions
        )

    def until(self, condition, timeout=PATIENCE):
        wait_until(condition, f"the condition at line {condition.__code__.co_firstlineno}", timeout)

    def status(self, node, key="summary"):
        return self.watcher.status.get(node, {}).get(key, "")

    def collect(self, kind, topic, qos=100):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def repeat(self, action, condition, timeout=PATIENCE):
        """Do something about ten times a second, as a driver would, until the condition holds."""
        # Not from a timer: one could still be publishing when the test destroyed its driver, and
        # the error then ended the thread that spins the test's node.
        due = time.monotonic() + 0.1

        def act_or_finish():
            nonlocal due
            if not (done := condition()) and time.monotonic() > due:
                action()
                due = time.monotonic() + 0.1
            return done

        wait_until(
            act_or_finish, f"the condition at line {condition.__code__.co_firstlineno}", timeout
        )

    def drive(self, frames, publish=None):
        """Publish each frame until iron_mcl answers it with a pose."""
        for frame in frames:
            publish = publish or self.player.publish
            publish(frame)
            self.repeat(
                lambda frame=frame, publish=publish: publish(frame),
                lambda frame=frame: self.poses and abs(self.poses[-1][0] - frame.stamp) < 1e-3,
            )
        return self.poses[-1][1]
