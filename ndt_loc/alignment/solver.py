"""One optimizer for every cost: Newton with a line search, or plain Gauss-Newton steps."""

import numpy as np

from ndt_loc.alignment.cost import Problem, associate, evaluate
from ndt_loc.alignment.line_search import advance, begin, best_step
from ndt_loc.geometry.blocks import centre_and_radius
from ndt_loc.geometry.linear import solve_positive
from ndt_loc.geometry.transforms import moved, set_pose
from ndt_loc.geometry.types import Array, Vec3, flag
from ndt_loc.geometry.vec3 import (
    add,
    cross,
    dot,
    rotate,
    rotation_of,
    set_vec,
    sub,
    translation_of,
    vec_at,
)
from ndt_loc.jit import kernel, subroutine
from ndt_loc.ndt.surfaces import Surfaces, Target

PAPER_D2 = 0.05  # the D2D paper's d₂
_DAMPING = 1e-6  # of the diagonal: keeps a free direction from making the system singular
_TOLERANCE = 0.005  # a step that moves cells less than this share of the search radius is the last
_MAX_TRIALS = 6  # of a line search


def make_problem(source: Surfaces, target: Target, d2: float = PAPER_D2) -> Problem:
    return Problem(source.means, source.covariances, target.search, target.surfaces.covariances, d2)


@subroutine
def _descent(gradient: Array, hessian: Array, step: Array) -> bool:
    for a in range(6):
        hessian[a, a] += _DAMPING * abs(hessian[a, a]) + 1e-9
    return solve_positive(hessian, -gradient, step)


@subroutine
def _travel(problem: Problem, T: Array, step: Array) -> float:
    """How far a step moves the source's cells: the root mean square over a sample of them."""
    R, total, count = rotation_of(T), 0.0, 0
    for i in range(0, len(problem.source_means), len(problem.source_means) // 32 + 1):
        swing = cross((step[3], step[4], step[5]), rotate(R, vec_at(problem.source_means, i)))
        shift = swing[0] + step[0], swing[1] + step[1], swing[2] + step[2]
        total, count = total + dot(shift, shift), count + 1
    return np.sqrt(total / max(count, 1)) + 1e-12


@subroutine
def gauss_newton_step(
    problem: Problem, pairs: Array, T: Array, longest: float
) -> tuple[Array, float]:
    cost, gradient, hessian = evaluate(problem, pairs, T, flag(False))
    step = np.zeros(6)
    _descent(gradient, hessian, step)
    return step * min(1.0, longest / _travel(problem, T, step)), cost


@subroutine
def _newton_step(problem: Problem, pairs: Array, T: Array) -> tuple[Array, float]:
    """The pairs are held during the line search, so that the cost is smooth along it."""
    exact, step = flag(True), np.zeros(6)
    cost, gradient, hessian = evaluate(problem, pairs, T, exact)
    if not _descent(gradient, hessian, step):  # far from a minimum the Hessian is indefinite
        _descent(gradient, evaluate(problem, pairs, T, flag(False))[2], step)
    search = begin(cost, (gradient * step).sum())
    longest = problem.target.radius / _travel(problem, T, step)
    length = min(1.0, longest)
    for _ in range(_MAX_TRIALS):
        value, gradient, hessian = evaluate(problem, pairs, moved(T, length * step), exact)
        search, length, done = advance(search, (length, value, (gradient * step).sum()), longest)
        if done:
            return length * step, value
    return best_step(search) * step, cost


@kernel
def gauss_newton(problem: Problem, T: Array, max_iterations: int) -> tuple[Array, float, int, bool]:
    """The pose, its cost, the iterations used, and whether they converged."""
    cost = 0.0
    for iteration in range(max_iterations):
        step, cost = gauss_newton_step(problem, associate(problem, T), T, problem.target.radius)
        T = moved(T, step)
        if _travel(problem, T, step) < _TOLERANCE * problem.target.radius:
            return T, cost, iteration + 1, True
    return T, cost, max_iterations, False


@subroutine
def centred(means: Array, T: Array) -> tuple[Array, Array, Vec3]:
    """The means about their middle, the pose of that middle, and where it was. Turning about it,
    and not a distant origin, keeps the Hessian well scaled."""
    pivot, shifted, pose = centre_and_radius(means)[0], np.empty((len(means), 3)), np.empty((4, 4))
    for i in range(len(means)):
        set_vec(shifted, i, sub(vec_at(means, i), pivot))
    set_pose(pose, rotation_of(T), add(translation_of(T), rotate(rotation_of(T), pivot)))
    return shifted, pose, pivot


@subroutine
def uncentred(T: Array, pivot: Vec3) -> Array:
    """Changes the pose in place."""
    set_pose(T, rotation_of(T), sub(translation_of(T), rotate(rotation_of(T), pivot)))
    return T


@kernel
def newton(problem: Problem, T: Array, max_iterations: int) -> tuple[Array, float, int, bool]:
    means, T, pivot = centred(problem.source_means, T)
    problem, cost, iterations, converged = Problem(means, *problem[1:]), 0.0, 0, False
    while iterations < max_iterations and not converged:
        step, cost = _newton_step(problem, associate(problem, T), T)
        T, iterations = moved(T, step), iterations + 1
        converged = _travel(problem, T, step) < _TOLERANCE * problem.target.radius
    return uncentred(T, pivot), cost, iterations, converged
