"""The views of a turn or a short drive: keeping them, and joining them into one wide view."""

from typing import Generic, TypeVar

import numpy as np

from ndt_loc.alignment.with_prior import Belief, align, fuse
from ndt_loc.geometry.transforms import inverse, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.cells import CellGrid
from ndt_loc.ndt.map import NdtMap

View = TypeVar("View")
_STEP_COVARIANCE = 0.05**2 * np.eye(6)  # m² and rad², of odometry between views
_SPACING = 0.4, 0.35  # m or rad between the views that are kept
_MOST_VIEWS = 20  # that are kept for joining
_LEAP = 2.0  # m from one view to the next, that no drive explains


def join_views(views: list[NdtMap], odometry: list[Array], cell_size: float) -> NdtMap:
    """In the last view's frame. Each earlier view is placed by odometry, then by alignment."""
    if len(views) == 1:
        return views[0]
    grid, T = CellGrid(cell_size), np.eye(4)
    grid.add_cells(views[-1].cells)
    for i in reversed(range(len(views) - 1)):
        T = T @ inverse(odometry[i + 1]) @ odometry[i]
        evidence = align(views[i], NdtMap(grid.cells(), cell_size), T)
        T = fuse(Belief(T, _STEP_COVARIANCE), evidence)[0].pose
        grid.add_cells(views[i].cells.transformed(T))
    return NdtMap(grid.cells(), cell_size, views[-1].viewpoint)


class RecentViews(Generic[View]):
    """Views of the last metres of driving and turning."""

    def __init__(self) -> None:
        self._kept: list[tuple[View, Array]] = []

    @property
    def views(self) -> list[View]:
        """The newest is last."""
        return [view for view, _ in self._kept]

    def add(self, view: View, T_odom_base: Array) -> None:
        kept = self._kept
        if kept and pose_distance(kept[-1][1], T_odom_base)[0] > _LEAP:
            kept = []
        # The one that was newest stays only if it adds a viewpoint.
        elif any(np.less(pose_distance(T, kept[-1][1]), _SPACING).all() for _, T in kept[:-1]):
            kept = kept[:-1]
        self._kept = [*kept[1 - _MOST_VIEWS :], (view, T_odom_base)]
