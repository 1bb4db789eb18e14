"""one_shot_localizer: the `localize` and `recognize_place` services."""

import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from visualization_msgs.msg import MarkerArray

from ndt_loc.errors import InputError
from ndt_loc.geometry.points import valid_points
from ndt_loc.geometry.transforms import inverse, lever_jacobian
from ndt_loc.geometry.types import Array
from ndt_loc.io.ros_data.messages import cloud_points
from ndt_loc.localization.one_shot import Fix, OneShotLocalizer
from ndt_loc.localization.parameters import OneShotParameters, PlaceParameters
from ndt_loc.localization.places.database import LEAST_POINTS, PlaceDatabase
from ndt_loc.localization.turn import RecentViews
from ndt_loc.ndt.frame import Observation
from ndt_loc.ndt.map import NdtMap
from ndt_loc.nodes.common.conversions import (
    header,
    matrix_of,
    observation_of,
    pose_message,
    pose_with_covariance,
)
from ndt_loc.nodes.common.health import OK, WARN
from ndt_loc.nodes.common.localizer_base import LocalizerNode
from ndt_loc.nodes.common.managed import Status
from ndt_loc.nodes.common.markers import nothing, ranked_poses
from ndt_loc.nodes.parameters import OneShotNodeParameters
from ndt_loc.precompile import load_kernels
from ndt_loc.storage.atomic import check_writable
from ndt_loc_interfaces import msg
from ndt_loc_interfaces.srv import Localize, RecognizePlace

_MOST_MATCHES = 10
_SAVE_AGAIN = 2.0  # seconds after a save that failed


class OneShotNode(LocalizerNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("one_shot_localizer", **options)

    def configure(self) -> None:
        self._own, preset = OneShotNodeParameters.pick(self.settings), self.settings["preset"]
        self._localizer: OneShotLocalizer | None = None
        self._file = Path(self._own.places_file).expanduser() if self._own.places_file else None
        if self._file and self._file.exists():
            self._places = PlaceDatabase.load(self._file)
        else:
            self._places = PlaceDatabase(preset, **asdict(PlaceParameters.pick(self.settings)))
            if self._file:
                check_writable(self._file)
        self._saved_places = len(self._places)
        load_kernels("search")

    def deactivate(self) -> None:
        self._save_places()

    def cleanup(self) -> None:
        self._localizer = None
        del self._places

    def activate(self) -> None:
        self._recent_views = RecentViews[msg.LocalMap]()
        self._answered, self._latency, self._score = 0, 0.0, 0.0
        self._seeds = self.advertise(PoseWithCovarianceStamped, "initialpose", 1)
        self._markers = self.advertise(MarkerArray, "fix_markers", 1)
        self.listen()
        self._serve_counted(Localize, "localize", self._localize)
        self._serve_counted(RecognizePlace, "recognize_place", self._recognize)
        self.every(_SAVE_AGAIN, lambda: self.worker.post(self._save_places))

    def retune(self) -> None:
        self._own = OneShotNodeParameters.pick(self.settings)

    def prepare(self, ndt: NdtMap) -> OneShotLocalizer:
        parameters = asdict(OneShotParameters.pick(self.settings))
        return OneShotLocalizer(ndt, self.settings["preset"], **parameters)

    def adopt(self, prepared: OneShotLocalizer) -> None:
        self._localizer = prepared
        self._markers.publish(nothing())

    def receive(self, message: msg.LocalMap) -> None:
        try:
            self._recent_views.add(message, matrix_of(message.base_pose))
        except InputError as error:
            self.warn(f"ignoring a local_map: {error}")

    def status(self) -> Status:
        # A server for other robots' clouds needs no views of its own.
        problem = "" if self._localizer and not self.local_maps.total else self.missing_input()
        values = {
            "local map rate (Hz)": self.local_maps.rate,
            "requests answered": self._answered,
            "latency (ms)": 1000 * self._latency,
            "score": self._score,
            "places": len(self._places),
        }
        return WARN if problem else OK, problem or "serving", values

    def _serve_counted(self, kind: Any, name: str, action: Callable[[Any, Any], None]) -> None:
        def fill(request: Any, response: Any) -> None:
            if not self.is_active:  # or stopping would wait for every request in the queue
                raise InputError("the node has been deactivated")
            began = time.monotonic()
            action(request, response)
            self.last_problem = response.reason or self.last_problem
            self._answered, self._latency = self._answered + 1, time.monotonic() - began

        self.serve(kind, name, self.worker, fill, "reason")

    def _recent(self) -> list[msg.LocalMap]:
        if problem := self.missing_input() or (
            "" if self._recent_views.views else "no view has come yet"
        ):
            raise InputError(problem)
        return self._recent_views.views

    def _localize(self, request: Localize.Request, response: Localize.Response) -> None:
        if self._localizer is None:
            raise InputError(self.missing_input())
        if request.cloud.fields:
            if request.seed_tracker or request.join_turn:
                raise InputError(
                    "seed_tracker and join_turn are for the robot's own views: send no cloud"
                )
            fix, T_sensor_base = self._localizer.localize(cloud_points(request.cloud)), np.eye(4)
            stamp = request.cloud.header.stamp
        else:
            messages = self._recent()[0 if request.join_turn else -1 :]
            observations, stamp = list(map(observation_of, messages)), messages[-1].header.stamp
            fix = self._own_fix(self._localizer, observations)
            T_sensor_base = inverse(observations[-1].T_base_sensor)
        head, pose = header(stamp, self.map_frame), fix.T_map_sensor @ T_sensor_base
        lever = lever_jacobian(tuple(pose[:3, 3] - fix.T_map_sensor[:3, 3]))
        others = [T @ T_sensor_base for T, _ in fix.runners_up]
        response.success, response.reason, response.score = fix.success, fix.reason, fix.score
        response.pose = pose_with_covariance(pose, lever @ fix.covariance @ lever.T, head)
        response.runners_up = list(map(pose_message, others))
        response.runner_up_scores = [score for _, score in fix.runners_up]
        self._score = fix.score
        if fix.success and request.seed_tracker:
            self._seeds.publish(response.pose)
        if self._markers.get_subscription_count():
            self._markers.publish(
                ranked_poses([pose, *others] if fix.score else [], head, fix.success)
            )

    def _own_fix(self, localizer: OneShotLocalizer, observations: list[Observation]) -> Fix:
        last = observations[-1]
        stance: dict[str, Any] = (
            {"T_base_sensor": last.T_base_sensor} if self._own.level_base else {}
        )
        if stance and self._own.base_on_zero:
            stance["base_height"] = 0.0
        odometry = [seen.T_odom_base @ seen.T_base_sensor for seen in observations]
        return localizer.localize_turn([seen.view for seen in observations], odometry, **stance)

    def _recognize(
        self, request: RecognizePlace.Request, response: RecognizePlace.Response
    ) -> None:
        response.remembered_index = -1
        given = bool(request.cloud.fields)
        view = cloud_points(request.cloud) if given else observation_of(self._recent()[-1]).view
        if request.remember and not _shows_something(view):
            raise InputError("too few points: an empty view cannot be remembered")
        matches = self._places.query(view)[:_MOST_MATCHES]
        for match in matches:
            entry = msg.PlaceMatch(
                index=match.index, difference=match.difference, verified=match.verified
            )
            if match.T_place_sensor is not None:
                entry.pose = pose_message(match.T_place_sensor)
            response.matches.append(entry)
        response.success = bool(matches) and matches[0].verified
        if not response.success:
            response.reason = (
                "no place matches" if len(self._places) else "no place has been remembered yet"
            )
        if request.remember:
            response.remembered_index = self._places.add(view)
            self._save_places()

    def _save_places(self) -> None:
        if self._file and len(self._places) != self._saved_places:
            with self.health.watch("saving the places"):
                self._places.save(self._file)
            self._saved_places = len(self._places)


def _shows_something(view: Array | NdtMap) -> bool:
    if isinstance(view, NdtMap):
        return len(view.surfaces.means) > 0
    return len(valid_points(view)) >= LEAST_POINTS
