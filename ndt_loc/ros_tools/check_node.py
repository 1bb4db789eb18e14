"""Listening to a running robot for a moment, through the same input path as the mapper."""

import statistics
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from ndt_loc.errors import InputError
from ndt_loc.io.ros_data.clocks import clock_problem
from ndt_loc.io.ros_data.messages import seconds
from ndt_loc.mapping.frames.setup_check import Finding
from ndt_loc.ndt.frame import Frame
from ndt_loc.nodes.common.health import OK
from ndt_loc.nodes.common.managed import ManagedNode, Status
from ndt_loc.nodes.common.sensor_input import Reading, SensorInput
from ndt_loc.nodes.mapper.robot_poses import RobotPoses
from ndt_loc.nodes.parameters import InputParameters

_DISCOVERY = 8.0  # seconds that the first frame may take
_BACKLOG = 8


class CheckNode(ManagedNode):
    def __init__(self, take: Callable[[Frame], None], **options: Any) -> None:
        super().__init__(
            "ndt_mapper", cli_args=["--ros-args", "-r", "__node:=ndt_loc_check"], **options
        )
        self._take, self.first_frame_at = take, 0.0
        # By camera: how far each frame's stamp was ahead of the newest odometry's, and that stamp.
        self._leads: dict[str, list[tuple[float, float]]] = {}
        self._last_failures: dict[tuple[str, str], str] = {}  # by subject and camera

    def configure(self) -> None:
        pass

    def activate(self) -> None:
        inputs, self._frames = (
            InputParameters.pick(self.settings),
            self.new_worker(backlog=_BACKLOG),
        )
        self._robot = RobotPoses(self, inputs)
        self._sensor = SensorInput(self, inputs, self._queue, _BACKLOG, self._robot.newest_mount)

    def status(self) -> Status:
        return OK, "checking the set-up", {}

    def warn(self, problem: str) -> None:
        self.last_problem = problem  # the report has it, and the log need not

    def findings(self) -> Iterator[Finding]:
        if topics := list(self._sensor.meters):
            yield Finding("topics", ", ".join(topics))
        if cause := self._sensor.silence_cause():
            yield Finding("topics", cause, True)
        for (subject, _), cause in sorted(self._last_failures.items()):
            yield Finding(subject, cause, True)
        if self._robot.source:
            yield Finding("odometry", self._robot.source)
        if problem := self._robot.source_problem():
            yield Finding("odometry", problem, True)
        for sensor, stamps in self._leads.items():
            lead, odometry = statistics.median_low(stamps)
            if problem := clock_problem(odometry + lead, odometry):
                yield Finding("clocks", f"for {sensor}, {problem}", True)
        if problem := self._robot.clock_problem():
            yield Finding("clocks", problem, True)

    def _queue(self, decode: Callable[[], Reading]) -> None:
        self.first_frame_at, newest = (
            self.first_frame_at or time.monotonic(),
            self._robot.newest_stamp,
        )
        self._frames.offer(lambda: self._process(decode, newest))

    def _process(self, decode: Callable[[], Reading], newest_odometry: float | None) -> None:
        if (reading := self._attempted("frames", "", decode)) is None:
            return
        stamp, sensor = seconds(reading.header.stamp), reading.header.frame_id
        odometry = self._attempted("odometry", sensor, lambda: self._robot.odometry(stamp))
        mount = self._attempted("tf", sensor, lambda: self._robot.mount(reading, stamp))
        if odometry is not None and newest_odometry is not None:
            self._leads.setdefault(sensor, []).append((stamp - newest_odometry, newest_odometry))
        frame = Frame(stamp, reading.data, odometry, sensor=sensor)
        self._take(frame if mount is None else replace(frame, T_base_sensor=mount))

    def _attempted(self, subject: str, sensor: str, action: Callable[[], Any]) -> Any:
        """Only a failure that lasts to the end counts: at first, not all has been discovered."""
        try:
            outcome = action()
        except InputError as error:
            self._last_failures[subject, sensor] = str(error)
            return None
        self._last_failures.pop((subject, sensor), None)
        return outcome


def listen(
    take: Callable[[Frame], None],
    duration: float,
    settings: Mapping[str, Any],
    ros_args: Sequence[str],
) -> list[Finding]:
    """`take` gets the frames of `duration` seconds. Returns findings on topics, tf and clocks."""
    context = rclpy.Context()
    rclpy.init(
        args=["--ros-args", *ros_args],
        context=context,
        signal_handler_options=SignalHandlerOptions.NO,
    )
    overrides = [
        Parameter(name, value=value) for name, value in {**settings, "autostart": True}.items()
    ]
    node, executor = (
        CheckNode(take, context=context, parameter_overrides=overrides),
        SingleThreadedExecutor(context=context),
    )
    try:
        executor.add_node(node)
        node.start()
        deadline = time.monotonic() + _DISCOVERY
        while time.monotonic() < (
            node.first_frame_at + duration if node.first_frame_at else deadline
        ):
            executor.spin_once(0.1)
        return list(node.findings())
    finally:
        node.stop()
        node.destroy_node()
        context.try_shutdown()
