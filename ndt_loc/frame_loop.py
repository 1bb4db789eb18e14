"""The tracker and the mapper, for programs that have a frame loop of their own."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.camera import Camera
from ndt_loc.geometry.points import checked_points
from ndt_loc.geometry.transforms import checked_pose
from ndt_loc.geometry.types import Array
from ndt_loc.io.robot_file import read_robot, write_robot
from ndt_loc.localization import tracker
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.mapping import mapper
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.mapping.parameters import CalibrationParameters, MapperParameters
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.parameters import Parameters, reject_unknown


@dataclass(frozen=True, eq=False)
class PoseEstimate:
    """Without `success`, the pose is only a best guess, or None."""

    success: bool
    state: str  # initializing, tracking, degraded or lost
    reason: str  # why the state is not tracking
    T_map_base: Array | None
    covariance: Array  # 6x6
    confidence: float  # the probability that the robot is at this place


class Tracker:
    """IRON-MCL. It finds the pose by itself, unless it is given one. `parameters` are those of
    iron_mcl and of the views, in docs/parameters.md."""

    def __init__(self, ndt_map: NdtMap, preset: str = "rgbd", **parameters: Any) -> None:
        _check_map(ndt_map)
        settings = _settings(preset, parameters, TrackerParameters, ndt_map)
        own = TrackerParameters.pick(settings)
        self._front_end = _front_end(settings, ndt_map)
        self._tracker = tracker.Tracker(PreparedMap(ndt_map).prepare(own.recovery), own)

    def set_pose(self, T_map_base: Array, covariance: Array | None = None) -> None:
        """The pose at the latest frame, or at the first one if there has been none."""
        if covariance is not None:
            covariance = np.array(covariance, np.float64)
            if covariance.shape != (6, 6) or not np.isfinite(covariance).all():
                raise InputError("covariance must be a finite 6x6 matrix")
        self._tracker.set_pose(checked_pose(T_map_base, "T_map_base"), covariance)

    def forget_pose(self) -> None:
        self._tracker.forget_pose()

    def load_robot(self, path: str | os.PathLike[str]) -> None:
        """Before the first frame: go on from what `save_robot` kept, if the file exists."""
        self._tracker.robot.remembered = read_robot(path)

    def save_robot(self, path: str | os.PathLike[str]) -> None:
        """Keep what has been learnt of the robot's mounts, delay and wheels."""
        write_robot(path, self._tracker.robot.calibrations())

    def update(
        self,
        data: Array,
        stamp: float,
        *,
        camera: Camera | None = None,
        depth_unit: float | None = None,
        T_odom_base: Array | None = None,
        T_base_sensor: Array | None = None,
        sensor: str = "",
    ) -> PoseEstimate:
        """`data` are (N, 3) points in the sensor's frame, or a depth image with its `camera`.
        `stamp` is in seconds. Without odometry, motion is estimated from the frames. Without a
        mount, the base is the sensor. With several cameras, `sensor` names the one."""
        frame = _frame(data, stamp, camera, depth_unit, T_odom_base, T_base_sensor, sensor)
        if T_base_sensor is None and self._tracker.parameters.planar:
            raise InputError(
                "a planar robot_model_type needs T_base_sensor, to know which way is up"
            )
        found = self._tracker.observe(self._front_end.process(frame).observation)
        self._tracker.look_for_rivals()
        return PoseEstimate(found.usable, found.state.value, *found[1:])


class Mapper:
    """Makes a map, or continues `ndt_map`. `parameters` are those of mapping and of the views, in
    docs/parameters.md."""

    def __init__(
        self, ndt_map: NdtMap | None = None, preset: str = "rgbd", **parameters: Any
    ) -> None:
        if ndt_map is not None:
            _check_map(ndt_map)
        settings = _settings(preset, parameters, MapperParameters, ndt_map)
        self._front_end, self._is_empty = _front_end(settings, ndt_map), True
        self._mapper = mapper.Mapper(
            ViewParameters.pick(settings), MapperParameters.pick(settings), ndt_map
        )

    def update(
        self,
        data: Array,
        stamp: float,
        *,
        camera: Camera | None = None,
        depth_unit: float | None = None,
        T_odom_base: Array | None = None,
        T_base_sensor: Array | None = None,
        sensor: str = "",
    ) -> Array | None:
        """Takes a frame as `Tracker.update` does. Returns T_map_base as it is known so far, or None
        while the robot has not found itself in the map that is being continued."""
        view = self._front_end.process(
            _frame(data, stamp, camera, depth_unit, T_odom_base, T_base_sensor, sensor)
        )
        T_map_odom, self._is_empty = self._mapper.add(view), False
        return None if T_map_odom is None or view.odometry is None else T_map_odom @ view.odometry

    def finish(self) -> tuple[NdtMap, list[tuple[float, Array]]]:
        """Refines all frames together. Returns the map, and each frame's stamp and T_map_sensor.
        More frames may follow."""
        if self._is_empty:
            raise InputError("there is nothing to map: no frame has been given")
        self._mapper.finish()
        if not self._mapper.has_joined:
            raise InputError("no frame could be placed in the map that is to be continued")
        return self._mapper.snapshot()(), self._mapper.sensor_poses()


def _check_map(ndt_map: object) -> None:
    if not isinstance(ndt_map, NdtMap):
        raise InputError("the map must be an NdtMap: use NdtMap.load or NdtMap.from_points")


def _settings(
    preset: str, given: dict[str, Any], own: type[Parameters], ndt_map: NdtMap | None
) -> dict[str, Any]:
    reject_unknown(
        given,
        [name for group in (own, ViewParameters, CalibrationParameters) for name in group.specs()],
    )
    if ndt_map is None:
        return {"preset": preset, **given}
    if given.get("cell_size", ndt_map.cell_size) != ndt_map.cell_size:
        raise InputError(f"cell_size is set by the map, whose cells are {ndt_map.cell_size:g} m")
    return {"preset": preset, **given, "cell_size": ndt_map.cell_size}


def _front_end(settings: dict[str, Any], ndt_map: NdtMap | None) -> FrontEnd:
    calibration = CalibrationParameters.pick(settings).chosen_from(ndt_map)
    return FrontEnd(ViewParameters.pick(settings), calibration=calibration)


def _frame(
    data: Array,
    stamp: float,
    camera: Camera | None,
    unit: float | None,
    odometry: Array | None,
    mount: Array | None,
    sensor: str,
) -> Frame:
    if not (isinstance(stamp, int | float | np.number) and math.isfinite(stamp)):
        raise InputError(f"stamp must be a finite number of seconds, not {stamp!r}")
    array = np.array(data)  # a copy: drivers reuse their buffers
    content: DepthImage | Array
    if camera is not None:
        content = DepthImage(
            array, (1.0 if array.dtype.kind == "f" else 0.001) if unit is None else unit, camera
        )
    elif array.ndim == 2 and array.shape[1] > 4:
        raise InputError(f"an array of shape {array.shape} is no cloud: a depth image needs camera")
    else:
        content = checked_points(array)
    return Frame(
        float(stamp),
        content,
        None if odometry is None else checked_pose(odometry, "T_odom_base"),
        np.eye(4) if mount is None else checked_pose(mount, "T_base_sensor"),
        str(sensor),
    )
