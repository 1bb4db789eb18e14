"""A camera's height and tilt, from the floor that it sees."""

import math

import numpy as np

from ndt_loc.features.planes import largest_planes
from ndt_loc.geometry.transforms import moved, pose_from_row, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap

FROM_FLOOR = "floor"  # in place of a pose, wherever a mount is asked for
_LOOKING_AHEAD = pose_from_row([0.0, 0.0, 0.0, -0.5, 0.5, -0.5, 0.5])  # an optical frame on a base
_VIEWS = 10
_PLANES = 4
_LEAST_COSINE = math.cos(math.radians(44))  # between the floor's normal and the nominal up
_FLAT_COSINE = 0.99  # leaves out the foot of a wall
_MOST_BELOW, _LEAST_ON = 0.02, 0.05  # shares of a view's cells


class FloorMount:
    """The base is taken to be on the floor. Its x, y and heading stay as the nominal mount says."""

    def __init__(self) -> None:
        self.mount: Array | None = None
        self._floors: list[Array] = []

    def add(self, view: NdtMap, nominal: Array) -> Array | None:
        """T_base_sensor, once enough views have shown a floor. An identity is no nominal mount."""
        nominal = _LOOKING_AHEAD if np.allclose(nominal, np.eye(4)) else nominal
        if (floor := _floor_in(view, nominal[2, :3])) is not None:
            self._floors.append(floor)
        if len(self._floors) >= _VIEWS:
            *normal, height = np.median(self._floors, axis=0)
            up = nominal[:3, :3] @ normal
            axis = np.cross(up, [0.0, 0.0, 1.0])
            sine = float(np.linalg.norm(axis))
            turn = axis * math.atan2(sine, up[2]) / max(sine, 1e-12)
            self.mount = moved(nominal, np.array([0.0, 0.0, height - nominal[2, 3], *turn]))
        return self.mount


def _floor_in(view: NdtMap, up: Array) -> Array | None:
    """The upward normal, and the sensor's height, of a level plane that has nothing below it."""
    surfaces = view.surfaces
    for T in largest_planes(surfaces, _PLANES):
        cells = transform_points(T, surfaces.means)[:, 2] / view.cell_size
        on = surfaces.means[(np.abs(cells) < 0.5) & (surfaces.normals @ T[2, :3] > _FLAT_COSINE)]
        level = T[2, :3] @ up > _LEAST_COSINE
        if level and np.mean(cells < -1) < _MOST_BELOW and len(on) > _LEAST_ON * len(cells):
            normal = np.linalg.eigh(np.cov(on.T))[1][:, 0]
            normal *= np.sign(normal @ up)
            return np.array([*normal, -normal @ on.mean(axis=0)])
    return None
