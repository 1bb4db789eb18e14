"""registration_server: the `register` action."""

import time
from concurrent.futures import CancelledError, Future
from typing import Any

from geometry_msgs.msg import Twist, Vector3
from rclpy import task
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.io.ros_data.messages import cloud_points
from ndt_loc.ndt.map import NdtMap
from ndt_loc.nodes.common.conversions import map_of, matrix_of, transform_message
from ndt_loc.nodes.common.health import OK, WARN
from ndt_loc.nodes.common.managed import REQUESTS, ManagedNode, Status
from ndt_loc.precompile import load_kernels
from ndt_loc.registration.parameters import RegistrationParameters
from ndt_loc.registration.register import prepare, run
from ndt_loc.registration.result import RegistrationResult
from ndt_loc.storage.files import about
from ndt_loc_interfaces.action import Register

_KEEP_RESULTS = 60  # seconds; until then rclpy also keeps each goal's clouds


class RegistrationNode(ManagedNode):
    """ROS rejects goals without a word. So a bad one is accepted, then aborted with a reason."""

    def __init__(self, **options: Any) -> None:
        super().__init__("registration_server", **options)
        self._server: ActionServer | None = None
        self._jobs: dict[bytes, Future[RegistrationResult]] = {}

    def configure(self) -> None:
        load_kernels("registration")

    def activate(self) -> None:
        self._worker = self.new_worker(self.settings["max_queued_goals"])
        self._finished, self._latency = 0, 0.0
        # It outlives a deactivation, since a client fetches its goal's result when it likes.
        self._server = self._server or ActionServer(
            self,
            Register,
            "register",
            self._execute,
            cancel_callback=self._cancel,
            callback_group=ReentrantCallbackGroup(),
            goal_service_qos_profile=REQUESTS,
            result_service_qos_profile=REQUESTS,
            cancel_service_qos_profile=REQUESTS,
            result_timeout=_KEEP_RESULTS,
        )

    @property
    def owes_answers(self) -> bool:
        return bool(self._jobs)

    def destroy_node(self) -> None:
        if self._server:
            self._server.destroy()
        super().destroy_node()

    def status(self) -> Status:
        values = {
            "goals open": len(self._jobs),
            "goals done": self._finished,
            "latency (ms)": 1000 * self._latency,
        }
        if len(self._jobs) > self.settings["max_queued_goals"]:
            return WARN, "busy: further goals are aborted", values
        return OK, "serving", values

    def _cancel(self, goal: Any) -> CancelResponse:
        if job := self._jobs.get(bytes(goal.goal_id.uuid)):
            job.cancel()  # if it still waits; a running one stops at its next iteration
        return CancelResponse.ACCEPT

    async def _execute(self, goal: Any) -> Register.Result:
        key, arrived = bytes(goal.goal_id.uuid), time.monotonic()
        try:
            self._check_active()
            self._jobs[key] = self._worker.submit(lambda: self._register(goal))
            result = _result_message(await self._result_of(self._jobs[key]))
            self.last_problem = result.reason or self.last_problem
            self.note_outcome("register", None)
            goal.succeed()
        except CancelledError:
            result = Register.Result(reason="cancelled")
            goal.canceled()
        except Exception as error:
            self.note_outcome("register", error)
            result = Register.Result(reason=str(error))
            goal.abort()
        self._jobs.pop(key, None)
        self._finished, self._latency = self._finished + 1, time.monotonic() - arrived
        return result

    async def _result_of(self, job: Future[RegistrationResult]) -> RegistrationResult:
        """Wait for the worker, while the executor does other things."""
        done, executor = task.Future(executor=self.executor), self.executor

        def wake(_: Any) -> None:
            done.set_result(None)
            executor.wake()

        job.add_done_callback(wake)
        await done
        return job.result()

    def _check_active(self) -> None:
        if not self.is_active:
            raise InputError("the server has been deactivated")

    def _register(self, goal: Any) -> RegistrationResult:
        def progress(stage: str, iteration: int, cost: float, T: Array) -> None:
            if goal.is_cancel_requested:
                raise CancelledError
            self._check_active()
            feedback = Register.Feedback(stage=stage, iteration=iteration, cost=float(cost))
            feedback.transform = transform_message(T)
            goal.publish_feedback(feedback)

        request, own = goal.request, self.settings["preset"]
        with about("guess"):
            guess = matrix_of(request.guess)
        progress("started", 0, 0.0, guess)
        # The node's parameters are meant for its own sensor class, and not for a goal of another.
        names = RegistrationParameters.specs() if request.preset in ("", own) else {}
        parameters = {name: self.settings[name] for name in names}
        source, target = _side(request, "source"), _side(request, "target")
        method = request.method.lower().replace("-", "")
        checked = prepare(
            source, target, method, guess, request.preset or own, parameters, progress
        )
        return run(method, checked)


def _side(request: Register.Goal, side: str) -> Array | NdtMap:
    cloud, ndt = getattr(request, f"{side}_cloud"), getattr(request, f"{side}_map")
    if bool(cloud.fields) == bool(ndt.data):
        raise InputError(f"give either {side}_cloud or {side}_map")
    with about(side):
        return cloud_points(cloud) if cloud.fields else map_of(ndt)


def _result_message(result: RegistrationResult) -> Register.Result:
    def vector(x: float, y: float, z: float) -> Vector3:
        return Vector3(x=x, y=y, z=z)

    return Register.Result(
        success=result.success,
        reason=result.reason,
        transform=transform_message(result.T_target_source),
        covariance=result.covariance.ravel(),
        fitness=result.fitness,
        overlap=result.overlap,
        unconstrained=[
            Twist(linear=vector(*way[:3]), angular=vector(*way[3:]))
            for way in result.unconstrained.tolist()
        ],
        iterations=result.iterations,
    )
