"""How a base moves, with the Jacobians that carry uncertainty along.

A twist is a step as a 6-vector in the base's own axes, which turn with it on the way.
"""

import numpy as np

from ndt_loc.geometry.linear import product
from ndt_loc.geometry.transforms import (
    compose,
    lever_jacobian,
    pose_change,
    rotation_exp,
    rotation_jacobian,
    rotation_log,
    set_pose,
)
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import rotate, rotation_of, scale, sub, translation_of
from ndt_loc.jit import kernel


@kernel
def arc(twist: Array) -> Array:
    """The step of a twist. Its chord points along the heading at half way."""
    turn = twist[3], twist[4], twist[5]
    chord = rotate(rotation_exp(scale(turn, 0.5)), (twist[0], twist[1], twist[2]))
    step = np.empty((4, 4))
    set_pose(step, rotation_exp(turn), chord)
    return step


@kernel
def twist_of(step: Array) -> Array:
    """The inverse of `arc`."""
    turn = rotation_log(rotation_of(step))
    return np.array(rotate(rotation_exp(scale(turn, -0.5)), translation_of(step)) + turn)


@kernel
def twist_jacobian(pose: Array, twist: Array) -> Array:
    """Turns a change of a twist into one of the pose that it leads to. It acts at half way."""
    halfway, after = compose(pose, arc(0.5 * twist)), compose(pose, arc(twist))
    rest = lever_jacobian(sub(translation_of(after), translation_of(halfway)))
    return product(rest, rotation_jacobian(halfway))


@kernel
def deviations(centre: Array, poses: Array) -> Array:
    """The inverse of `place`."""
    changes = np.empty((len(poses), 6))
    for i in range(len(poses)):
        pose_change(centre, poses[i], changes[i])
    return changes


@kernel
def propagate(poses: Array, covariances: Array, step: Array, noise: Array) -> None:
    """Moves uncertain poses in place, by a step with this covariance."""
    turn = np.zeros((6, 6))
    for k in range(len(poses)):
        lever = lever_jacobian(rotate(rotation_of(poses[k]), translation_of(step)))
        for a in range(3):
            for b in range(3):
                turn[a, b] = turn[3 + a, 3 + b] = poses[k, a, b]
        carried = product(lever, product(covariances[k], lever.T.copy()))
        added = product(turn, product(noise, turn.T.copy()))
        for a in range(6):
            for b in range(6):
                covariances[k, a, b] = carried[a, b] + added[a, b]
        after = compose(poses[k], step)
        set_pose(poses[k], rotation_of(after), translation_of(after))
