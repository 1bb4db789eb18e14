"""From raw frames to views: the first step of both mapping and localization."""

import logging
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ndt_loc.geometry.types import Array
from ndt_loc.mapping.odometry import NdtOdometry
from ndt_loc.mapping.plausibility import setup_problem
from ndt_loc.mapping.wheels import OdometryLog
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.distortion import undistort
from ndt_loc.ndt.frame import Frame, Observation
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.patches import Patches, patches_of
from ndt_loc.ndt.samples import Samples, samples_of
from ndt_loc.ndt.views import ViewParameters, fine_view, points_of, shared_view

log = logging.getLogger(__name__)
_CHECK_EVERY = 100  # frames
_SIGHT = 2.0  # of max_range: such far readings place nothing, but show what is empty before them


class View:
    """A frame in the forms that are made of it, each when it is first asked for."""

    def __init__(self, frame: Frame, parameters: ViewParameters) -> None:
        self.frame, self._parameters = frame, parameters
        self.odometry = frame.T_odom_base
        self.odometry_covariance: Array | None = None  # of the last step, if it is from depth
        self.calibration: Calibration | None = None
        self.lead = np.eye(4)  # the base's motion during the calibration's delay

    @cached_property
    def fine(self) -> NdtMap:
        """With half-size cells."""
        return fine_view(self.frame.data, self._parameters)

    @cached_property
    def observation(self) -> Observation:
        assert self.odometry is not None
        view, mount = shared_view(self.fine), self.frame.T_base_sensor
        if self.calibration:
            cells = view.cells._replace(
                means=undistort(view.cells.means, self.calibration.distortion)
            )
            view, mount = NdtMap(cells, view.cell_size, view.viewpoint), self.calibration.mount
        return Observation(self.frame.stamp, view, self.odometry @ self.lead, mount)

    @cached_property
    def patches(self) -> Patches:
        return patches_of(self._points, self._parameters.sensor)

    def samples(self, budget: int) -> Samples:
        return samples_of(self._points, self.patches, self._parameters.sensor, budget)

    @cached_property
    def _points(self) -> Array:
        return points_of(self.frame.data, self._parameters, _SIGHT)


class FrontEnd:
    """A `calibration` corrects the observations of the robot that it was measured on."""

    def __init__(
        self,
        parameters: ViewParameters | None = None,
        warn: Callable[[str], None] = log.warning,
        calibration: Calibration | None = None,
    ) -> None:
        self._parameters, self._warn = parameters or ViewParameters(), warn
        self.calibration = calibration
        self._odometry = NdtOdometry(self._parameters.cell_size, self._parameters.range_noise)
        self._wheels, self._count = OdometryLog(), 0

    def view(self, frame: Frame) -> View:
        if self._count % _CHECK_EVERY == 0 and (problem := setup_problem(frame, self._parameters)):
            self._warn(problem)
        self._count += 1
        return View(frame, self._parameters)

    def process(self, frame: Frame) -> View:
        """A frame without odometry gets it from depth."""
        view, calibration = self.view(frame), self.calibration
        if frame.T_odom_base is None:
            motion = self._odometry.update(frame.stamp, view.fine, frame.T_base_sensor)
            view.odometry, view.odometry_covariance = motion
        elif calibration and calibration.applies_to(frame.T_base_sensor):
            self._wheels.add(frame.stamp, frame.T_odom_base)
            view.calibration, view.lead = calibration, self._wheels.ahead(calibration.delay)
        return view
