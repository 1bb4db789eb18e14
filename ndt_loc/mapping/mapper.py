"""Mapping along the odometry."""

from dataclasses import dataclass

from ndt_loc.geometry.types import Array
from ndt_loc.mapping.builder import MapBuilder
from ndt_loc.ndt.frame import Observation
from ndt_loc.ndt.map import NdtMap
from ndt_loc.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class MapperParameters(Parameters):
    pass


class Mapper:
    def __init__(
        self,
        cell_size: float,
        parameters: MapperParameters,
        start: NdtMap | None = None,
        background: bool = False,
    ) -> None:
        self._builder = MapBuilder(cell_size, start)
        self._poses: list[tuple[float, Array]] = []

    def add(self, fine: NdtMap, observation: Observation) -> Array | None:
        self._poses.append((observation.stamp, observation.T_odom_base @ observation.T_base_sensor))
        self._builder.add_view(fine, self._poses[-1][1])
        return observation.T_odom_base

    def finish(self) -> None:
        pass

    def sensor_poses(self) -> list[tuple[float, Array]]:
        return self._poses

    def map(self) -> NdtMap:
        return self._builder.map()
