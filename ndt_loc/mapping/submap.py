"""Short stretches of a drive as rigid maps, and the whole map from them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.blocks import bounding_ball
from ndt_loc.geometry.transforms import inverse, pose_distance, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.builder import MOST_TRUST, MapBuilder
from ndt_loc.ndt.cells import Cells, concatenate
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.sight import Sight

_SPAN = (20.0, 1.6)  # cell sizes or radians from its origin at which a submap ends
_NEW_VIEW = (0.4, 0.04, 0.2)  # cell sizes, radians or seconds after which a view is added
_NEW_WITNESS = (4.0, 0.35)
_MOST_WITNESSES = 8
_WITNESS_WEIGHT = 2  # of trust: a witness stands for the views around it


class Witness(NamedTuple):
    """A view that is kept, so that it can clear other submaps once their poses are settled."""

    means: Array  # in the sensor's frame
    T_submap_sensor: Array

    def sight(self, cell_size: float) -> Sight:
        return Sight(self.means, np.zeros(3), cell_size)


@dataclass(frozen=True, eq=False)
class Submap:
    fine: NdtMap  # with half-size cells, so that it can be placed anywhere without blurring
    trust: Array  # of each of those
    witnesses: tuple[Witness, ...]
    cell_size: float

    @property
    def coarse(self) -> NdtMap:
        return self.fine.coarsen(self.cell_size)

    @cached_property
    def ball(self) -> tuple[Array, float]:
        return bounding_ball(self.fine.cells.means)

    def cleared_by(self, other: "Submap", T_other_self: Array) -> "Submap":
        """Without the cells that the other's views saw through."""
        trust, means = self.trust.copy(), self.fine.cells.means
        for witness in other.witnesses:
            T = inverse(witness.T_submap_sensor) @ T_other_self
            trust[witness.sight(self.cell_size).is_free(means, T)] -= _WITNESS_WEIGHT
        kept = np.flatnonzero(trust > 0)
        return (
            self
            if len(kept) == len(trust)
            else self._with(self.fine.cells.take(kept), self.trust[kept])
        )

    def extended(self, cells: Cells, trust: Array) -> "Submap":
        return self._with(
            concatenate([self.fine.cells, cells]), np.concatenate([self.trust, trust])
        )

    def _with(self, cells: Cells, trust: Array) -> "Submap":
        fine = NdtMap(cells, self.fine.cell_size, free_space=self.fine.free_space)
        return replace(self, fine=fine, trust=trust)


def submap_of(ndt: NdtMap) -> Submap:
    """A saved map, to be continued."""
    return Submap(ndt, np.full(len(ndt), MOST_TRUST, np.int8), (), ndt.cell_size)


class OpenSubmap:
    """The one that takes views. Poses are in the frame of NDT odometry."""

    def __init__(self, origin: Array, cell_size: float) -> None:
        self.origin, self._cell_size = origin, cell_size
        self._builder = MapBuilder(cell_size / 2, free_voxel_size=2 * cell_size)
        self._witnesses: list[Witness] = []
        self._added: tuple[float, Array] | None = None

    def is_left_behind_at(self, base_pose: Array) -> bool:
        return self._beyond(self.origin, base_pose, _SPAN)

    def add(self, stamp: float, fine: NdtMap, sensor_pose: Array) -> None:
        T, added = inverse(self.origin) @ sensor_pose, self._added
        recent = (
            added
            and abs(stamp - added[0]) < _NEW_VIEW[2]
            and not self._beyond(added[1], T, _NEW_VIEW)
        )
        if recent or len(fine) == 0:
            return
        self._added = stamp, T
        self._builder.add_view(fine, T)
        if all(self._beyond(other.T_submap_sensor, T, _NEW_WITNESS) for other in self._witnesses):
            witness = Witness(fine.coarsen(self._cell_size).cells.means, T)
            self._witnesses = [*self._witnesses, witness][-_MOST_WITNESSES:]

    def snapshot(self) -> Submap:
        return Submap(
            self._builder.map(), self._builder.trust(), tuple(self._witnesses), self._cell_size
        )

    def _beyond(self, T_a: Array, T_b: Array, limits: tuple[float, ...]) -> bool:
        metres, radians = pose_distance(T_a, T_b)
        return metres > limits[0] * self._cell_size or radians > limits[1]


def assemble(placed: Iterable[tuple[Submap, Array]], cell_size: float) -> NdtMap:
    """The map of submaps at their poses, oldest first. Later views clear what has moved away, and
    any view clears what was seen only in passing, such as a person."""
    builder, witnesses = MapBuilder(cell_size), []
    for submap, T in placed:
        own = [Witness(means, T @ pose) for means, pose in submap.witnesses]
        for witness in own:
            _clear(builder, witness, MOST_TRUST)
        builder.add_map(submap.fine.transform(T), submap.trust)
        witnesses += own
    for witness in witnesses:
        _clear(builder, witness, MOST_TRUST - 1)
    return builder.map()


def _clear(builder: MapBuilder, witness: Witness, up_to_trust: int) -> None:
    means, T = witness
    sight = witness.sight(builder.cell_size)
    builder.clear_seen_through(sight, transform_points(T, means), T, _WITNESS_WEIGHT, up_to_trust)
