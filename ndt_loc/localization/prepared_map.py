"""A map with all that localization derives from it, worked out once."""

from functools import cached_property

from ndt_loc.alignment.field import Field, field_of
from ndt_loc.errors import InputError
from ndt_loc.features.iron import Features, default_layout, describe
from ndt_loc.localization.search.fragments import Fragments
from ndt_loc.localization.search.storeys import Storeys
from ndt_loc.localization.tracking.landmarks import Landmarks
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
    def field(self) -> Field:
        return field_of(self.ndt, self.features)

    @cached_property
    def landmarks(self) -> Landmarks:
        return Landmarks(self.features, self.ndt.cell_size)

    @cached_property
    def fragments(self) -> Fragments:
        return Fragments(self.ndt, self.features)

    @cached_property
    def storeys(self) -> Storeys:
        return Storeys(self.ndt)

    def prepare(self, searchable: bool) -> "PreparedMap":
        """Do now what would otherwise hold up the first frame."""
        _ = self.field, self.landmarks, self.ndt.target, self.storeys
        self.ndt.surfaces_near(self.ndt.cells.means[0], 0.0)
        if searchable:
            _ = self.storeys.searches
            self.fragments.shortlist(self.features.most_salient(1), 1)
        return self
