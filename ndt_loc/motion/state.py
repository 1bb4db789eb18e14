"""The follower's state, and how the base and its views depend on it.

The pose and the anchor are kept as matrices, and their entries are changes of those. Drag is how
far something that has moved pulls a view's fit aside. Sway is the base's offset from where it
rolls, at one frame. After `WHEELS`, each camera has its `unknowns.CAMERA`.
"""

from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.linear import product
from ndt_loc.geometry.transforms import (
    attached_jacobian,
    between,
    compose,
    inverse,
    lever_jacobian,
    moved,
    rotation_jacobian,
)
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import sub, translation_of
from ndt_loc.jit import kernel, subroutine
from ndt_loc.motion.kinematics import arc, twist_jacobian

_ANCHOR, _DRAG, _SWAY, _SLIP, _WHEELS, _END = 6, 12, 18, 24, 29, 34
POSE, ANCHOR, DRAG = slice(0, _ANCHOR), slice(_ANCHOR, _DRAG), slice(_DRAG, _SWAY)
SWAY, SLIP, WHEELS = slice(_SWAY, _SLIP), slice(_SLIP, _WHEELS), slice(_WHEELS, _END)
ERRORS = slice(_SLIP, _END)  # of `WheelModel.gains`


class Mounted(NamedTuple):
    """How a view sits on the base."""

    camera: int  # where its part of the state begins
    mount: Array  # T_base_sensor, as stated
    T_sensor_view: Array


@subroutine
def _put(target: Array, matrix: Array, first_column: int) -> None:
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            target[row, first_column + column] = matrix[row, column]


@subroutine
def _lever(part: Array, body: Array) -> Array:
    return lever_jacobian(sub(translation_of(part), translation_of(body)))


@kernel
def driven(
    poses: Array, twists: Array, noises: Array, gains: Array, rolls: Array, size: int
) -> tuple[Array, Array, Array]:
    """Each base after its twist, the Jacobian of that by the state, and the twist's noise there.
    `gains` are of the twists that the wheels give, which `rolls` marks."""
    after, jacobians = np.empty((len(poses), 4, 4)), np.zeros((len(poses), 6, size))
    added = np.empty((len(poses), 6, 6))
    for k in range(len(poses)):
        step, by_twist = arc(twists[k]), twist_jacobian(poses[k], twists[k])
        _put(after[k], compose(poses[k], step), 0)
        _put(jacobians[k], attached_jacobian(poses[k], step), 0)
        if rolls[k]:
            _put(jacobians[k], product(by_twist, gains), _SLIP)
        _put(added[k], product(product(by_twist, noises[k]), by_twist.T.copy()), 0)
    return after, jacobians, added


@kernel
def viewed(
    poses: Array, values: Array, rates: Array, mounted: Mounted, is_base: bool
) -> tuple[Array, Array]:
    """The pose of the view, or else of the base at that moment, and its Jacobian by the state.
    `rates` are twists a second, by which the camera's delay is made up for."""
    views, jacobians = np.empty((len(poses), 4, 4)), np.zeros((len(poses), 6, values.shape[1]))
    camera, lead = mounted.camera, np.empty(6)
    for k in range(len(poses)):
        for a in range(6):
            lead[a] = values[k, _SWAY + a] + values[k, camera + 6] * rates[k, a]
        view = base = compose(poses[k], arc(lead))
        axes = rotation_jacobian(base)
        if not is_base:
            sensor = compose(base, moved(mounted.mount, values[k, camera : camera + 6].copy()))
            view = compose(sensor, mounted.T_sensor_view)
            _put(jacobians[k], product(_lever(view, sensor), axes), camera)
        by_lead = product(_lever(view, base), axes)
        _put(views[k], view, 0)
        _put(jacobians[k], _lever(view, poses[k]), 0)
        _put(jacobians[k], by_lead, _SWAY)
        _put(jacobians[k], product(by_lead, rates[k].reshape(6, 1)), camera + 6)
    return views, jacobians


@kernel
def from_anchors(anchors: Array, views: Array, jacobians: Array) -> None:
    """Puts views and their Jacobians into their anchors' frames, in place."""
    for k in range(len(views)):
        axes = rotation_jacobian(inverse(anchors[k]))
        _put(jacobians[k], -_lever(views[k], anchors[k]), _ANCHOR)
        _put(jacobians[k], product(axes, jacobians[k]), 0)
        _put(views[k], between(anchors[k], views[k]), 0)


@kernel
def dragged(values: Array, changes: Array, jacobians: Array) -> Array:
    """Adds the drag to the views' changes in place, and returns their Jacobians with it. It acts
    as sway does."""
    result = jacobians.copy()
    for k in range(len(values)):
        for a in range(6):
            for b in range(6):
                result[k, a, _DRAG + b] = jacobians[k, a, _SWAY + b]
                changes[k, a] += jacobians[k, a, _SWAY + b] * values[k, _DRAG + b]
    return result


@kernel
def loosen_mount(covariance: Array, pose: Array, mounted: Mounted, sigmas: Array) -> None:
    """The base may be elsewhere under the camera, which stays where it is."""
    by_mount = product(_lever(pose, compose(pose, mounted.mount)), rotation_jacobian(pose))
    for axis in range(6):
        own, variance = mounted.camera + axis, sigmas[axis] ** 2
        covariance[own, own] += variance
        for a in range(6):
            covariance[a, own] -= by_mount[a, axis] * variance
            covariance[own, a] = covariance[a, own]
            for b in range(6):
                covariance[a, b] += by_mount[a, axis] * by_mount[b, axis] * variance
