"""From raw frames to observations: the first step of both mapping and localization."""

import logging
from collections.abc import Callable

from ndt_loc.errors import InputError
from ndt_loc.mapping.plausibility import setup_problem
from ndt_loc.ndt.frame import Frame, Observation
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters, fine_view, shared_view

_CHECK_EVERY = 100  # frames


class FrontEnd:
    def __init__(
        self,
        parameters: ViewParameters | None = None,
        warn: Callable[[str], None] = logging.getLogger(__name__).warning,
    ) -> None:
        self._parameters, self._warn = parameters or ViewParameters(), warn
        self._count = 0

    def view(self, frame: Frame) -> NdtMap:
        """With the half-size cells that a mapper takes."""
        if self._count % _CHECK_EVERY == 0 and (problem := setup_problem(frame, self._parameters)):
            self._warn(problem)
        self._count += 1
        return fine_view(frame.data, self._parameters)

    def process(self, frame: Frame) -> tuple[NdtMap, Observation]:
        fine = self.view(frame)
        if frame.T_odom_base is None:
            raise InputError("the frames come with no odometry")
        return fine, Observation(
            frame.stamp, shared_view(fine), frame.T_odom_base, frame.T_base_sensor
        )
