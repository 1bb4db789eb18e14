"""A map with all that localization derives from it, worked out once."""

from functools import cached_property

from ndt_loc.errors import InputError
from ndt_loc.localization.landmarks import Landmarks
from ndt_loc.ndt.map import NdtMap


class PreparedMap:
    def __init__(self, ndt: NdtMap) -> None:
        if len(ndt.surfaces.means) == 0:
            raise InputError(
                f"the map has no cell with enough points: is {ndt.cell_size:g} m too small a cell?"
            )
        self.ndt = ndt

    @cached_property
    def landmarks(self) -> Landmarks:
        return Landmarks(self.ndt)

    def prepare(self, searchable: bool) -> "PreparedMap":
        """Do now what would otherwise hold up the first frame."""
        _ = self.landmarks, self.ndt.target, self.ndt.coarsen(2 * self.ndt.cell_size).target
        self.ndt.surfaces_near(self.ndt.cells.means[0], 0.0)
        return self
