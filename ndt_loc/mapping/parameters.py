"""The mapper's parameters."""

from dataclasses import dataclass

from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.map import NdtMap
from ndt_loc.parameters import Parameters, parameter


@dataclass(frozen=True, kw_only=True)
class MapperParameters(Parameters):
    close_loops: bool = parameter(True, "Correct the map when a place is seen again.")
    recognize_places: bool = parameter(
        True, "Also find loops far from where the drift has put them, and rejoin a broken drive."
    )


@dataclass(frozen=True, kw_only=True)
class CalibrationParameters(Parameters):
    use_calibration: bool = parameter(
        True,
        "Correct this robot as the map's drive measured it, if the stated mount is the same.",
    )

    def chosen_from(self, ndt: NdtMap | None) -> Calibration | None:
        return ndt.survey.calibration if ndt is not None and self.use_calibration else None


@dataclass(frozen=True, kw_only=True)
class FloorPlanParameters(Parameters):
    grid_resolution: float = parameter(
        0.0, "Pixel of the 2D grid. 0 is half a cell, and at least 5 cm.", "m", (0, 100)
    )
    min_obstacle_height: float = parameter(
        0.1,
        "In the 2D grid and the scan, what is lower than this is floor.",
        "m",
        (0.001, 100),
        lidar=0.4,
    )
    max_obstacle_height: float = parameter(
        1.5, "There too: the robot passes under what is higher.", "m", (0.001, 1000), lidar=2.5
    )
