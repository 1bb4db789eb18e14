"""What the two localizer nodes share: they hear the map and the local maps."""

from typing import Any

from ndt_loc.io.ros_data.transform_tree import frame_name
from ndt_loc.memory import release_free_memory
from ndt_loc.ndt.map import NdtMap
from ndt_loc.nodes.common.conversions import map_of
from ndt_loc.nodes.common.health import WARN
from ndt_loc.nodes.common.managed import LATCHED, ManagedNode
from ndt_loc.nodes.common.meter import RateMeter
from ndt_loc.nodes.common.sensor_input import SILENT_AFTER
from ndt_loc_interfaces import msg


class LocalizerNode(ManagedNode):
    """`local_map` is subscribed to only once a map is ready, which a player can wait for."""

    map_name = ""  # of the file that the map in use is from

    def prepare(self, ndt: NdtMap) -> Any:
        """The slow work on a new map. It runs beside the main worker, which keeps the old one."""
        raise NotImplementedError

    def adopt(self, prepared: Any) -> None:
        """Runs on the main worker."""
        raise NotImplementedError

    def receive(self, message: msg.LocalMap) -> None:
        raise NotImplementedError

    def listen(self) -> None:
        self.worker, self._preparer = self.new_worker(), self.new_worker()
        self.local_maps = RateMeter()
        self.map_frame = self.map_name = ""
        self._listening = False
        self.subscribe(msg.NdtMap, "ndt_map", self._receive_map, LATCHED)

    def missing_input(self) -> str:
        """Empty if there is a map and local maps arrive."""
        if not self._listening:
            problem = f"waiting for a map on {self.resolve_topic_name('ndt_map')}"
        elif self.local_maps.silence > SILENT_AFTER:
            problem = f"nothing arrives on {self.resolve_topic_name('local_map')}: see ndt_mapper"
        else:
            return ""
        if self.local_maps.silence > SILENT_AFTER and not self.clock_stands_still:
            self.warn(problem)
        return problem

    def _receive_map(self, message: msg.NdtMap) -> None:
        def take() -> None:
            with self.health.watch("taking the new map", WARN):
                prepared = self.prepare(ndt := map_of(message))
            self.get_logger().info(f"using a map of {len(ndt)} cells")
            self.map_frame = frame_name(message.header.frame_id)
            self.map_name = ndt.survey.name
            self.worker.post(lambda: self.adopt(prepared))
            self.worker.post(lambda: self.executor.create_task(self._listen_to_local_maps))
            self.worker.post(release_free_memory)  # the old map's, and what preparing left

        self._preparer.offer(take)

    def _listen_to_local_maps(self) -> None:
        if self.is_active and not self._listening:
            self._listening, self.local_maps = True, RateMeter()
            self.subscribe(msg.LocalMap, "local_map", self._receive_local_map, 2)

    def _receive_local_map(self, message: msg.LocalMap) -> None:
        self.local_maps.tick()
        self.receive(message)
