"""What ties two keyframes together: a match of their views, or the way between them."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.projective import normal_equations, pair_up
from ndt_loc.alignment.view_fit import VARIANCE_FACTOR, Placed, square_root_rows, tempered
from ndt_loc.geometry.transforms import (
    attached_jacobian,
    between,
    change_between,
    compose,
    inverse,
    moved,
    rotation_jacobian,
    set_pose,
)
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import rotation_of, translation_of
from ndt_loc.jit import kernel
from ndt_loc.mapping.keyframes.stretch import Stretch, Surroundings, pose_after
from ndt_loc.motion import unknowns
from ndt_loc.ndt.distortion import distortion_modes

WORLD = 0  # the node of the map's own frame
_DELAY, _WHEELS = unknowns.DELAY, unknowns.WHEELS.start
_IDENTITY = np.eye(4)
_NUDGES = [1e-4] * 6 + [5e-3] + [1e-4] * 5  # steps of the numerical derivative
_LEAST_SIGMAS = np.array([0.001, 0.001, 0.001, 0.001, 0.001, 0.001])  # m and rad
_OFF_PLANE_SIGMAS = np.array([0.0, 0.0, 0.005, 0.04, 0.04, 0.0])  # wheels cannot feel a ramp
_JERK_SHARE = 0.08  # of a change of speed, that timing leaves as error
_SUSPECT_SIGMAS = np.array([0.2, 0.2, 0.02, 0.02, 0.02, 0.2])  # m and rad


class Kind(IntEnum):
    ODOMETRY = 0
    VIEW = 1
    BREAK = 2  # odometry that no view bears out, as far as it can be believed if it has slipped
    PLACE = 3  # a place that was recognized


class Edge(NamedTuple):
    """Its whitened residual is rows · (the change from T to T_first_second, the calibration, 1).
    An edge of an earlier drive has no columns for the calibration."""

    first: int
    second: int
    kind: Kind
    T: Array
    rows: Array

    @staticmethod
    def of(first: int, second: int, kind: Kind, T: Array, covariance: Array) -> "Edge":
        """One that no calibration changes."""
        rows = np.zeros((6, 7))
        rows[:, :6] = np.linalg.inv(np.linalg.cholesky(covariance))
        return Edge(first, second, kind, T, rows)

    def frozen(self, values: Array, noise: float, first: int, second: int) -> "Edge":
        """Between other numbers, with its calibration and its level of noise put in for good."""
        rows = np.concatenate([self.rows[:, :6], self.rows[:, -1:]], axis=1)
        rows[:, 6] += self.rows[:, 6:-1] @ values[: self.rows.shape[1] - 7]
        return Edge(first, second, self.kind, self.T, rows / noise)

    def with_first(self, node: int, T_node_first: Array) -> "Edge":
        """The same edge from another node, which is rigidly attached to its first."""
        rows = self.rows.copy()
        rows[:, :6] = rows[:, :6] @ rotation_jacobian(T_node_first).T
        return self._replace(first=node, T=compose(T_node_first, self.T), rows=rows)

    def with_second(self, node: int, T_node_second: Array) -> "Edge":
        rows, T = self.rows.copy(), compose(self.T, inverse(T_node_second))
        rows[:, :6] = rows[:, :6] @ attached_jacobian(T, T_node_second)
        return self._replace(second=node, T=T, rows=rows)


def row_width(estimate: unknowns.Estimate) -> int:
    """A change of pose, the calibration of every camera, and a constant."""
    return 6 + len(estimate.values) + 1


def view_rows(
    views: tuple[Placed, Placed],
    T: Array,
    estimate: unknowns.Estimate,
    cameras: tuple[int | None, int | None],
    least_noise: float,
) -> tuple[Array, Array]:
    """An edge's rows for a source and a target at T_target_source. Then the normal equations of
    what the pair says about the source's distortion, whatever their poses are. A target from
    another camera is taken to be right, and so is a view of an earlier drive, which has None."""
    source, target = views
    pairs = pair_up(source.patches, target.patches, T, (source.distortion, target.distortion), 0.0)
    equations = normal_equations(pairs, distortion_modes(), float(cameras[0] == cameras[1]))
    if cameras[0] is None:
        return tempered(square_root_rows(equations), least_noise)[:, [*range(6), -1]], np.empty(0)
    own = unknowns.columns(cameras[0])[unknowns.DISTORTION]
    root, modes = square_root_rows(equations), estimate.values[own]
    rest = (equations[6:-1, 6:] - root[:, 6:-1].T @ root[:, 6:]) / VARIANCE_FACTOR
    rest[:, -1] -= rest[:, :-1] @ modes
    root = tempered(root, least_noise)
    rows = np.zeros((6, row_width(estimate)))
    rows[:, :6], rows[:, 6 + own] = root[:, :6], root[:, 6:-1]
    rows[:, -1] = root[:, -1] - root[:, 6:-1] @ modes
    return rows, rest


@kernel
def leg_motions(stretch: Stretch, changes: Array, mounts: Array, own: Array) -> Array:
    """Under a calibration: the base's motion, both mounts, and the sensor's motion. Each end has
    its `Surroundings.changes`, its stated mount, and its camera's row of the robot's unknowns."""
    correction, poses = -stretch.correction, np.empty((4, 4, 4))
    for a in range(6):
        for k in range(5):
            correction[a] += stretch.sensitivity[a, k] * own[1, _WHEELS + k]
    before, after = pose_after(changes[0], own[0, _DELAY]), pose_after(changes[1], own[1, _DELAY])
    motion = compose(between(before, moved(stretch.motion, correction)), after)
    first, second = moved(mounts[0], own[0, :6].copy()), moved(mounts[1], own[1, :6].copy())
    for place, T in enumerate((motion, first, second, between(first, compose(motion, second)))):
        set_pose(poses[place], rotation_of(T), translation_of(T))
    return poses


class Leg(NamedTuple):
    """The odometry from one keyframe to the next, kept so that its edge can be made again."""

    stretch: Stretch
    mounts: tuple[Array | None, Array]  # as stated; the map's own frame has none
    surroundings: tuple[Surroundings, Surroundings]
    wheeled: bool
    is_suspect: bool
    cameras: tuple[int, int] = (0, 0)

    def covariance(self, slip_levels: Array) -> Array:
        """Of the base's motion."""
        jerk = _JERK_SHARE * np.hypot(*(around.jerk for around in self.surroundings))
        variances = _LEAST_SIGMAS**2 + jerk**2 + self.is_suspect * _SUSPECT_SIGMAS**2
        variances += self.wheeled * _OFF_PLANE_SIGMAS**2
        return self.stretch.covariance(slip_levels) + np.diag(variances)

    def edge(
        self, first: int, second: int, estimate: unknowns.Estimate, slip_levels: Array
    ) -> Edge:
        values, rows = estimate.values, np.zeros((6, row_width(estimate)))
        stated = np.array([_IDENTITY if mount is None else mount for mount in self.mounts])
        changes = np.array([around.changes for around in self.surroundings])
        places = np.array([unknowns.columns(camera)[unknowns.ROBOT] for camera in self.cameras])
        is_felt = np.array([[mount is not None] for mount in self.mounts])

        def motions(values: Array) -> Array:
            return leg_motions(self.stretch, changes, stated, values[places] * is_felt)

        motion, *mounts, T = motions(values)
        to_sensor = rotation_jacobian(mounts[0]).T @ attached_jacobian(motion, mounts[1])
        root = np.linalg.cholesky(to_sensor @ self.covariance(slip_levels) @ to_sensor.T)
        rows[:, :6], slopes = np.linalg.inv(root), np.zeros((6, len(values)))
        # Of odometry that is free to move any way, only the delay and the scale mean the same.
        felt = range(len(_NUDGES)) if self.wheeled else (unknowns.DELAY, unknowns.WHEELS.start)
        for column, nudge in {own[k]: _NUDGES[k] for own in places for k in felt}.items():
            nudged = values.copy()
            nudged[column] += nudge
            slopes[:, column] = change_between(T, motions(nudged)[-1]) / nudge
        rows[:, 6:-1] = -rows[:, :6] @ slopes
        rows[:, -1] = -rows[:, 6:-1] @ values
        return Edge(first, second, Kind.ODOMETRY, T.copy(), rows)
