"""What all our nodes share: the lifecycle, parameters, worker threads and diagnostics."""

import gc
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.qos import DurabilityPolicy, QoSProfile

from ndt_loc.errors import InputError, one_line
from ndt_loc.memory import release_free_memory
from ndt_loc.nodes.common.bond import keep_bond
from ndt_loc.nodes.common.declarations import declare, read_settings, ros_specs
from ndt_loc.nodes.common.health import WARN, Health
from ndt_loc.nodes.common.worker import Worker
from ndt_loc.nodes.parameters import NODE_GROUPS, TUNABLE
from ndt_loc.storage.rescue import home_folder

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# With ROS's usual history of 10, DDS drops the rest of a burst of requests without a word.
MOST_REQUESTS = 256
REQUESTS = QoSProfile(depth=MOST_REQUESTS)
Status = tuple[bytes, str, dict[str, Any]]  # level, summary, values
_REPEAT_WARNINGS = 10.0  # seconds


class ManagedNode(LifecycleNode):
    """Subclasses fill in `configure`, `activate` and `status`. Whatever `activate` creates through
    this class's methods is destroyed again on deactivation."""

    def __init__(self, kind: str, **options: Any) -> None:
        super().__init__(kind, **options)
        self._groups, self._tunable = NODE_GROUPS[kind], TUNABLE[kind]
        declare(self, self._groups)
        self.settings = read_settings(self, self._groups)
        self.last_problem, self.health = "", Health()
        self.is_active = self._configured = self.clock_stands_still = False
        self._last_status_at = self.get_clock().now()
        self._warned_at: dict[str, float] = {}
        self._workers: list[Worker] = []
        self._undo: list[Callable[[], Any]] = []
        self.add_on_set_parameters_callback(self._check_change)
        self.add_post_set_parameters_callback(self._take_change)

    def configure(self) -> None:
        raise NotImplementedError

    def activate(self) -> None:
        raise NotImplementedError

    def deactivate(self) -> None:
        """Runs after the workers have stopped. If it fails, the node goes on working."""

    def cleanup(self) -> None:
        """Let go of what `configure` made."""

    def retune(self) -> None:
        """Take up a change of the settings that can change while it runs."""

    def status(self) -> Status:
        raise NotImplementedError

    @property
    def owes_answers(self) -> bool:
        """Once stopped: whether the executor has yet to send some."""
        return False

    def start(self) -> None:
        if self.settings["autostart"]:
            for transition in (self.trigger_configure, self.trigger_activate):
                if transition() != TransitionCallbackReturn.SUCCESS:
                    raise InputError(f"{self.get_name()} could not start: {self.last_problem}")

    def stop(self) -> None:
        was_active, self.is_active = self.is_active, False
        while self._workers:
            self._workers.pop().stop()  # last first, since later ones hand jobs to earlier ones
        try:
            if was_active:
                self.deactivate()
        finally:
            while self._undo:
                self._undo.pop()()

    def on_configure(self, _: Any) -> TransitionCallbackReturn:
        def configure() -> None:
            self.settings = read_settings(self, self._groups)
            self.last_problem, self.health = "", Health()
            self.configure()
            self._configured = True

        return self._attempt(configure, "starting")

    def on_activate(self, _: Any) -> TransitionCallbackReturn:
        return self._attempt(self._activate, "starting")

    def on_deactivate(self, _: Any) -> TransitionCallbackReturn:
        outcome = self._attempt(self.stop)
        if outcome != TransitionCallbackReturn.SUCCESS:  # so ROS still takes the node for active
            self._attempt(self._activate, "starting")
        _release_memory()
        return outcome

    def on_cleanup(self, _: Any) -> TransitionCallbackReturn:
        self._configured = False
        self.cleanup()
        _release_memory()
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, _: Any) -> TransitionCallbackReturn:
        return self._attempt(self.stop)

    def own_file(self, suffix: str) -> Path:
        """For what it keeps between runs. Robots that share a host differ in their namespaces."""
        return home_folder() / f"{self.get_fully_qualified_name()[1:].replace('/', '.')}.{suffix}"

    def advertise(self, kind: Any, topic: str, qos: QoSProfile | int) -> Any:
        publisher = self.create_publisher(kind, topic, qos)
        self.on_stop(lambda: self.destroy_publisher(publisher))
        return publisher

    def subscribe(self, kind: Any, topic: str, callback: Any, qos: QoSProfile | int) -> Any:
        subscription = self.create_subscription(kind, topic, self._until_stop(callback), qos)
        self.on_stop(lambda: self.destroy_subscription(subscription))
        return subscription

    def serve(
        self,
        kind: Any,
        name: str,
        worker: Worker,
        fill: Callable[[Any, Any], None],
        cause: str = "",
    ) -> None:
        """`fill` completes the response on the worker. Its error goes into the field `cause`."""

        def start(request: Any, response: Any) -> tuple[Future[None], Any]:
            return worker.submit(lambda: fill(request, response)), response

        def finish(job: Future[None], response: Any, header: Any) -> None:
            self.note_outcome(name, error := job.exception())
            if error and cause:
                response.success = False
                setattr(response, cause, str(error))
            send(response, header)

        def send_later(started: tuple[Future[None], Any], header: Any) -> None:
            started[0].add_done_callback(lambda job: finish(job, started[1], header))

        # rclpy's own way to answer later is an async callback, which Jazzy's events executor does
        # not await (rclpy 7.1.6). So the answer is held back here, and sent when the job is done.
        service = self.create_service(kind, name, start, qos_profile=REQUESTS)
        send, service.send_response = service.send_response, send_later
        self.on_stop(lambda: self.destroy_service(service))

    def every(self, seconds: float, callback: Callable[[], None]) -> None:
        """By the wall clock, which goes on when playback is paused."""
        clock = Clock(clock_type=ClockType.STEADY_TIME)
        timer = self.create_timer(seconds, self._until_stop(callback), clock=clock)
        self.on_stop(lambda: self.destroy_timer(timer))

    def on_stop(self, undo: Callable[[], Any]) -> None:
        self._undo.append(undo)

    def new_worker(self, capacity: int = MOST_REQUESTS, backlog: int = 1) -> Worker:
        self._workers.append(Worker(self.report, capacity, backlog))
        return self._workers[-1]

    def report(self, error: Exception) -> None:
        if not isinstance(error, InputError | OSError):
            self.get_logger().error("".join(traceback.format_exception(error)))
        self.warn(str(error))

    def note_outcome(self, job: str, error: BaseException | None) -> None:
        """A request that is refused says nothing about the node. One that crashes does."""
        if not isinstance(error, Exception):
            self.health.clear(job)
            return
        if not isinstance(error, InputError | OSError):
            self.health.fail(job, error, WARN)
        self.report(error)

    def warn(self, problem: str) -> None:
        """Log it, unless it was logged just now, and show it in the diagnostics."""
        self.last_problem, now = problem, time.monotonic()
        self._warned_at = {k: t for k, t in self._warned_at.items() if now - t < _REPEAT_WARNINGS}
        kind = "".join(letter for letter in problem if not letter.isdigit())
        if kind not in self._warned_at:
            self._warned_at[kind] = now
            self.get_logger().warning(one_line(problem))

    def _until_stop(self, callback: Callable[..., None]) -> Callable[..., None]:
        """The events executor still delivers what it had queued for an entity that is destroyed."""
        alive = [callback]
        self.on_stop(alive.clear)

        def call(*message: Any) -> None:
            if alive:
                alive[0](*message)

        return call

    def _activate(self) -> None:
        self.is_active = True
        try:
            self._diagnostics = self.advertise(DiagnosticArray, "/diagnostics", 10)
            self.every(1.0, self._publish_status)
            if not self.settings["autostart"]:
                keep_bond(self)
            self.activate()
        except Exception:
            self.is_active = False  # there is nothing for `deactivate` to do
            self.stop()
            raise

    def _attempt(self, action: Callable[[], None], job: str = "") -> TransitionCallbackReturn:
        try:
            action()
        except Exception as error:  # rclpy would swallow it without a word
            self.report(error)
            if job:
                self.health.fail(job, error)
            return TransitionCallbackReturn.FAILURE
        self.health.clear(job)
        return TransitionCallbackReturn.SUCCESS

    def _check_change(self, changes: list[Any]) -> SetParametersResult:
        specs = ros_specs(self._groups)
        try:
            for change in (change for change in changes if change.name in specs):
                specs[change.name].checked(change.name, change.value)
                if self._configured and change.name not in self._tunable:
                    raise InputError(
                        f"{change.name} can change only while the node is unconfigured"
                    )
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _take_change(self, changes: list[Any]) -> None:
        if tuned := {one.name: one.value for one in changes if one.name in self._tunable}:
            self.settings = self.settings | tuned
            if self._configured:
                self.retune()

    def _publish_status(self) -> None:
        now = self.get_clock().now()
        self.clock_stands_still, self._last_status_at = now == self._last_status_at, now
        level, summary, values = self.status()
        worst, failure = self.health.worst
        if worst >= max(level, WARN):
            level, summary = worst, failure
        values["last problem"] = self.last_problem
        pairs = [
            KeyValue(key=key, value=f"{value:.3g}" if isinstance(value, float) else str(value))
            for key, value in values.items()
        ]
        name = self.get_fully_qualified_name().lstrip("/")
        status = DiagnosticStatus(level=level, name=name, message=summary, values=pairs)
        array = DiagnosticArray(status=[status])
        array.header.stamp = now.to_msg()
        self._diagnostics.publish(array)


def _release_memory() -> None:
    gc.collect()  # maps hang in cycles, which are too few for the collector to come by itself
    release_free_memory()
