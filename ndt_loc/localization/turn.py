"""Joining the views of a turn in place into one wide view."""

from typing import Generic, TypeVar

import numpy as np

from ndt_loc.geometry.transforms import inverse, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.cells import CellGrid
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.guided import Belief, align, fuse

View = TypeVar("View")
_STEP_COVARIANCE = 0.05**2 * np.eye(6)
_IN_PLACE = 0.3  # m that the base may stray
_VIEW_SPACING = 0.25  # rad between the views that are kept


def join_views(views: list[NdtMap], odometry: list[Array], cell_size: float) -> NdtMap:
    """In the last view's frame. Each earlier view is placed by odometry, then by alignment."""
    grid, T = CellGrid(cell_size), np.eye(4)
    grid.add_cells(views[-1].cells)
    for i in reversed(range(len(views) - 1)):
        T = T @ inverse(odometry[i + 1]) @ odometry[i]
        evidence = align(views[i], NdtMap(grid.cells(), cell_size), T)
        T = fuse(Belief(T, _STEP_COVARIANCE), evidence)[0].pose
        grid.add_cells(views[i].cells.transformed(T))
    return NdtMap(grid.cells(), cell_size, views[-1].viewpoint)


class TurnMemory(Generic[View]):
    """The views since the robot last drove, one for each heading."""

    def __init__(self) -> None:
        self._kept: list[tuple[View, Array]] = []

    @property
    def views(self) -> list[View]:
        """The newest is last."""
        return [view for view, _ in self._kept]

    def add(self, view: View, T_odom_base: Array) -> None:
        kept = [
            entry for entry in self._kept if pose_distance(entry[1], T_odom_base)[0] < _IN_PLACE
        ]
        # The one that was newest stays only if it adds a heading.
        if any(pose_distance(T, kept[-1][1])[1] < _VIEW_SPACING for _, T in kept[:-1]):
            kept.pop()
        self._kept = [*kept, (view, T_odom_base)]
