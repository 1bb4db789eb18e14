"""The mapper's parameters."""

from dataclasses import dataclass

from ndt_loc.parameters import Parameters, parameter


@dataclass(frozen=True, kw_only=True)
class MapperParameters(Parameters):
    close_loops: bool = parameter(True, "Correct the map when a place is seen again.")
