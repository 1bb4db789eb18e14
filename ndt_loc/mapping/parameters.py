"""The mapper's parameters."""

from dataclasses import dataclass

from ndt_loc.parameters import Parameters, parameter


@dataclass(frozen=True, kw_only=True)
class MapperParameters(Parameters):
    close_loops: bool = parameter(True, "Correct the map when a place is seen again.")


@dataclass(frozen=True, kw_only=True)
class FloorPlanParameters(Parameters):
    min_obstacle_height: float = parameter(
        0.1, "In the 2D grid, what is lower than this is floor.", "m", (0.001, 100), lidar=0.4
    )
    max_obstacle_height: float = parameter(
        1.5, "In the 2D grid, the robot passes under what is higher.", "m", (0.001, 1000), lidar=2.5
    )
