"""Mapping with no reference poses: NDT odometry, submaps and closed loops."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import inverse, rotate_covariance
from ndt_loc.geometry.types import Array
from ndt_loc.localization.confidence import State
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracker import Tracker
from ndt_loc.mapping.atlas import Atlas
from ndt_loc.mapping.odometry import Motion
from ndt_loc.mapping.parameters import MapperParameters
from ndt_loc.mapping.submap import OpenSubmap, Submap, assemble, submap_of
from ndt_loc.ndt.frame import Observation
from ndt_loc.ndt.map import NdtMap

_LEAST_STEP_COVARIANCE = np.diag([0.005**2] * 3 + [0.002**2] * 3)


class _Settled(NamedTuple):
    """What the atlas last said. It is replaced whole, so that no lock is needed to read it."""

    submaps: int
    placed: list[tuple[Submap, Array]]
    T_map_drifting: Array


class Mapper:
    """Call it from one thread. With `background`, loops are closed in a second one.

    A saved map, `start`, is continued from the moment that the robot has found itself in it.
    """

    def __init__(
        self,
        cell_size: float,
        parameters: MapperParameters,
        start: NdtMap | None = None,
        background: bool = False,
    ) -> None:
        self._cell_size, self.atlas = cell_size, Atlas(cell_size, parameters.close_loops)
        self._closer = ThreadPoolExecutor(1, "loops") if background else None
        self._waiting: list[tuple[int, Submap, Array, Future[None]]] = []
        self._open: OpenSubmap | None = None
        self._number, self._previous_origin = 0, np.eye(4)
        self._step_covariance, self._drift = _LEAST_STEP_COVARIANCE, np.zeros((6, 6))
        self._settled = _Settled(0, [], np.eye(4))
        self.trail: list[tuple[float, int, Array]] | None = None if background else []
        self._tracker = None if start is None else Tracker(PreparedMap(start).prepare(True))
        if start is not None:
            self.atlas.add(submap_of(start), np.eye(4), self._step_covariance)
            self._number, self._settled = 1, _Settled(1, self.atlas.placed(), np.eye(4))

    @property
    def is_searching(self) -> bool:
        return self._tracker is not None

    def add(self, fine: NdtMap, observation: Observation, motion: Motion | None) -> Array | None:
        """Returns T_map_base, or None while the robot has not found itself in the saved map."""
        assert motion is not None
        if self._tracker and not self._anchor(self._tracker, observation, motion):
            return None
        self._drift = self._drift + motion.covariance
        if self._open and self._open.is_left_behind_at(motion.pose):
            self._close(self._open)
        self._open = self._open or OpenSubmap(motion.pose, self._cell_size)
        sensor_pose = motion.pose @ observation.T_base_sensor
        self._open.add(observation.stamp, fine, sensor_pose)
        if self.trail is not None:
            self.trail.append(
                (observation.stamp, self._number, inverse(self._open.origin) @ sensor_pose)
            )
        return self._settled.T_map_drifting @ motion.pose

    def finish(self) -> None:
        """Close the last loops. More frames may follow."""
        if self._open:
            self._close(self._open)
        for *_, job in self._waiting:
            job.result()

    def sensor_poses(self) -> list[tuple[float, Array]]:
        """After `finish`. None are kept in the background: a robot may run for days."""
        return [(stamp, self.atlas.pose_of(number) @ T) for stamp, number, T in self.trail or ()]

    def snapshot(self) -> Callable[[], NdtMap]:
        """Quick. The slow work of making the map as it is now can then be done in any thread."""
        count, placed, T = self._settled
        recent = [
            (submap, T @ origin) for number, submap, origin, _ in self._waiting if number >= count
        ]
        if self._open:
            recent.append((self._open.snapshot(), T @ self._open.origin))
        return lambda: assemble([*placed, *recent], self._cell_size)

    def _anchor(self, tracker: Tracker, observation: Observation, motion: Motion) -> bool:
        estimate = tracker.observe(observation)
        if estimate.state is not State.TRACKING or estimate.T_map_base is None:
            return False
        T_map_drifting = estimate.T_map_base @ inverse(motion.pose)
        self._tracker, self._previous_origin = None, inverse(T_map_drifting)
        self._step_covariance = estimate.covariance + _LEAST_STEP_COVARIANCE
        self._settled = self._settled._replace(T_map_drifting=T_map_drifting)
        return True

    def _close(self, finished: OpenSubmap) -> None:
        submap, origin, number = finished.snapshot(), finished.origin, self._number
        step, covariance = inverse(self._previous_origin) @ origin, self._step_covariance

        def settle() -> None:
            self.atlas.add(submap, step, covariance)
            T_map_drifting = self.atlas.pose_of(number) @ inverse(origin)
            self._settled = _Settled(number + 1, self.atlas.placed(), T_map_drifting)

        self._step_covariance = (
            rotate_covariance(inverse(origin), self._drift) + _LEAST_STEP_COVARIANCE
        )
        self._open, self._number, self._previous_origin = None, number + 1, origin
        self._drift = np.zeros((6, 6))
        if self._closer is None:
            settle()
            return
        self._waiting.append((number, submap, origin, self._closer.submit(settle)))
        while self._waiting and self._waiting[0][-1].done():
            self._waiting.pop(0)[-1].result()  # raises here what went wrong there
