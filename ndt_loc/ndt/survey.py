"""What a mapper knows about its map, beyond the cells."""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.calibration import Calibration


class PackedGraph(NamedTuple):
    """Only the mapper opens it."""

    data: bytes
    T_map_graph: Array = np.eye(4)


class Survey(NamedTuple):
    route: Array = np.empty((0, 3))  # places where the robot stood, in no order
    calibration: Calibration | None = None
    noise: Array | None = None  # for each cell, the standard deviation of a typical point in it
    graph: PackedGraph | None = None  # that the cells were made from
    name: str = ""  # of the file that a map on a topic is from

    def transformed(self, T: Array) -> "Survey":
        graph = self.graph and self.graph._replace(T_map_graph=T @ self.graph.T_map_graph)
        return self._replace(route=transform_points(T, self.route), graph=graph)

    def of_cells(self, rows: Array | None) -> "Survey":
        """For some of the cells; or with None, for other cells of the same place."""
        noise = None if rows is None or self.noise is None else self.noise[rows]
        return self._replace(noise=noise, graph=None)

    def joined(self, other: "Survey") -> "Survey":
        return Survey(
            np.concatenate([self.route, other.route]), self.calibration or other.calibration
        )
