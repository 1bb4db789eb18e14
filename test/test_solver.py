import numpy as np
import pytest
from helpers import random_pose

from ndt_loc import NdtMap
from ndt_loc.alignment import line_search
from ndt_loc.alignment.cost import associate, evaluate
from ndt_loc.alignment.solver import make_problem
from ndt_loc.geometry.eigen import unpack_symmetric
from ndt_loc.geometry.transforms import inverse, moved


@pytest.fixture(params=["d2d", "p2d"])
def case(request):
    rng = np.random.default_rng(0)
    T = random_pose(rng)
    source, target = (NdtMap.from_points(rng.uniform(-1, 1, (900, 3)), 0.5) for _ in range(2))
    problem = make_problem(source.transform(inverse(T)).surfaces, target.target, d2=0.7)
    if request.param == "p2d":
        problem = problem._replace(source_covariances=0 * problem.source_covariances)
    pairs = associate(problem, T)
    assert (pairs >= 0).sum() > 40
    return problem, pairs, T


def plain_cost(problem, pairs, T):
    R, rows = T[:3, :3], pairs >= 0
    q = problem.source_means[rows] @ R.T + T[:3, 3] - problem.target.points[pairs[rows]]
    own = R @ unpack_symmetric(problem.source_covariances[rows]) @ R.T
    B = np.linalg.inv(own + unpack_symmetric(problem.target_covariances[pairs[rows]]))
    return -np.exp(-problem.d2 / 2 * np.einsum("ni,nij,nj->n", q, B, q)).sum() / problem.d2


def test_derivatives_match_finite_differences(case):
    problem, pairs, T = case
    cost, gradient, hessian = evaluate(problem, pairs, T, True)
    h, steps = 1e-4, 1e-4 * np.eye(6)

    def f(change):
        return plain_cost(problem, pairs, moved(T, change))

    assert np.isclose(cost, f(np.zeros(6)))
    assert np.allclose(gradient, [(f(a) - f(-a)) / (2 * h) for a in steps], rtol=1e-4, atol=1e-5)
    second = [[f(a + b) - f(a - b) - f(b - a) + f(-a - b) for b in steps] for a in steps]
    assert np.allclose(hessian, np.array(second) / (4 * h * h), rtol=1e-4, atol=1e-2)


def test_the_gauss_newton_matrix_is_positive(case):
    assert np.linalg.eigvalsh(evaluate(*case, False)[2]).min() > 0


@pytest.mark.parametrize("step", [1e-3, 0.1, 10.0, 1000.0])
@pytest.mark.parametrize(
    "function",
    [
        lambda a: (-a / (a * a + 2), (a * a - 2) / (a * a + 2) ** 2),
        lambda a: ((a + 0.5) ** 5 - 2 * (a + 0.5) ** 4, 5 * (a + 0.5) ** 4 - 8 * (a + 0.5) ** 3),
        lambda a: ((a - 3) ** 2, 2 * (a - 3)),
    ],
)
def test_line_search_meets_the_strong_wolfe_conditions(function, step):
    start, done = function(0.0), False
    search = line_search.begin(*start)
    for _ in range(20):
        search, step, done = line_search.advance(search, (step, *function(step)), 1e4)
        if done:
            break
    value, slope = function(step)
    assert done and value <= start[0] + 1e-4 * step * start[1] and abs(slope) <= -0.5 * start[1]
