"""Running the mapper and the tracker over a recording, as the nodes do over topics."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import inverse
from ndt_loc.geometry.types import Array
from ndt_loc.io.trajectory import Trajectory
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracker import Tracker
from ndt_loc.localization.tracking.estimate import State
from ndt_loc.mapping.assembly.builder import MapBuilder, PlacedView
from ndt_loc.mapping.frames.front_end import FrontEnd, UnusedCamera, View
from ndt_loc.mapping.mapper import Mapper
from ndt_loc.mapping.parameters import CalibrationParameters, MapperParameters
from ndt_loc.mapping.summary import Summary
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.frame import Frame, Observation
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters

log = logging.getLogger(__name__)
Settings = Mapping[str, Any]
Rescue = Callable[[NdtMap, Trajectory], None]


class Mapped(NamedTuple):
    ndt: NdtMap
    trajectory: Trajectory  # of the sensor
    summary: Summary


class Localization(NamedTuple):
    trajectory: Trajectory  # of the sensor, at the frames where the tracker vouched for it
    states: Counter[State]
    reasons: Counter[str]
    robot: dict[str, Calibration]  # by camera


def at_poses(
    frames: Iterable[Frame], poses: Trajectory, what: str
) -> Iterator[tuple[Frame, Array]]:
    """Each frame with the pose at its stamp. Frames without one are skipped, with a warning."""
    used, skipped = 0, []
    for frame in frames:
        if (pose := poses.at(frame.stamp)) is None:
            skipped.append(frame.stamp)
        else:
            used += 1
            yield frame, pose
    if skipped and not used:
        raise InputError(
            f"the {what} run from {poses.stamps[0]:.2f} to {poses.stamps[-1]:.2f} s, and the "
            f"frames from {skipped[0]:.2f} to {skipped[-1]:.2f} s: no frame has one"
        )
    if skipped:
        log.warning("skipped %d frames that the %s do not cover", len(skipped), what)


def with_odometry(frames: Iterable[Frame], sensor_odometry: Trajectory) -> Iterator[Frame]:
    for frame, pose in at_poses(frames, sensor_odometry, "odometry poses"):
        yield replace(frame, T_odom_base=pose @ inverse(frame.T_base_sensor))


def _views(front_end: FrontEnd, frames: Iterable[Frame]) -> Iterator[View]:
    unused = set[str]()
    for frame in frames:
        try:
            yield front_end.process(frame)
        except UnusedCamera as reason:
            if frame.sensor not in unused:
                log.warning("%s", reason)
            unused.add(frame.sensor)


def _trajectory(timed: list[tuple[float, Array]]) -> Trajectory:
    return Trajectory([stamp for stamp, _ in timed], [pose for _, pose in timed])


def map_at_poses(
    frames: Iterable[Frame],
    poses: Trajectory,
    settings: Settings,
    start: NdtMap | None = None,
    rescue: Rescue | None = None,
) -> tuple[NdtMap, Trajectory]:
    """If the run is cut short, `rescue` gets the map so far, and the cause is then raised."""
    parameters = ViewParameters.pick(settings)
    front_end, builder = FrontEnd(parameters), MapBuilder(parameters.cell_size, parameters.sensor)
    used: list[tuple[float, Array]] = []
    if start is not None:
        builder.add_map(start)
    try:
        for frame, pose in at_poses(frames, poses, "poses"):
            view = front_end.view(frame)
            builder.add_view(PlacedView(view.patches, view.samples(parameters.max_points), pose))
            used.append((frame.stamp, pose))
    except (Exception, KeyboardInterrupt):
        if rescue and used:
            rescue(builder.map(), _trajectory(used))
        raise
    return builder.map(), _trajectory(used)


def map_by_itself(
    frames: Iterable[Frame],
    settings: Settings,
    start: NdtMap | None = None,
    rescue: Rescue | None = None,
) -> Mapped:
    """`rescue` is as in `map_at_poses`."""
    parameters = ViewParameters.pick(settings)
    front_end = FrontEnd(
        parameters, calibration=CalibrationParameters.pick(settings).chosen_from(start)
    )
    mapper = Mapper(parameters, MapperParameters.pick(settings), start)
    try:
        for view in _views(front_end, frames):
            mapper.add(view)
        mapper.finish()
    except (Exception, KeyboardInterrupt):
        if rescue:
            with suppress(Exception, KeyboardInterrupt):  # an unrefined map is still worth keeping
                mapper.finish()
            if mapper.has_joined:
                rescue(mapper.snapshot()(), _trajectory(mapper.sensor_poses()))
        raise
    if not mapper.has_joined:
        raise InputError("no frame could be placed in the map that is to be continued")
    ndt = mapper.snapshot()()
    return Mapped(ndt, _trajectory(mapper.sensor_poses()), mapper.summary())


def localize(
    frames: Iterable[Frame],
    ndt: NdtMap,
    settings: Settings,
    T_map_sensor: Array | None = None,
    robot: dict[str, Calibration] | None = None,
) -> Localization:
    parameters = ViewParameters.pick({**settings, "cell_size": ndt.cell_size})
    front_end = FrontEnd(
        parameters, calibration=CalibrationParameters.pick(settings).chosen_from(ndt)
    )
    tracker = Tracker(PreparedMap(ndt), TrackerParameters.pick(settings))
    tracker.robot.remembered = robot or {}
    timed, states, reasons = [], Counter[State](), Counter[str]()
    first: Observation | None = None
    for view in _views(front_end, frames):
        observation = view.observation
        if T_map_sensor is not None and not states:
            tracker.set_pose(np.asarray(T_map_sensor) @ inverse(observation.T_base_sensor))
        estimate = tracker.observe(observation)
        tracker.look_for_rivals()
        states[estimate.state] += 1
        reasons[estimate.reason] += bool(estimate.reason)
        # A stamp has one pose: that of the first camera with a frame then.
        first = first if first and first.stamp == observation.stamp else observation
        if estimate.usable and estimate.T_map_base is not None:
            timed.append((first.stamp, estimate.T_map_base @ tracker.robot.mount(first)))
    return Localization(_trajectory(timed), states, +reasons, tracker.robot.calibrations())
