"""ndt_mapper: the only node that sees raw frames. It makes local maps and the map."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from ndt_loc.errors import InputError
from ndt_loc.evaluation.warm_up import warm_up_mapping
from ndt_loc.io.atomic import check_writable
from ndt_loc.io.messages import seconds
from ndt_loc.mapping.front_end import FrontEnd
from ndt_loc.mapping.mapper import Mapper
from ndt_loc.mapping.parameters import CalibrationParameters, FloorPlanParameters, MapperParameters
from ndt_loc.ndt.frame import Frame
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.nodes import markers
from ndt_loc.nodes.conversions import local_map_message, stamped_transform
from ndt_loc.nodes.managed import OK, WARN, ManagedNode, Status
from ndt_loc.nodes.map_server import MapFiles, MapPublisher
from ndt_loc.nodes.meter import RateMeter
from ndt_loc.nodes.parameters import FrameParameters, InputParameters, MapperNodeParameters
from ndt_loc.nodes.robot_poses import RobotPoses
from ndt_loc.nodes.sensor_input import SILENT_AFTER, Reading, SensorInput
from ndt_loc.nodes.transforms import CorrectionBroadcaster
from ndt_loc_interfaces.msg import LocalMap
from ndt_loc_interfaces.srv import LoadMap, SaveMap

_MOST_LIVE_ELLIPSOIDS = 600
_MAPPING_BACKLOG = 30  # frames that may wait, as a map needs them more than a prompt answer
_REST = 4.0  # times as long as making the map took, before it is made again for its topics


class MapperNode(ManagedNode):
    """One worker owns the mapper and handles frames; another does files, maps and pictures."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ndt_mapper", **options)

    def configure(self) -> None:
        self._own = MapperNodeParameters.pick(self.settings)
        self._files = MapFiles(self._own)
        if self._own.mapping and self._files.default:
            check_writable(self._files.default)
        elif self._files.default and not self._files.default.is_file():
            raise InputError(f"map_file {self._files.default} does not exist")
        self._front_end, self._cell_size = (
            self._new_front_end(self.settings),
            self.settings["cell_size"],
        )
        self._mapper: Mapper | None = None
        self._unsaved = self._unpublished = self._unrefined = False
        self._rested_at = 0.0
        warm_up_mapping(self._own.mapping)

    def activate(self) -> None:
        inputs, frames = InputParameters.pick(self.settings), FrameParameters.pick(self.settings)
        backlog = _MAPPING_BACKLOG if self._own.mapping else 1
        self._frames, self._chores = self.new_worker(backlog=backlog), self.new_worker()
        self._used, self._latency = RateMeter(), 0.0
        self._latest: tuple[NdtMap, Header] | None = None
        self._local_maps = self.advertise(LocalMap, "local_map", 2)
        self._live_markers = self.advertise(MarkerArray, "local_map_markers", 1)
        self._odometry_tf = (
            self.advertise(TFMessage, "/tf", 100) if inputs.odometry == "none" else None
        )
        self._maps = MapPublisher(
            self, frames.global_frame_id, FloorPlanParameters.pick(self.settings)
        )
        self._robot = RobotPoses(self, inputs)
        self._serve_file(SaveMap, "save_map", self._save)
        self._serve_file(LoadMap, "load_map", self._open)
        self.every(0.5, lambda: self._chores.offer(self._draw))
        if self._own.mapping:
            self._correction = CorrectionBroadcaster(self, frames)
            self.every(
                self._own.map_publish_period, lambda: self._chores.post(self._publish_changes)
            )
            if self._own.autosave_period:
                self.every(self._own.autosave_period, lambda: self._chores.post(self._autosave))
        self._chores.post(self._open_first_map)
        self._sensor = SensorInput(self, inputs, self._queue_frame, backlog)

    def deactivate(self) -> None:
        mapper, path = self._mapper, self._files.own
        if mapper and mapper.is_searching:
            self.warn(f"the robot was never found in {path}, so nothing was added to it")
        if not (mapper and self._unrefined and not mapper.is_searching):
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        if self._unsaved:  # first, since refining a large map takes a while, and may be cut short
            mapper.snapshot(afresh=False)().save(path)
        mapper.finish()
        (ndt := mapper.snapshot()()).save(path)
        self._unsaved = self._unrefined = False
        self.get_logger().info("\n".join([f"saved {path}", *mapper.summary().lines(ndt)]))

    def status(self) -> Status:
        problem = self._sensor.silence_cause()
        if problem:
            self.warn(problem)
        elif self._mapper and self._mapper.is_searching:
            problem = "looking for the robot in the saved map, before adding to it"
        elif self._used.silence > SILENT_AFTER:
            problem = self.last_problem
        values = {
            "frame rate (Hz)": self._sensor.meter.rate,
            "odometry topic rate (Hz)": self._robot.meter.rate,
            "frames received": self._sensor.meter.total,
            "frames used": self._used.total,
            "frames dropped": self._frames.dropped,
            "latency (ms)": 1000 * self._latency,
            "map cells": len(self._maps.map or ()),
        }
        return (
            WARN if problem else OK,
            problem or ("mapping" if self._own.mapping else "serving"),
            values,
        )

    def _queue_frame(self, decode: Callable[[], Reading]) -> None:
        arrived = time.monotonic()
        self._frames.offer(lambda: self._process(decode(), arrived))

    def _process(self, reading: Reading, arrived: float) -> None:
        head, stamp = reading.header, seconds(reading.header.stamp)
        T_odom_base = self._robot.odometry(stamp)
        frame = Frame(stamp, reading.data, T_odom_base, self._robot.mount(reading, stamp))
        view, names = self._front_end.process(frame), self._robot.names
        observation = view.observation
        self._local_maps.publish(local_map_message(observation, head, names))
        if self._odometry_tf:
            transform = stamped_transform(observation.T_odom_base, head.stamp, *names)
            self._odometry_tf.publish(TFMessage(transforms=[transform]))
        self._latest, self._latency = (observation.view, head), time.monotonic() - arrived
        if self._mapper and (T_map_odom := self._mapper.add(view)) is not None:
            self._correction.set(T_map_odom, names.odom)
            self._unsaved = self._unpublished = self._unrefined = True
        self._used.tick()

    def _open_first_map(self) -> None:
        path = self._files.default
        if self._mapper:  # activated again
            self._unpublished = True
        elif path and path.exists():
            self._open(path)
        elif self._own.mapping:
            self._start(None)

    def _new_front_end(self, settings: dict[str, Any]) -> FrontEnd:
        return FrontEnd(ViewParameters.pick(settings), self.warn)

    def _start(self, ndt: NdtMap | None) -> None:
        """A saved map brings its own cell size."""
        size, mapper = self._cell_size if ndt is None else ndt.cell_size, None
        settings = {**self.settings, "cell_size": size}
        if self._own.mapping:
            groups = ViewParameters.pick(settings), MapperParameters.pick(settings)
            mapper = Mapper(*groups, ndt, background=True)

        def switch() -> None:
            if size != self._cell_size:
                self._front_end = self._new_front_end(settings)
            self._front_end.calibration = CalibrationParameters.pick(settings).chosen_from(ndt)
            self._mapper, self._cell_size = mapper, size
            self._unsaved = self._unrefined = False

        self._frames.submit(switch).result()

    def _open(self, path: Path) -> str:
        """While mapping, the work so far is saved, and the new map is continued in its file."""
        self._autosave()
        ndt = NdtMap.load(path)
        if len(ndt.surfaces.means) == 0:
            raise InputError(f"{path} has no cell with enough points")
        self._start(ndt)
        self._files.own = path
        self._maps.publish(ndt)
        return f"loaded {len(ndt)} cells from {path}"

    def _current_map(self, afresh: bool) -> NdtMap:
        mapper = self._mapper
        ndt = (
            self._frames.submit(lambda: mapper.snapshot(afresh)).result()()
            if mapper
            else self._maps.map
        )
        if ndt is None or len(ndt) == 0:
            raise InputError("there is no map yet")
        return ndt

    def _publish_changes(self) -> None:
        if self._unpublished and (began := time.monotonic()) >= self._rested_at:
            self._unpublished = False
            self._maps.publish(self._current_map(afresh=False), at_once=False)
            self._rested_at = began + (1 + _REST) * (time.monotonic() - began)

    def _autosave(self) -> None:
        if self._unsaved:
            self._save(self._files.own, afresh=False)

    def _save(self, path: Path, afresh: bool = True) -> str:
        was_unsaved, self._unsaved = (
            self._unsaved,
            self._unsaved and path != self._files.own,
        )
        try:
            ndt = self._current_map(afresh)
            path.parent.mkdir(parents=True, exist_ok=True)
            ndt.save(path)
        except Exception:
            self._unsaved = was_unsaved or self._unsaved
            raise
        summary = self._mapper.summary().lines(ndt) if self._mapper and afresh else ()
        return "\n".join([f"saved {len(ndt)} cells to {path}", *summary])

    def _draw(self) -> None:
        self._maps.draw()
        latest, self._latest = self._latest, None
        if latest and self._live_markers.get_subscription_count():
            self._live_markers.publish(
                markers.ellipsoids(*latest, _MOST_LIVE_ELLIPSOIDS, (1, 0.5, 0.1))
            )

    def _serve_file(self, kind: Any, name: str, action: Callable[[Path], str]) -> None:
        def fill(request: Any, response: Any) -> None:
            response.message, response.success = action(self._files.path(request.name)), True

        self.serve(kind, name, self._chores, fill, "message")
