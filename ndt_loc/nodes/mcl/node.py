"""iron_mcl: tracks the robot in the map, in AMCL's place."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Empty

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import (
    inverse,
    moved,
    pose_distance,
    rotate_covariance,
    translation,
    yaw_of,
)
from ndt_loc.geometry.types import Array
from ndt_loc.io.ros_data.transform_tree import frame_name
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracker import Tracker
from ndt_loc.localization.tracking.estimate import SUSPENDED, Estimate, State
from ndt_loc.ndt.map import NdtMap
from ndt_loc.nodes.common.conversions import header, matrix_of, observation_of, pose_with_covariance
from ndt_loc.nodes.common.health import OK, WARN
from ndt_loc.nodes.common.localizer_base import LocalizerNode
from ndt_loc.nodes.common.managed import LATCHED, Status
from ndt_loc.nodes.common.status_topic import LEVELS, StatusTopic
from ndt_loc.nodes.common.transforms import ANY_PUBLISHER, CorrectionBroadcaster, TransformListener
from ndt_loc.nodes.mcl.amcl_services import AmclServices
from ndt_loc.nodes.mcl.blind_odometry import BlindOdometry
from ndt_loc.nodes.mcl.display import TrackerDisplay
from ndt_loc.nodes.mcl.pose_memory import PoseMemory
from ndt_loc.nodes.mcl.robot_memory import RobotMemory
from ndt_loc.nodes.parameters import FrameParameters, InitialPoseParameters
from ndt_loc.precompile import load_kernels
from ndt_loc.storage.files import about
from ndt_loc_interfaces.msg import LocalMap

_LEAP = 0.3  # m
_WATCH_PERIOD = 0.2  # seconds, as are the following
_BLIND_AFTER = 2.0  # with no view
_ADRIFT_AFTER = 10.0  # with no odometry either


class MclNode(LocalizerNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("iron_mcl", **options)

    def configure(self) -> None:
        self._frames = FrameParameters.pick(self.settings)
        self._tracker = Tracker(None, TrackerParameters.pick(self.settings), self.warn)
        self._T_map_odom: tuple[str, Array] | None = None
        start = InitialPoseParameters.pick(self.settings)
        if start.set_initial_pose:
            T = translation([start.initial_pose__x, start.initial_pose__y, start.initial_pose__z])
            angles = start.initial_pose__roll, start.initial_pose__pitch, start.initial_pose__yaw
            for turn in np.diag([0.0, 0.0, 0.0, *angles])[3:]:
                T = moved(T, turn)
            self._tracker.set_pose(T)
        self._memory, self._robot_memory = PoseMemory(self), RobotMemory(self)
        try:
            self._tracker.robot.remembered = self._robot_memory.recall()
        except InputError as error:
            self.warn(str(error))
        load_kernels("tracking")

    def activate(self) -> None:
        self._estimate: Estimate | None = None
        self._latency = 0.0
        self._poses = self.advertise(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
        self._correction = CorrectionBroadcaster(self, self._frames)
        self._display, self._status = TrackerDisplay(self), StatusTopic(self, lambda: self.map_name)
        self._fixed_frames = TransformListener(self, base_frame="", moving=False)
        self.listen()
        self._amcl = AmclServices(self, self.worker, self._set_pose)
        self.subscribe(PoseWithCovarianceStamped, "initialpose", self._receive_pose, ANY_PUBLISHER)
        self._serve_trigger("reinitialize_global_localization", self._tracker.forget_pose)
        self._serve_trigger("request_nomotion_update", self._tracker.request_update)
        self._last_view: tuple[LocalMap, float] | None = None  # and the node's time then
        self._blind_odometry: BlindOdometry | None = None
        self.every(_WATCH_PERIOD, self._watch_for_silence)
        saver = self.new_worker()
        self.every(1.0, lambda: saver.offer(self._remember))

    def deactivate(self) -> None:
        try:
            self._remember(at_once=True)
        except (InputError, OSError) as error:
            self.report(error)

    def cleanup(self) -> None:
        del self._tracker

    def retune(self) -> None:
        self._tracker.retune(TrackerParameters.pick(self.settings))

    def prepare(self, ndt: NdtMap) -> PreparedMap:
        return PreparedMap(ndt).prepare(searchable=self._tracker.parameters.recovery)

    def adopt(self, prepared: PreparedMap) -> None:
        is_unplaced = self._tracker.map is None and self._tracker.standing is None
        self._tracker.set_map(prepared)
        self._display.forget()
        if (parked := self._memory.recall(prepared.ndt)) is not None and is_unplaced:
            self._tracker.suggest_pose(parked)
            self.get_logger().info("checking whether the robot is where it was last")

    def receive(self, message: LocalMap) -> None:
        arrived = time.monotonic()
        heard = message, self._now()

        def track() -> None:
            with self.health.watch("using a local map", WARN):
                self._track(message, arrived)
            self._last_view = heard  # so one that cannot be used is like none at all

        self.worker.offer(track)

    def status(self) -> Status:
        estimate, standing, belief = self._estimate, self._tracker.standing, self._tracker.belief
        state = estimate.state if estimate else State.INITIALIZING
        problem = self.missing_input()
        reason = problem or (estimate.reason if estimate else "")
        values = {
            "state": state.value,
            "local map rate (Hz)": self.local_maps.rate,
            "frames dropped": self.worker.dropped,
            "latency (ms)": 1000 * self._latency,
            "hypotheses": len(belief.particles) if belief else 0,
            "confidence": estimate.confidence if estimate else 0.0,
            "fitness": standing.fitness if standing else 0.0,
            "overlap": standing.overlap if standing else 0.0,
        }
        summary = f"{state.value}: {reason}" if reason else state.value
        if changes := self._tracker.robot.findings:
            summary = "; ".join([summary, *changes])
        return max(LEVELS[state.value], WARN if problem or changes else OK), summary, values

    def _remember(self, at_once: bool = False) -> None:
        with self.health.watch("saving the last pose", WARN):
            self._memory.save()
        with self.health.watch("saving the robot's calibration", WARN):
            self._robot_memory.save(at_once)

    def _serve_trigger(self, name: str, action: Callable[[], None]) -> None:
        self.serve(Empty, name, self.worker, lambda *_: action())

    def _track(self, message: LocalMap, arrived: float) -> None:
        observation = observation_of(message)
        estimate = self._tracker.observe(observation)
        head = header(message.header.stamp, self._frames.global_frame_id)
        if estimate.usable and estimate.T_map_base is not None:
            T_map_odom = estimate.T_map_base @ inverse(observation.T_odom_base)
            self._report_leap(estimate.T_map_base, observation.T_odom_base)
            self._T_map_odom = message.odom_frame_id, T_map_odom
            self._correction.set(T_map_odom, message.odom_frame_id)
            self._poses.publish(
                pose_with_covariance(estimate.T_map_base, estimate.covariance, head)
            )
            self._amcl.note_pose()
            self._display.extend_path(estimate.T_map_base, head)
        self._latency = time.monotonic() - arrived
        self._announce(estimate)
        if learnt := self._tracker.robot.news():
            self._robot_memory.note(learnt)
        self._display.show(self._tracker, head)
        self._tracker.look_for_rivals()

    def _report_leap(self, T_map_base: Array, T_odom_base: Array) -> None:
        if self._T_map_odom and self._estimate and self._estimate.usable:
            metres = pose_distance(self._T_map_odom[1] @ T_odom_base, T_map_base)[0]
            if metres > _LEAP:
                self.get_logger().info(
                    f"the pose is corrected by {metres:.2f} m, to {_place(T_map_base)}"
                )
                self._display.forget()
                self._status.note_jump()

    def _watch_for_silence(self) -> None:
        """By the node's own clock, so that a paused replay is not taken for a dead camera."""
        if self._last_view is None or not (self._estimate and self._estimate.usable):
            return
        message, silence = self._last_view[0], self._now() - self._last_view[1]
        if silence < _BLIND_AFTER:
            return
        self._blind_odometry = self._blind_odometry or BlindOdometry(self, message.base_frame_id)
        T_odom_base = self._blind_odometry.pose(message.odom_frame_id)

        def go_on() -> None:
            if self._last_view and self._last_view[0] is message:
                adrift = T_odom_base is None and silence > _ADRIFT_AFTER
                self._announce(
                    self._tracker.suspend()
                    if adrift
                    else self._tracker.coast(T_odom_base, _WATCH_PERIOD)
                )

        self.worker.post(go_on)

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def _announce(self, estimate: Estimate) -> None:
        before, self._estimate = self._estimate, estimate
        was_usable, self.last_problem = (
            before and before.usable,
            estimate.reason or self.last_problem,
        )
        self._status.say(estimate.state.value, estimate.reason)
        head = header(Time(), self._frames.global_frame_id)
        self._status.draw(
            estimate.T_map_base, head, _sureness(estimate), self._tracker.parameters.planar
        )
        if estimate.usable and estimate.T_map_base is not None:
            self._memory.note(estimate.T_map_base)
            if not was_usable:
                self.get_logger().info(f"the robot is localized at {_place(estimate.T_map_base)}")
            return
        self._correction.withdraw()
        if was_usable:
            self._display.forget()
        if was_usable and estimate.reason != SUSPENDED:
            self._memory.note(None)
        if before is None and estimate.state is State.INITIALIZING:
            self.get_logger().info(f"no pose yet: {estimate.reason}")
        elif before is None or was_usable or estimate.state is State.LOST:
            self.warn(f"{estimate.state.value}: {estimate.reason}")

    def _receive_pose(self, message: PoseWithCovarianceStamped) -> None:
        self.worker.post(lambda: self._set_pose(message))

    def _set_pose(self, message: PoseWithCovarianceStamped) -> None:
        with about("refusing an initialpose"):
            T_map_frame = self._map_from(frame_name(message.header.frame_id))
            covariance = np.array(message.pose.covariance).reshape(6, 6)
            if not np.isfinite(covariance).all():
                raise InputError("its covariance is not finite")
            pose = T_map_frame @ matrix_of(message.pose.pose)
        self._tracker.set_pose(pose, rotate_covariance(T_map_frame, covariance))
        self._display.forget()
        self.get_logger().info(f"a pose was given at {_place(pose)}; the next views will check it")

    def _map_from(self, frame: str) -> Array:
        if frame in ("", self._frames.global_frame_id):
            return np.eye(4)
        if self._T_map_odom and frame == self._T_map_odom[0]:
            return self._T_map_odom[1]
        T = self._fixed_frames.lookup(self._frames.global_frame_id, frame, None)
        if T is None:
            raise InputError(f"its frame {frame!r} has no fixed transform to the map's")
        return T


def _place(T: Array) -> str:
    return f"x = {T[0, 3]:.2f}, y = {T[1, 3]:.2f}, yaw = {np.degrees(yaw_of(T)):.0f}°"


def _sureness(estimate: Estimate) -> str:
    if estimate.usable:
        return f"within {200 * np.sqrt(estimate.covariance.diagonal()[:3].max()):.0f} cm"
    return f"({np.floor(100 * estimate.confidence):.0f} % sure)"
