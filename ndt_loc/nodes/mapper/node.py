"""ndt_mapper: the only node that sees raw frames. It makes local maps and the map."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from ndt_loc.errors import InputError, one_line
from ndt_loc.io.ros_data.messages import seconds
from ndt_loc.mapping.frames.front_end import FrontEnd, View
from ndt_loc.mapping.frames.setup_check import is_on_a_robot
from ndt_loc.mapping.parameters import CalibrationParameters
from ndt_loc.motion.repeats import FROZEN
from ndt_loc.ndt.frame import Frame
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.nodes.common import markers
from ndt_loc.nodes.common.conversions import header, local_map_message, stamped_transform
from ndt_loc.nodes.common.health import OK, WARN
from ndt_loc.nodes.common.managed import ManagedNode, Status
from ndt_loc.nodes.common.meter import RateMeter
from ndt_loc.nodes.common.sensor_input import SILENT_AFTER, Reading, SensorInput
from ndt_loc.nodes.common.transforms import CorrectionBroadcaster
from ndt_loc.nodes.mapper.display import SEARCHING, MappingDisplay
from ndt_loc.nodes.mapper.drive import SAVING, MappingDrive, Rescued, save_copy
from ndt_loc.nodes.mapper.map_server import MapFiles, MapPublisher, usable_map
from ndt_loc.nodes.mapper.restart import HEARTBEAT
from ndt_loc.nodes.mapper.robot_poses import RobotPoses
from ndt_loc.nodes.mapper.scan_publisher import ScanPublisher
from ndt_loc.nodes.parameters import FrameParameters, InputParameters, MapperNodeParameters
from ndt_loc.precompile import load_kernels
from ndt_loc_interfaces.msg import LocalMap
from ndt_loc_interfaces.srv import LoadMap, SaveMap

_MOST_LIVE_ELLIPSOIDS = 600
_MAPPING_BACKLOG = 30  # frames that may wait, as a map needs them more than a prompt answer
_SOON_FOUND = 30  # frames
_REST = 4.0  # times as long as making the map took, before it is made again for its topics


class MapperNode(ManagedNode):
    """One worker owns the mapper and handles frames; another does files, maps and pictures."""

    def __init__(self, **options: Any) -> None:
        super().__init__("ndt_mapper", **options)

    def configure(self) -> None:
        self._own = MapperNodeParameters.pick(self.settings)
        self._release_files()  # of an attempt that failed
        self._files = MapFiles(self._own, self.own_file("running"))
        first_map = self._files.first_map(self._own.mapping)
        load_kernels("mapping" if self._own.mapping else "frames")
        self._cell_size = self.settings["cell_size"]
        self._front_end = self._new_front_end(self.settings)
        self._start(first_map, self._files.own)
        if self._files.resumed:
            self.warn(f"the last ndt_mapper was killed: this one goes on with {self._files.own}")

    def cleanup(self) -> None:
        self._release_files()
        del self._drive, self._loaded, self._front_end

    def destroy_node(self) -> None:
        self._release_files()
        super().destroy_node()

    def activate(self) -> None:
        inputs, frames = InputParameters.pick(self.settings), FrameParameters.pick(self.settings)
        backlog = _MAPPING_BACKLOG if self._own.mapping else 1
        self._frames, self._chores = self.new_worker(backlog=backlog), self.new_worker()
        self._used, self._seeing, self._latency = RateMeter(), RateMeter(), 0.0
        self._published_frames, self._rested_at, self._is_frozen = 0, 0.0, False
        self._latest: tuple[NdtMap, Header] | None = None
        self._local_maps = self.advertise(LocalMap, "local_map", 2)
        self._live_markers = self.advertise(MarkerArray, "local_map_markers", 1)
        self._odometry_tf = (
            self.advertise(TFMessage, "/tf", 100) if inputs.odometry == "none" else None
        )
        self._maps, self._scan = MapPublisher(self, frames.global_frame_id), ScanPublisher(self)
        self._robot = RobotPoses(self, inputs)
        self._serve_file(SaveMap, "save_map", self._save)
        self._serve_file(LoadMap, "load_map", self._open)
        self.every(0.5, lambda: self._chores.offer(self._draw))
        if self._own.mapping:
            self._correction = CorrectionBroadcaster(self, frames)
            self._display = MappingDisplay(self, lambda: str(self._files.own))
            self.every(
                self._own.map_publish_period, lambda: self._chores.post(self._publish_changes)
            )
            if self._own.autosave_period:
                self.every(self._own.autosave_period, lambda: self._chores.post(self._autosave))
        self._chores.post(self._publish_first_map)
        self._files.restart.write(self._files.own)
        self.every(HEARTBEAT, self._files.restart.touch)
        self._sensor = SensorInput(
            self, inputs, self._queue_frame, backlog, self._robot.newest_mount
        )

    def deactivate(self) -> None:
        self._files.restart.remove()
        if self._drive:
            self._drive.finish()
        self._maps.map = None

    def retune(self) -> None:
        if self.is_active:
            self._chores.post(self._maps.outdate_grid)

    def status(self) -> Status:
        problem = self._problem()
        if self._own.mapping and self._used.silence > SILENT_AFTER:
            self._display.show_silence()
        values = {
            "frame rate (Hz)": self._sensor.meter.rate,
            "odometry topic rate (Hz)": self._robot.meter.rate,
            "frames received": self._sensor.meter.total,
            "frames used": self._used.total,
            "frames dropped": self._frames.dropped,
            "latency (ms)": 1000 * self._latency,
            "map file": self._files.own if self._drive or self._loaded else "",
            "map cells": len(self._maps.map or ()),
        }
        return (
            WARN if problem else OK,
            problem or ("mapping" if self._own.mapping else "serving"),
            values,
        )

    def _release_files(self) -> None:
        if hasattr(self, "_files"):
            self._files.release()

    def _problem(self) -> str:
        if problem := self._sensor.silence_cause():
            if not self._sensor.is_expected_to_be_silent():
                self.warn(problem)
            return problem
        if robot := self._robot.clock_problem() or self._robot.source_problem():
            self.warn(robot)
        if not self._used.total or self._used.silence > SILENT_AFTER:
            return self.last_problem or "waiting for a frame"
        if self._is_frozen:
            return FROZEN
        if not self._seeing.total or self._seeing.silence > SILENT_AFTER:
            return "the frames show nothing within range"
        if (drive := self._drive) and drive.mapper.is_searching:
            problem = SEARCHING
            if drive.frames > _SOON_FOUND:
                self.warn(f"{problem}: {drive.path} may be of another place")
            return problem
        if not drive and self._loaded is None and not self._maps.has_another_server():
            return "there is no map to serve: set map_file, or call load_map"
        return robot

    def _queue_frame(self, decode: Callable[[], Reading]) -> None:
        arrived = time.monotonic()
        self._frames.offer(lambda: self._process(decode(), arrived))

    def _process(self, reading: Reading, arrived: float) -> None:
        head, stamp = reading.header, seconds(reading.header.stamp)
        T_odom_base = self._robot.odometry(stamp)
        mount = self._robot.mount(reading, stamp)
        frame = Frame(stamp, reading.data, T_odom_base, mount, head.frame_id)
        view, names = self._front_end.process(frame), self._robot.names
        observation = view.observation
        self._local_maps.publish(local_map_message(observation, head, names))
        if self._odometry_tf:
            transform = stamped_transform(observation.T_odom_base, head.stamp, *names)
            self._odometry_tf.publish(TFMessage(transforms=[transform]))
        self._latest, self._latency = (observation.view, head), time.monotonic() - arrived
        self._scan.offer(view, head.stamp, names.base)
        if self._drive:
            self._map_frame(self._drive, view, header(head.stamp, self.settings["global_frame_id"]))
        self._is_frozen = view.is_frozen
        if len(observation.view):
            self._seeing.tick()
        self._used.tick()

    def _map_frame(self, drive: MappingDrive, view: View, head: Header) -> None:
        if (T_map_odom := drive.add(view)) is None:
            self._correction.withdraw()
        else:
            self._correction.set(T_map_odom, self._robot.names.odom)
        pose = None if T_map_odom is None else T_map_odom @ view.observation.T_odom_base
        self._display.show_frame(drive.mapper, pose, head, is_on_a_robot(view.frame))

    def _new_front_end(self, settings: dict[str, Any]) -> FrontEnd:
        return FrontEnd(ViewParameters.pick(settings), self.warn)

    def _start(self, ndt: NdtMap | None, path: Path) -> None:
        """Call it between frames. A saved map brings its own cell size."""
        size, drive = self._cell_size if ndt is None else ndt.cell_size, None
        settings = {**self.settings, "cell_size": size}
        if self._own.mapping:
            drive = MappingDrive(self, settings, ndt, path, self._files)
        if size != self._cell_size:
            self._front_end = self._new_front_end(settings)
        self._front_end.calibration = CalibrationParameters.pick(settings).chosen_from(ndt)
        self._drive, self._loaded, self._cell_size = drive, ndt, size
        self._files.own, self._published_frames = drive.path if drive else path, 0
        self.health.clear(SAVING)
        news = [] if ndt is None else [f"loaded {len(ndt)} cells from {path}"]
        news += [f"mapping into {drive.path}"] if drive else []
        self.get_logger().info(one_line("; ".join(news)) or "started with no map")

    def _open(self, path: Path) -> str:
        """While mapping, the drive so far is saved, and the new map is continued in its file."""
        ndt = usable_map(path)

        def switch(ndt: NdtMap) -> NdtMap:
            if self._drive:
                try:
                    self._drive.finish()
                except Rescued as error:
                    self.report(error)
                else:
                    ndt = usable_map(path) if path.resolve() == self._drive.path.resolve() else ndt
            self._start(ndt, path)
            return ndt

        ndt = self._frames.submit(lambda: switch(ndt)).result()
        self._files.restart.write(self._files.own)
        self._maps.publish(ndt, self._files.own)
        sequel = f"; mapping goes on in {self._files.own}" if self._drive else ""
        return f"loaded {len(ndt)} cells from {path}{sequel}"

    def _current_map(self, afresh: bool = False, keep_graph: bool = True) -> NdtMap:
        if drive := self._drive:
            return self._frames.submit(lambda: drive.mapper.snapshot(afresh, keep_graph)).result()()
        if self._loaded is None:
            raise InputError("there is no map yet")
        return self._loaded

    def _publish_first_map(self) -> None:
        if self._drive and self._drive.frames:  # activated again
            self._publish_changes()
        elif self._loaded is not None:
            self._maps.publish(self._loaded, self._files.own)

    def _publish_changes(self) -> None:
        frames, began = self._drive.frames if self._drive else 0, time.monotonic()
        if frames != self._published_frames and began >= self._rested_at:
            with self.health.watch("making the map"):
                ndt = self._current_map(keep_graph=False)
            if len(ndt) and ndt is not self._maps.map:
                self._maps.publish(ndt, self._files.own, at_once=False)
            self._published_frames = frames
            self._rested_at = began + (1 + _REST) * (time.monotonic() - began)

    def _autosave(self) -> None:
        if self._drive:
            self._drive.autosave(self._current_map)

    def _save(self, path: Path) -> str:
        if len(ndt := self._current_map(afresh=True)) == 0:
            raise InputError("there is no map yet")
        message = self._drive.save(ndt, path) if self._drive else save_copy(ndt, path)
        self.get_logger().info(message)
        return message

    def _draw(self) -> None:
        self._maps.draw()
        if self._drive:
            self._display.show_drive(self._drive.mapper)
        latest, self._latest = self._latest, None
        if latest and self._live_markers.get_subscription_count():
            self._live_markers.publish(
                markers.ellipsoids(*latest, _MOST_LIVE_ELLIPSOIDS, (1, 0.5, 0.1))
            )

    def _serve_file(self, kind: Any, name: str, action: Callable[[Path], str]) -> None:
        def fill(request: Any, response: Any) -> None:
            response.message, response.success = action(self._files.path(request.name)), True

        self.serve(kind, name, self._chores, fill, "message")
