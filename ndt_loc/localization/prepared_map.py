"""A map with all that localization derives from it, worked out once."""

from functools import cached_property

from ndt_loc.errors import InputError
from ndt_loc.features.iron import Features, default_layout, describe
from ndt_loc.localization.fragments import Fragments
from ndt_loc.localization.landmarks import Landmarks
from ndt_loc.localization.level_search import LevelSearch
from ndt_loc.ndt.map import NdtMap


class PreparedMap:
    def __init__(self, ndt: NdtMap) -> None:
        if len(ndt.surfaces.means) == 0:
            raise InputError(
                f"the map has no cell with enough points: is {ndt.cell_size:g} m too small a cell?"
            )
        self.ndt = ndt

    @cached_property
    def features(self) -> Features:
        return describe(self.ndt.surfaces, default_layout(self.ndt.cell_size))

    @cached_property
    def landmarks(self) -> Landmarks:
        return Landmarks(self.features, self.ndt.cell_size)

    @cached_property
    def fragments(self) -> Fragments:
        return Fragments(self.ndt, self.features)

    @cached_property
    def level_search(self) -> LevelSearch | None:
        try:
            return LevelSearch(self.ndt)
        except InputError:  # no floor, or too large: descriptors alone must do
            return None

    def prepare(self, searchable: bool, level: bool = False) -> "PreparedMap":
        """Do now what would otherwise hold up the first frame."""
        _ = self.landmarks, self.ndt.target, self.ndt.coarsen(2 * self.ndt.cell_size).target
        self.ndt.surfaces_near(self.ndt.cells.means[0], 0.0)
        if level:
            _ = self.level_search
        if searchable:
            self.fragments.shortlist(self.features.most_salient(1), 1)
        return self
