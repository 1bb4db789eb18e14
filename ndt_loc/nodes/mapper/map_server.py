"""The mapper's map on its topics and in its files."""

import os
import time
from pathlib import Path
from typing import Any

from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from ndt_loc.errors import InputError
from ndt_loc.mapping.assembly.floor_plan import floor_plan
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.ndt.map import NdtMap
from ndt_loc.nodes.common import markers
from ndt_loc.nodes.common.conversions import cloud_message, grid_message, header, map_message
from ndt_loc.nodes.common.health import WARN
from ndt_loc.nodes.common.managed import LATCHED, ManagedNode
from ndt_loc.nodes.mapper.restart import RestartNote
from ndt_loc.nodes.parameters import MapperNodeParameters
from ndt_loc.storage.atomic import Drafts, check_writable
from ndt_loc.storage.claim import Claim
from ndt_loc.storage.file_kinds import Kind
from ndt_loc.storage.rescue import home_folder
from ndt_loc_interfaces import msg

_MOST_ELLIPSOIDS = 6000


def usable_map(path: Path) -> NdtMap:
    ndt = NdtMap.load(path)
    if len(ndt.surfaces.means) == 0:
        raise InputError(f"{path} has no cell with enough points")
    return ndt


class MapFiles:
    def __init__(self, parameters: MapperNodeParameters, note_file: Path) -> None:
        self.default = Path(parameters.map_file).expanduser() if parameters.map_file else None
        fallback = self.default.parent if self.default else home_folder()
        self.folder = Path(parameters.map_folder or fallback).expanduser().resolve()

        # Where the map that is being made is kept. With no map_file, a new name loses nothing.
        name = time.strftime(f"map-%Y%m%d-%H%M%S-{os.getpid()}.ndt")
        self.restart = RestartNote(note_file, parameters)
        self.resumed = self.restart.map_in_use()
        self.own = self.resumed or self.default or self.folder / name
        self.drafts = Drafts()
        self._claim: Claim | None = None

    def first_map(self, mapping: bool) -> NdtMap | None:
        """What its own file holds. Whatever would later stop a drive being saved is raised now."""
        if mapping:
            if not self.default:
                self.folder.mkdir(parents=True, exist_ok=True)
            self.claim(self.own)
        ndt = usable_map(self.own) if self.own.is_file() else None
        if mapping:
            check_writable(self.own, Kind.MAP)
        elif self.default and ndt is None:
            raise InputError(f"map_file {self.own} does not exist")
        return ndt

    def claim(self, path: Path) -> None:
        """Become the one mapper that writes this file, and let go of the last."""
        if not (last := self._claim) or last.path != path.resolve():
            self._claim = Claim(path)
            if last:
                last.release()

    def release(self) -> None:
        self.restart.release()
        if self._claim:
            self._claim.release()

    def path(self, name: str) -> Path:
        """A remote caller reaches .ndt files in the map folder, and nothing else."""
        if not name:
            return self.own
        if "\0" in name:
            raise InputError("the map's name holds a NUL character")
        path = (self.folder / (name if name.endswith(".ndt") else f"{name}.ndt")).resolve()
        if not path.is_relative_to(self.folder):
            raise InputError(f"{name} is outside the map folder {self.folder}")
        return path


class MapPublisher:
    """Call its methods from one thread."""

    def __init__(self, node: ManagedNode, frame_id: str) -> None:
        self.map: NdtMap | None = None
        self._node, self._frame_id = node, frame_id
        self._ndt = node.advertise(msg.NdtMap, "ndt_map", LATCHED)
        self._ellipsoids = node.advertise(MarkerArray, "map_markers", LATCHED)
        self._cloud = node.advertise(PointCloud2, "map_cells", LATCHED)
        self._grid = node.settings["publish_grid"] and node.advertise(OccupancyGrid, "map", LATCHED)
        self._undrawn: list[object] = []

    def publish(self, ndt: NdtMap, file: Path, at_once: bool = True) -> None:
        """A map that is soon outdated need not be sent while nobody listens."""
        self.map, self._header = ndt, header(self._node.get_clock().now().to_msg(), self._frame_id)
        self._name = str(file)
        self._undrawn = [self._ellipsoids, self._cloud, self._grid]
        if at_once or self._ndt.get_subscription_count():
            self._send(ndt)
        else:
            self._undrawn.append(self._ndt)

    def draw(self) -> None:
        """Pictures are made only once somebody looks."""
        if self.map is not None and self._is_wanted(self._ndt):
            self._send(self.map)
        if self.map is not None and self._is_wanted(self._grid):
            with self._node.health.watch("making the 2D grid", WARN):
                plan = floor_plan(self.map, FloorPlanParameters.pick(self._node.settings))
                self._grid.publish(grid_message(plan, self._header))
        if self.map is not None and self._is_wanted(self._cloud):
            self._cloud.publish(cloud_message(self.map.cells.means, self._header))
        if self.map is not None and self._is_wanted(self._ellipsoids):
            self._ellipsoids.publish(markers.ellipsoids(self.map, self._header, _MOST_ELLIPSOIDS))

    def outdate_grid(self) -> None:
        self._undrawn = [*{*self._undrawn, self._grid}]

    def has_another_server(self) -> bool:
        return bool(self._node.count_publishers(self._ndt.topic_name) > 1)

    def _send(self, ndt: NdtMap) -> None:
        with self._node.health.watch("publishing the map"):
            self._ndt.publish(map_message(ndt, self._header, self._name))

    def _is_wanted(self, publisher: Any) -> bool:
        wanted = (
            bool(publisher)
            and publisher in self._undrawn
            and publisher.get_subscription_count() > 0
        )
        if wanted:
            self._undrawn.remove(publisher)
        return wanted
