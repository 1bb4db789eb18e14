"""The mapper's map on its topics and in its files."""

import os
import time
from pathlib import Path
from typing import Any

from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from ndt_loc.errors import InputError
from ndt_loc.mapping.floor_plan import floor_plan
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.ndt.map import NdtMap
from ndt_loc.nodes import markers
from ndt_loc.nodes.conversions import cloud_message, grid_message, header, map_message
from ndt_loc.nodes.managed import LATCHED, ManagedNode
from ndt_loc.nodes.parameters import MapperNodeParameters
from ndt_loc_interfaces import msg

_MOST_ELLIPSOIDS = 6000


class MapFiles:
    def __init__(self, parameters: MapperNodeParameters) -> None:
        self.default = Path(parameters.map_file).expanduser() if parameters.map_file else None
        ros_home = Path(os.environ.get("ROS_HOME") or "~/.ros")
        fallback = self.default.parent if self.default else ros_home / "ndt_loc"
        self.folder = Path(parameters.map_folder or fallback).expanduser().resolve()

        # Where the map that is being made is kept. With no map_file, a new name loses nothing.
        name = time.strftime(f"map-%Y%m%d-%H%M%S-{os.getpid()}.ndt")
        self.own = self.default or self.folder / name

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

    def __init__(self, node: ManagedNode, frame_id: str, plan: FloorPlanParameters) -> None:
        self.map: NdtMap | None = None
        self._node, self._frame_id = node, frame_id
        self._ndt = node.advertise(msg.NdtMap, "ndt_map", LATCHED)
        self._ellipsoids = node.advertise(MarkerArray, "map_markers", LATCHED)
        self._cloud = node.advertise(PointCloud2, "map_cells", LATCHED)
        self._grid, self._plan = node.advertise(OccupancyGrid, "map", LATCHED), plan
        self._undrawn: list[object] = []

    def publish(self, ndt: NdtMap, at_once: bool = True) -> None:
        """A map that is soon outdated need not be sent while nobody listens."""
        self.map, self._header = ndt, header(self._node.get_clock().now().to_msg(), self._frame_id)
        self._undrawn = [self._ellipsoids, self._cloud, self._grid]
        if at_once or self._ndt.get_subscription_count():
            self._ndt.publish(map_message(ndt, self._header))
        else:
            self._undrawn.append(self._ndt)

    def draw(self) -> None:
        """Pictures are made only once somebody looks."""
        if self.map is not None and self._is_wanted(self._ndt):
            self._ndt.publish(map_message(self.map, self._header))
        if self.map is not None and self._is_wanted(self._grid):
            self._grid.publish(grid_message(floor_plan(self.map, self._plan), self._header))
        if self.map is not None and self._is_wanted(self._cloud):
            self._cloud.publish(cloud_message(self.map.cells.means, self._header))
        if self.map is not None and self._is_wanted(self._ellipsoids):
            self._ellipsoids.publish(markers.ellipsoids(self.map, self._header, _MOST_ELLIPSOIDS))

    def _is_wanted(self, publisher: Any) -> bool:
        wanted = publisher in self._undrawn and publisher.get_subscription_count() > 0
        if wanted:
            self._undrawn.remove(publisher)
        return wanted
