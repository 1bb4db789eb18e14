"""Finding the floor in views: to measure a robot's mount, and to set a hand-held map upright."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ndt_loc.geometry.transforms import moved, pose_from_row
from ndt_loc.geometry.types import Array
from ndt_loc.motion import unknowns
from ndt_loc.ndt.distortion import NO_DISTORTION, undistort
from ndt_loc.ndt.patches import Patches, planes_of

FROM_FLOOR = "floor"  # in place of a pose, wherever a mount is asked for
LOOKING_AHEAD = pose_from_row([0.0, 0.0, 0.0, -0.5, 0.5, -0.5, 0.5])  # an optical frame on a base
_FIRST_VIEWS, _MOST_VIEWS = 10, 1000  # that give a mount; that are remembered
_SEEDS = 16  # patches whose own plane is tried
_LEAST_PATCHES, _LEAST_SHARE, _MOST_BELOW = 25, 0.04, 0.03  # on a floor, and share beneath it
_PARALLEL = math.cos(0.15)  # of a patch on a plane
_THICKNESS = 0.01  # of a floor, as a share of the range
# Of height in m, and of roll and pitch in rad: in one view, and shared by all.
_VIEW_SIGMAS, _SHARED_SIGMAS = np.array([0.008, 0.01, 0.01]), np.array([0.002, 0.001, 0.001])
# A camera further above the floor than this, beyond its stated height, is on a base whose frame
# is not on the floor. That is common, and no fault of the mount.
MOST_HEIGHT_ERROR = 0.06


def _planes(
    points: Array, normals: Array, ranges: Array, up: Array, most_tilt: float
) -> list[tuple[Array, Array]]:
    """The normal and the members of each large plane that faces up."""
    planes: list[tuple[Array, Array]] = []
    left = np.flatnonzero(normals @ up > math.cos(most_tilt))
    while len(left) >= max(_LEAST_PATCHES, _LEAST_SHARE * len(points)) and len(planes) < 4:
        seeds, own = left[:: len(left) // _SEEDS + 1], points[left]
        gaps = own @ normals[seeds].T - np.einsum("ij,ij->i", points[seeds], normals[seeds])
        alike = normals[left] @ normals[seeds].T > _PARALLEL
        inside = alike & (np.abs(gaps) < 3 * _THICKNESS * ranges[left, None])
        best = int(inside.sum(axis=0).argmax())
        members, normal = inside[:, best], normals[seeds[best]]
        for _ in range(3 if members.sum() >= _LEAST_PATCHES else 0):
            centre = own[members].mean(axis=0)
            offsets = own[members] - centre
            normal = np.linalg.eigh(offsets.T @ offsets)[1][:, 0]
            normal = normal if normal @ up > 0 else -normal
            members = alike[:, best] & (np.abs((own - centre) @ normal) < _THICKNESS * ranges[left])
            if members.sum() < _LEAST_PATCHES:
                break
        if members.sum() >= max(_LEAST_PATCHES, _LEAST_SHARE * len(points)):
            planes.append((normal, left[members]))
        elif not planes or inside[:, best].sum() < _LEAST_PATCHES:
            break
        left = left[~(members | inside[:, best])]
    return planes


def floor_in(patches: Patches, distortion: Array, up: Array, most_tilt: float) -> Array | None:
    """The upward normal, and the sensor's height, of a level plane that has nothing below it."""
    points, normals = planes_of(patches)
    points = undistort(points, distortion)
    ranges = np.linalg.norm(points, axis=1)
    for normal, members in _planes(points, normals, ranges, up, most_tilt):
        height = -float(np.mean(points[members] @ normal))
        if np.mean(points @ normal + height < -3 * _THICKNESS * ranges) < _MOST_BELOW:
            return np.array([*normal, height])
    return None


def _turn_to_z(up: Array) -> Array:
    axis = np.cross(up, [0.0, 0.0, 1.0])
    sine = float(np.linalg.norm(axis))
    return axis * math.atan2(sine, up[2]) / max(sine, 1e-12)


class FloorMount:
    """For a mount that is not known. The base is taken to be on the floor, and its x, y and heading
    stay as the nominal mount says."""

    def __init__(self) -> None:
        self.mount: Array | None = None
        self._floors: list[Array] = []

    def add(self, patches: Patches, nominal: Array) -> Array | None:
        """T_base_sensor, once enough views have shown a floor. An identity is no nominal mount."""
        nominal = LOOKING_AHEAD if np.allclose(nominal, np.eye(4)) else nominal
        floor = floor_in(patches, NO_DISTORTION, nominal[2, :3], math.radians(44))
        if floor is not None:
            self._floors.append(floor)
        if len(self._floors) >= _FIRST_VIEWS:
            *normal, height = np.median(self._floors, axis=0)
            turn = _turn_to_z(nominal[:3, :3] @ normal)
            self.mount = moved(nominal, np.array([0.0, 0.0, height - nominal[2, 3], *turn]))
        return self.mount


class FloorGauge:
    """How a wheeled robot's stated mount differs from what the floor before it shows."""

    def __init__(self) -> None:
        self._errors: deque[Array] = deque(maxlen=_MOST_VIEWS)  # height, roll and pitch

    def add(self, patches: Patches, stated: Array, estimate: unknowns.Estimate) -> None:
        mount = estimate.mount(stated)
        floor = floor_in(patches, estimate.distortion, mount[2, :3], math.radians(25))
        if floor is not None:
            tilt = estimate.values[unknowns.TILT] + _turn_to_z(mount[:3, :3] @ floor[:3])[:2]
            self._errors.append(np.array([floor[3] - stated[2, 3], *tilt]))

    @property
    def excess_height(self) -> float | None:
        """Of the camera above the floor, over its stated height on the base."""
        return float(np.median([error[0] for error in self._errors])) if self._errors else None

    def evidence(self) -> Array:
        """Normal equations of the mount. Medians leave out ramps and low tables."""
        equations = np.zeros((6, 7))
        if self._errors:
            errors = np.median(self._errors, axis=0)
            weights = 1 / (_SHARED_SIGMAS**2 + _VIEW_SIGMAS**2 / len(self._errors))
            weights[0] *= abs(errors[0]) < MOST_HEIGHT_ERROR
            equations[2:5, 2:5], equations[2:5, 6] = np.diag(weights), -weights * errors
        return equations


def upright(views: Sequence[tuple[Patches, Array]], ups: Array) -> Array | None:
    """T_upright_map, from views at their poses and the way that each was roughly held up. A map
    that is nearly upright only turns about its origin; any other also gets its floor at z = 0."""
    parts = []
    for patches, T in views:
        points, normals = (rows[::3] @ T[:3, :3].T for rows in planes_of(patches))
        parts.append((points + T[:3, 3], normals, np.linalg.norm(points, axis=1)))
    points, normals, ranges = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    up = ups.mean(axis=0)
    if (length := np.linalg.norm(up)) < 0.5:
        return None
    up, ranges = up / length, np.maximum(ranges, np.median(ranges) if len(ranges) else 0.0)
    planes = _planes(points, normals, ranges, up, math.radians(62))
    if not planes:
        return None
    normal = max(planes, key=lambda plane: len(plane[1]) * (plane[0] @ up) ** 2)[0]
    # With the camera pointing down, a wall leans towards `up` too. But only a floor stays level
    # with the image's rows as the camera turns.
    if np.mean([abs(T[:3, 0] @ normal) for _, T in views]) > 0.35 and abs(up[2]) < 0.9:
        return None
    floor = min(
        float(np.mean(points[rows] @ normal))
        for other, rows in planes
        if other @ normal > _PARALLEL
    )
    turn = _turn_to_z(normal)
    T = moved(np.eye(4), np.array([0.0, 0.0, 0.0, *turn]))
    if np.linalg.norm(turn) > 0.2:
        T[2, 3] = -floor
    return T
