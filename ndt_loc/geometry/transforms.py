"""Rigid transforms as 4x4 float64 arrays, named T_target_source.

A small change of pose is a 6-vector (dx, dy, dz, rx, ry, rz) in the target frame's axes, turning
about the pose's own origin. Covariances use the same convention, which is that of ROS.
"""

import math
from collections.abc import Sequence

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.types import Array, Mat3, Vec3
from ndt_loc.geometry.vec3 import (
    add,
    dot,
    norm,
    rotate,
    rotation_of,
    scale,
    set_vec,
    sub,
    translation_of,
    transposed,
    vec_at,
)
from ndt_loc.jit import inline, kernel

Quaternion = tuple[float, float, float, float]  # x, y, z, w
_IDENTITY = np.eye(4)


@inline
def quaternion_rotation(q: Quaternion) -> Mat3:
    x, y, z, w = q
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
        (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
        (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
    )


@inline
def rotation_quaternion(R: Mat3) -> Quaternion:
    """The unit quaternion with w ≥ 0, derived from its largest component for accuracy."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = R
    if xx + yy + zz > 0:
        x, y, z, w = zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz
    elif xx >= yy and xx >= zz:
        x, y, z, w = 1 + xx - yy - zz, xy + yx, xz + zx, zy - yz
    elif yy >= zz:
        x, y, z, w = xy + yx, 1 + yy - xx - zz, yz + zy, xz - zx
    else:
        x, y, z, w = xz + zx, yz + zy, 1 + zz - xx - yy, yx - xy
    k = (1.0 if w >= 0 else -1.0) / math.sqrt(x * x + y * y + z * z + w * w)
    return x * k, y * k, z * k, w * k


@inline
def rotation_exp(turn: Vec3) -> Mat3:
    angle = norm(turn)
    x, y, z = scale(turn, math.sin(0.5 * angle) / angle if angle > 1e-12 else 0.5)
    return quaternion_rotation((x, y, z, math.cos(0.5 * angle)))


@inline
def rotation_log(R: Mat3) -> Vec3:
    x, y, z, w = rotation_quaternion(R)
    sine = norm((x, y, z))
    return scale((x, y, z), 2 * math.atan2(sine, w) / sine if sine > 1e-12 else 2.0)


@inline
def times_transposed(A: Mat3, B: Mat3) -> Mat3:
    """A Bᵀ."""
    return rotate(B, A[0]), rotate(B, A[1]), rotate(B, A[2])


@inline
def set_pose(T: Array, R: Mat3, t: Vec3) -> None:
    for row in range(3):
        set_vec(T, row, R[row])
        T[row, 3], T[3, row] = t[row], 0.0
    T[3, 3] = 1.0


@inline
def move_pose(T: Array, change: Array, moved: Array) -> None:
    turn = rotation_exp((change[3], change[4], change[5]))
    R = times_transposed(turn, transposed(rotation_of(T)))
    R = quaternion_rotation(rotation_quaternion(R))  # or rounding would compound
    set_pose(moved, R, add(translation_of(T), (change[0], change[1], change[2])))


@inline
def move_pose_about(T: Array, pivot: Vec3, change: Array, moved: Array) -> None:
    """As `move_pose`, but turning about a point of the source frame."""
    before = rotate(rotation_of(T), pivot)
    move_pose(T, change, moved)
    swing = sub(before, rotate(rotation_of(moved), pivot))
    moved[0, 3], moved[1, 3], moved[2, 3] = add(translation_of(moved), swing)


@inline
def pose_change(T_from: Array, T_to: Array, change: Array) -> None:
    change[0], change[1], change[2] = sub(translation_of(T_to), translation_of(T_from))
    turn = times_transposed(rotation_of(T_to), rotation_of(T_from))
    change[3], change[4], change[5] = rotation_log(turn)


@kernel
def moved(T: Array, change: Array) -> Array:
    """T after a 6-vector change."""
    result = np.empty((4, 4))
    move_pose(T, change, result)
    return result


@kernel
def place(centre: Array, changes: Array) -> Array:
    """The centre moved by each 6-vector."""
    poses = np.empty((len(changes), 4, 4))
    for i in range(len(changes)):
        move_pose(centre, changes[i], poses[i])
    return poses


@kernel
def move_each(poses: Array, rows: Array, changes: Array) -> None:
    """Change some rows of the poses in place."""
    for i in range(len(rows)):
        move_pose(poses[rows[i]], changes[i], poses[rows[i]])


@kernel
def change_between(T_from: Array, T_to: Array) -> Array:
    """The 6-vector with moved(T_from, change) == T_to."""
    change = np.empty(6)
    pose_change(T_from, T_to, change)
    return change


@kernel
def inverse(T: Array) -> Array:
    result, R = np.empty((4, 4)), transposed(rotation_of(T))
    set_pose(result, R, scale(rotate(R, translation_of(T)), -1.0))
    return result


@kernel
def inverses(poses: Array) -> Array:
    result = np.empty((len(poses), 4, 4))
    for i in range(len(poses)):
        R = transposed(rotation_of(poses[i]))
        set_pose(result[i], R, scale(rotate(R, translation_of(poses[i])), -1.0))
    return result


@kernel
def compose(T_a_b: Array, T_b_c: Array) -> Array:
    """T_a_c, made exactly rigid. Use it for any pose that is computed from its own last value:
    `inverse` transposes, so rounding in a chain of products grows exponentially."""
    result, R = np.empty((4, 4)), rotation_of(T_a_b)
    turned = times_transposed(R, transposed(rotation_of(T_b_c)))
    position = add(rotate(R, translation_of(T_b_c)), translation_of(T_a_b))
    set_pose(result, quaternion_rotation(rotation_quaternion(turned)), position)
    return result


@kernel
def between(T_map_a: Array, T_map_b: Array) -> Array:
    """T_a_b."""
    return compose(inverse(T_map_a), T_map_b)


@kernel
def pose_distance(T_a: Array, T_b: Array) -> tuple[float, float]:
    """Metres between the origins, and radians between the orientations."""
    A, B = rotation_of(T_a), rotation_of(T_b)
    cosine = 0.5 * (dot(A[0], B[0]) + dot(A[1], B[1]) + dot(A[2], B[2]) - 1.0)
    metres = norm(sub(translation_of(T_a), translation_of(T_b)))
    return metres, math.acos(min(1.0, max(-1.0, cosine)))


@kernel
def transform_points(T: Array, points: Array) -> Array:
    result, R, t = np.empty((len(points), 3)), rotation_of(T), translation_of(T)
    for i in range(len(points)):
        set_vec(result, i, add(rotate(R, vec_at(points, i)), t))
    return result


@kernel
def pose_to_row(T: Array) -> tuple[float, ...]:
    """x y z qx qy qz qw."""
    return translation_of(T) + rotation_quaternion(rotation_of(T))


@kernel
def _pose_of_row(row: Array) -> Array:
    T = np.empty((4, 4))
    set_pose(T, quaternion_rotation((row[3], row[4], row[5], row[6])), (row[0], row[1], row[2]))
    return T


def pose_from_row(row: Sequence[float] | Array) -> Array:
    """The pose of x y z qx qy qz qw."""
    values = np.array(row, dtype=np.float64)
    if values.shape != (7,) or not np.isfinite(values).all():
        raise InputError(f"a pose is 7 finite numbers, x y z qx qy qz qw, not {values.tolist()}")
    length = math.hypot(*values[3:])
    if not 0.5 < length < 2.0:
        raise InputError(f"the quaternion has length {length:.3g}, where a rotation has 1")
    values[3:] /= length
    return _pose_of_row(values)


def pose_from_text(text: str) -> Array:
    try:
        row = [float(word) for word in text.replace(",", " ").split()]
    except ValueError as error:
        raise InputError(f"a pose is 7 numbers, x y z qx qy qz qw, not {text!r}") from error
    return pose_from_row(row)


def pose_to_text(T: Array) -> str:
    return " ".join(f"{value:.6f}" for value in pose_to_row(T))


def checked_pose(T: object, name: str) -> Array:
    """A caller's 4x4 matrix as an exact rigid transform."""
    try:
        matrix = np.array(T, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a 4x4 matrix of numbers") from error
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a finite 4x4 matrix; its shape is {matrix.shape}")
    rigid = compose(matrix, _IDENTITY)
    if not np.abs(rigid - matrix).max() < 0.01:
        raise InputError(f"{name} is not a rigid transform: it scales, mirrors or shears")
    return rigid


def translation(offset: Sequence[float] | Array) -> Array:
    T = _IDENTITY.copy()
    T[:3, 3] = offset
    return T


def planar_pose(x: float, y: float, yaw: float, z: float = 0.0) -> Array:
    return moved(np.eye(4), np.array([x, y, z, 0.0, 0.0, yaw]))


def yaw_of(T: Array) -> float:
    return math.atan2(T[1, 0], T[0, 0])


def interpolate(T_a: Array, T_b: Array, fraction: float) -> Array:
    return moved(T_a, fraction * change_between(T_a, T_b))


@kernel
def lever_jacobian(lever: Vec3) -> Array:
    """Turns the change of a pose into that of a rigidly attached point, `lever` away from it."""
    x, y, z = lever
    jacobian = np.eye(6)
    jacobian[0, 4], jacobian[0, 5], jacobian[1, 5] = z, -y, x
    jacobian[1, 3], jacobian[2, 3], jacobian[2, 4] = -z, y, -x
    return jacobian


@kernel
def rotation_jacobian(T: Array) -> Array:
    """Turns a change of pose in the source frame's axes into one in the target frame's."""
    jacobian = np.zeros((6, 6))
    for row in range(3):
        for column in range(3):
            jacobian[row, column] = jacobian[row + 3, column + 3] = T[row, column]
    return jacobian


@kernel
def attached_jacobian(T_map_body: Array, T_body_part: Array) -> Array:
    """Turns the change of a body's pose into that of a part of it."""
    return lever_jacobian(rotate(rotation_of(T_map_body), translation_of(T_body_part)))


def rotate_covariance(T: Array, covariance: Array) -> Array:
    """A 6x6 covariance in the source frame's axes, in those of the target frame."""
    rotation = rotation_jacobian(T)
    return rotation @ covariance @ rotation.T
