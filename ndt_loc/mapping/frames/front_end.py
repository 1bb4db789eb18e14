"""From raw frames to views: the first step of both mapping and localization."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.frames.odometry import NdtOdometry
from ndt_loc.mapping.frames.own_body import OwnBody
from ndt_loc.mapping.frames.setup_check import CameraCheck, Finding, is_on_a_robot
from ndt_loc.mapping.keyframes.stretch import OdometryLog
from ndt_loc.motion.repeats import FROZEN, Repeats
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.distortion import undistort
from ndt_loc.ndt.frame import DepthImage, Frame, Observation
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.patches import Patches, patches_of
from ndt_loc.ndt.samples import samples_of
from ndt_loc.ndt.views import ViewParameters, fine_view, points_of, shared_view

log = logging.getLogger(__name__)
_MOST_CAMERAS = 8  # more frame ids than this are a fault of the driver
_GONE = 2.0  # seconds without a frame, after which another camera takes over odometry from depth
_COMPARED_ROWS = 16, 2000  # of an image, and of a cloud, to tell whether it is the last one again
_SIGHT = 2.0  # of max_range: such far readings place nothing, but show what is empty before them


class View:
    """A frame in the forms that are made of it, each when it is first asked for."""

    def __init__(
        self, frame: Frame, parameters: ViewParameters, body: OwnBody | None = None
    ) -> None:
        self.frame, self._parameters, self.body = frame, parameters, body
        self.odometry = frame.T_odom_base
        self.odometry_covariance: Array | None = None  # of the last step, if it is from depth
        self.calibration: Calibration | None = None
        self.lead = np.eye(4)  # the base's motion during the calibration's delay
        self.is_frozen = False  # then it has no points; localizers get its cells, and see so too

    @cached_property
    def fine(self) -> NdtMap:
        """With half-size cells."""
        return fine_view(self.frame.data, self._parameters, self._points_within(1.0))

    @cached_property
    def observation(self) -> Observation:
        assert self.odometry is not None
        view, mount = shared_view(self.fine), self.frame.T_base_sensor
        if self.calibration:
            cells = view.cells._replace(
                means=undistort(view.cells.means, self.calibration.distortion)
            )
            view, mount = NdtMap(cells, view.cell_size, view.viewpoint), self.calibration.mount
        return Observation(
            self.frame.stamp, view, self.odometry @ self.lead, mount, self.frame.sensor
        )

    @cached_property
    def patches(self) -> Patches:
        return patches_of(self.points, self._parameters.sensor)

    def samples(self, budget: int) -> Array:
        return samples_of(self.points, self.patches, self._parameters.sensor, budget)

    @cached_property
    def points(self) -> Array:
        return np.empty((0, 3)) if self.is_frozen else self._points_within(_SIGHT)

    def _points_within(self, reach: float) -> Array:
        points = points_of(self.frame.data, self._parameters, reach)
        return self.body.removed_from(points, self.frame.T_base_sensor) if self.body else points


class UnusedCamera(InputError):
    """The frame is sound, but of a camera that cannot be used."""


@dataclass
class _Camera:
    check: CameraCheck
    body: OwnBody = field(default_factory=OwnBody)
    wheels: OdometryLog = field(default_factory=OdometryLog)
    repeats: Repeats = field(default_factory=Repeats)
    frozen_frames: int = 0
    warned_of: set[str] = field(default_factory=set)

    def findings(self) -> list[Finding]:
        found = list(self.check.findings())
        if self.frozen_frames:
            found.append(Finding("image", f"{FROZEN}. Restart its driver", True))
        if len(places := self.body.places):
            x, y, z = places.mean(axis=0)
            where = f"near x = {x:.2f}, y = {y:.2f}, z = {z:.2f} m on the base"
            text = (
                f"something {where} moves with the camera, and is left out as the robot's own body"
            )
            found.append(Finding("body", text))
        return found


class FrontEnd:
    """Every frame of every input passes here, and so does the check of each camera's set-up. A
    `calibration` corrects the observations of the robot that it was measured on."""

    def __init__(
        self,
        parameters: ViewParameters | None = None,
        warn: Callable[[str], None] = log.warning,
        calibration: Calibration | None = None,
    ) -> None:
        self._parameters, self._warn = parameters or ViewParameters(), warn
        self.calibration = calibration
        self._odometry = NdtOdometry(self._parameters.cell_size, self._parameters.range_noise)
        self._cameras: dict[str, _Camera] = {}
        self._odometry_camera = "", -np.inf  # its name, and its last stamp

    def findings(self) -> dict[str, list[Finding]]:
        """By camera."""
        return {name: camera.findings() for name, camera in self._cameras.items()}

    def view(self, frame: Frame) -> View:
        camera = self._camera(frame.sensor)
        looked, frame = camera.check.add(frame), camera.check.corrected(frame)
        is_frozen = camera.repeats.add(_some_readings(frame), frame.stamp, frame.T_odom_base)
        camera.frozen_frames += is_frozen
        if frame.T_odom_base is not None and is_on_a_robot(frame) and not is_frozen:
            camera.body.watch(frame)
        if (
            looked
            or (is_frozen and "image" not in camera.warned_of)
            or (len(camera.body.places) and "body" not in camera.warned_of)
        ):
            if self.calibration and self.calibration.of_camera_at(frame.T_base_sensor):
                camera.warned_of.add("mount")  # it has been measured, and is corrected
            self._report(frame.sensor, camera)
        view = View(frame, self._parameters, camera.body)
        view.is_frozen = is_frozen
        return view

    def process(self, frame: Frame) -> View:
        """A frame without odometry gets it from depth, which follows one camera: the frames of
        others then raise UnusedCamera."""
        view = self.view(frame)
        frame, known = view.frame, self.calibration
        if frame.T_odom_base is None:
            self._check_is_odometry_camera(frame)
            motion = self._odometry.update(frame.stamp, view.fine, frame.T_base_sensor)
            view.odometry, view.odometry_covariance = motion
        elif known and (calibration := known.of_camera_at(frame.T_base_sensor)):
            wheels = self._cameras[frame.sensor].wheels
            wheels.add(frame.stamp, frame.T_odom_base)
            view.calibration, view.lead = calibration, wheels.ahead(calibration.delay)
        return view

    def _camera(self, name: str) -> _Camera:
        if name not in self._cameras:
            if len(self._cameras) == _MOST_CAMERAS:
                raise InputError(
                    f"frames have come from over {_MOST_CAMERAS} cameras, or frame ids"
                )
            self._cameras[name] = _Camera(CameraCheck(self._parameters))
        return self._cameras[name]

    def _report(self, name: str, camera: _Camera) -> None:
        for subject, text, is_problem in camera.findings():
            if (is_problem or subject == "body") and subject not in camera.warned_of:
                camera.warned_of.add(subject)
                self._warn(f"{name}: {text}" if name else text)

    def _check_is_odometry_camera(self, frame: Frame) -> None:
        name, stamp = self._odometry_camera
        if frame.sensor != name and abs(frame.stamp - stamp) < _GONE:
            raise UnusedCamera(f"with no odometry, only {name} is used, and not {frame.sensor}")
        self._odometry_camera = frame.sensor, frame.stamp


def _some_readings(frame: Frame) -> Array:
    values = frame.data.pixels if isinstance(frame.data, DepthImage) else frame.data
    some = values[:: len(values) // _COMPARED_ROWS[values.shape[1] <= 4] + 1].ravel()
    return some[np.isfinite(some) & (some != 0)]
