"""A live mapping drive, and the files that keep it."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ndt_loc.errors import InputError, one_line
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.frames.front_end import View
from ndt_loc.mapping.mapper import Mapper
from ndt_loc.mapping.parameters import MapperParameters
from ndt_loc.ndt.map import NdtMap, encode_map
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.nodes.common.health import WARN
from ndt_loc.nodes.common.managed import ManagedNode
from ndt_loc.nodes.mapper.map_server import MapFiles
from ndt_loc.storage.atomic import PREVIOUS, unused_name, write_atomically
from ndt_loc.storage.claim import Claim
from ndt_loc.storage.rescue import rescue

SAVING, _COPYING, _CONTINUING = "saving the map", "saving a copy", "continuing the map"


class Rescued(InputError):
    """The map is not in its file, but it is safe in another."""


class MappingDrive:
    """`add` runs on the frames' thread, and the rest on another, one at a time."""

    def __init__(
        self,
        node: ManagedNode,
        settings: dict[str, Any],
        start: NdtMap | None,
        path: Path,
        files: MapFiles,
    ) -> None:
        groups = ViewParameters.pick(settings), MapperParameters.pick(settings)
        self.mapper = Mapper(*groups, start, background=True)
        if Path(path.stem).suffix == f".{PREVIOUS}":  # the next save of its heir would replace it
            path = unused_name(path.with_stem(Path(path.stem).stem), "restored")
        files.claim(path)
        self.path, self.frames = path, 0
        self._node, self._start, self._files = node, start, files
        self._saved_frames = self._finished_frames = 0
        self._has_written = self._is_in_file = False
        self._unplaced_file: Path | None = None
        self._rescued_file: Path | None = None
        for job in (_COPYING, _CONTINUING):
            node.health.clear(job)

    def add(self, view: View) -> Array | None:
        """Returns T_map_odom, once the robot is found in the map that it continues."""
        try:
            T_map_odom = self.mapper.add(view)
        except Exception as error:  # a keyframe is missing from the map from now on
            self._node.health.fail("mapping a frame", error, WARN)
            raise
        finally:
            self.frames += 1
        if T_map_odom is not None:
            self._node.health.clear(_CONTINUING)
        return T_map_odom

    def autosave(self, current_map: Callable[[], NdtMap]) -> None:
        if (frames := self.frames) != self._saved_frames:
            with self._node.health.watch(SAVING):
                self._keep(current_map())
                self._keep_unplaced()
            self._saved_frames = frames

    def save(self, ndt: NdtMap, path: Path) -> str:
        """On request. Returns what to tell the caller."""
        if path.resolve() == self.path.resolve():
            with self._node.health.watch(SAVING):
                lines = [saved_line(ndt, path, self._keep(ndt))]
        else:
            lines = [self._save_copy(ndt, path)]
        if not self.mapper.has_joined:
            lines.append("this drive is not in it: the robot has not been found in the map yet")
        return "\n".join([*lines, *self.mapper.summary().lines(ndt)])

    def finish(self) -> None:
        """Refine and save, while no frames are added. More may follow."""
        if self.frames == self._finished_frames:
            return
        with suppress(InputError, OSError):  # first, since refining may be cut short
            self.autosave(lambda: self.mapper.snapshot(afresh=False)())
        with self._node.health.watch(SAVING):
            self.mapper.finish()  # its last keyframes may yet place the drive
            ndt = self.mapper.snapshot()()
            self._keep(ndt)
            self._keep_unplaced()
            if not self.mapper.has_joined:
                self._report_unplaced()
            elif len(ndt):
                self._node.health.clear(_CONTINUING)
                lines = [saved_line(ndt, self.path), *self.mapper.summary().lines(ndt)]
                self._node.get_logger().info("\n".join(lines))
            else:
                self._node.warn(f"no frame showed anything, so {self.path} was not written")
        self._saved_frames = self._finished_frames = self.frames

    def _save_copy(self, ndt: NdtMap, path: Path) -> str:
        try:
            line = save_copy(ndt, path)
        except OSError as error:  # the disk's fault, where an InputError is the caller's
            failure = self._after_rescue(error, path, encode_map(ndt))
            self._node.health.fail(_COPYING, failure)
            raise failure from error
        self._node.health.clear(_COPYING)
        return line

    def _keep(self, ndt: NdtMap) -> Path | None:
        # The map that was loaded is written only to take back a drive that joined a look-alike.
        if len(ndt) == 0 or (ndt is self._start and not self._has_written and self.path.exists()):
            return None
        kept = self._write(self.path, encode_map(ndt))
        self._has_written, self._is_in_file = True, ndt is not self._start
        self._node.health.clear(_COPYING)
        if kept:
            self._node.get_logger().info(
                one_line(f"the last version of {self.path} is kept as {kept}")
            )
        return kept

    def _keep_unplaced(self) -> None:
        """While the map's file does not hold the drive, a file of its own does."""
        if self._start is None:
            return
        if self._is_in_file and self._unplaced_file:
            self._unplaced_file.unlink(missing_ok=True)
            self._unplaced_file = None
        elif not self._is_in_file and (ndt := self.mapper.drive_alone()) is not None:
            self._unplaced_file = self._unplaced_file or unused_name(self.path, "unplaced")
            self._write(self._unplaced_file, encode_map(ndt))

    def _report_unplaced(self) -> None:
        problem = f"the robot was never found in {self.path}, so nothing was added to it"
        if self._unplaced_file:
            problem += f"; the drive is kept as a map of its own in {self._unplaced_file}"
            self._node.health.fail(_CONTINUING, InputError(problem))
        self._node.warn(problem)

    def _write(self, path: Path, data: bytes) -> Path | None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            return self._files.drafts.write(path, data)
        except (InputError, OSError) as error:
            raise self._after_rescue(error, path, data) from error

    def _after_rescue(self, error: Exception, path: Path, data: bytes) -> InputError:
        if elsewhere := self._write_elsewhere(path, data):
            return Rescued(f"{error}; the map is in {elsewhere} instead")
        return InputError(f"{error}; make room, or call save_map with another name")

    def _write_elsewhere(self, path: Path, data: bytes) -> Path | None:
        write = partial(self._files.drafts.write, data=data)
        if self._rescued_file:
            with suppress(InputError, OSError):
                write(self._rescued_file)
                return self._rescued_file
        self._rescued_file = rescue(write, path, [self._files.folder])
        return self._rescued_file


def save_copy(ndt: NdtMap, path: Path) -> str:
    path.parent.mkdir(parents=True, exist_ok=True)
    with Claim(path):
        return saved_line(ndt, path, write_atomically(path, encode_map(ndt)))


def saved_line(ndt: NdtMap, path: Path, kept: Path | None = None) -> str:
    sequel = f"; its last version is {kept}" if kept else ""
    return one_line(f"saved {len(ndt)} cells to {path}{sequel}")
