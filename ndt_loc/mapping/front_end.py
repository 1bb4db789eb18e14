"""From raw frames to observations: the first step of both mapping and localization."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from ndt_loc.mapping.odometry import Motion, NdtOdometry
from ndt_loc.mapping.plausibility import setup_problem
from ndt_loc.ndt.frame import Frame, Observation
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters, fine_view, shared_view

log = logging.getLogger(__name__)
_CHECK_EVERY = 100  # frames


class Processed(NamedTuple):
    fine: NdtMap  # with the half-size cells that a mapper takes
    observation: Observation
    motion: Motion | None  # by NDT odometry, which runs for a mapper and for want of other odometry


class FrontEnd:
    def __init__(
        self,
        parameters: ViewParameters | None = None,
        warn: Callable[[str], None] = log.warning,
        mapping: bool = False,
    ) -> None:
        self._parameters, self._warn, self._mapping = parameters or ViewParameters(), warn, mapping
        self._odometry = NdtOdometry(self._parameters.cell_size, self._parameters.range_noise)
        self._count = 0

    def view(self, frame: Frame) -> NdtMap:
        if self._count % _CHECK_EVERY == 0 and (problem := setup_problem(frame, self._parameters)):
            self._warn(problem)
        self._count += 1
        return fine_view(frame.data, self._parameters)

    def process(self, frame: Frame) -> Processed:
        fine, mount, wheels = self.view(frame), frame.T_base_sensor, frame.T_odom_base
        view, motion = shared_view(fine), None
        if wheels is None or self._mapping:
            motion = self._odometry.update(frame.stamp, fine, mount, wheels)
            wheels = motion.pose if wheels is None else wheels
        return Processed(fine, Observation(frame.stamp, view, wheels, mount), motion)
