"""The measure of trust, and the kernels of the search and the filter against plain versions."""

import numpy as np
import pytest
from helpers import is_near, random_pose, simulated_view
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from ndt_loc import NdtMap
from ndt_loc.alignment.probe import probe_of
from ndt_loc.alignment.refinement import inverted, refine
from ndt_loc.features.planes import plane_sizes
from ndt_loc.geometry.transforms import moved, place, planar_pose, pose_distance, translation
from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel
from ndt_loc.localization.filter.changes import without_movers
from ndt_loc.localization.filter.particles import distinct, near_any
from ndt_loc.localization.filter.sampling import root
from ndt_loc.localization.filter.trail import Trail
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.search.level_search import score_places
from ndt_loc.motion.kinematics import deviations, propagate
from ndt_loc.ndt.lookup import CELL_SHIFT, FREE, Lookup, entry_at, lookup_of
from ndt_loc.simulation import scenes
from ndt_loc.trust import likelihood
from ndt_loc.trust.likelihood import log_likelihoods, outcomes, tallies
from ndt_loc.trust.odds import odds_of
from ndt_loc.trust.pair_likelihood import pair_tallies


@kernel
def entries_at(lookup: Lookup, points: Array) -> Array:
    return np.array([entry_at(lookup, (point[0], point[1], point[2])) for point in points])


@pytest.fixture(scope="module")
def field(flat_map):
    return PreparedMap(flat_map).field


def seen(x, y, yaw, scene=None):
    """A complete probe, its view, and its pose."""
    points, T = simulated_view(x, y, yaw, scene)
    view = NdtMap.from_points(points[points[:, 2] < 4.5], viewpoint=(0, 0, 0))
    return probe_of(view, 0.002).completed(view, 0.002), view, T


@pytest.mark.parametrize("offset", [0.0, 4e6])
def test_the_lookup_finds_what_a_tree_does(offset):
    rng = np.random.default_rng(0)
    means, free = (
        rng.uniform(-1, 1, (60, 3)) + offset,
        0.2 * rng.integers(9, size=(50, 3)) + offset + 0.1,
    )
    queries = (rng.integers(-15, 20, (3000, 3)) + 0.5) * 0.1 + offset
    entries = entries_at(lookup_of(means, 0.1, free), queries)
    distances, rows = cKDTree(means).query(queries)
    assert np.array_equal((entries >> CELL_SHIFT) - 1, np.where(distances < 0.25, rows, -1))
    assert np.array_equal(entries & FREE > 0, cKDTree(free).query(queries, p=np.inf)[0] < 0.1)


def test_a_stray_point_does_not_blow_the_lookup_up():
    means = np.vstack([np.random.default_rng(0).uniform(0, 3, (2000, 3)), [[9e3, 9e3, 9e3]]])
    lookup = lookup_of(means, 0.1, np.empty((0, 3)))
    assert lookup.bricks.size < 10**6 and (entries_at(lookup, means[:-1]) > 0).mean() > 0.98


def test_planes_are_told_from_details():
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 60_000))
    floor, wall = np.c_[3 * x, 3 * y, 0 * x + 0.05], np.c_[0 * x - 0.45, 3 * y, x + 0.5]
    cells = NdtMap.from_points(
        np.vstack([floor, wall, np.c_[0.2 * x + 1, 0.2 * y, 0 * x + 1.05]])
    ).surfaces
    sizes = plane_sizes(cells, np.full(len(cells.means), 0.01))
    plain = np.select([cells.means[:, 2] < 0.1, cells.means[:, 0] < 0], [900, 300], 0)
    assert np.array_equal(sizes, plain)


def test_a_sample_stands_for_the_whole_view():
    probe = seen(7.3, 2.6, -0.7)[0]
    sample = probe.sample(120)
    assert len(sample.means) <= 121 and sample.weights.sum() == pytest.approx(
        probe.weights.sum(), 0.02
    )
    assert sample.areas.sum() == pytest.approx(len(probe.means), 0.1)


def test_each_outcome_has_its_cause(field):
    def shares(probe, T):
        return np.bincount(outcomes(probe, field, T)[0], minlength=6) / len(probe.means)

    probe, _, T = seen(7.3, 2.6, -0.7)
    assert (
        shares(probe, T)[likelihood.EXACT] > 0.85
        and shares(probe, T)[likelihood.SEEN_THROUGH] < 0.01
    )
    assert shares(probe, translation([50, 0, 0]) @ T)[likelihood.UNMAPPED] == 1
    assert shares(probe, translation([1.0, -1.0, 0]) @ T)[likelihood.SEEN_THROUGH] > 0.3
    assert shares(probe, translation([-0.6, 0.6, 0]) @ T)[likelihood.INTRUDING] > 0.3


def test_tallies_match_a_plain_sum(field):
    probe, _, T = seen(7.3, 2.6, -0.7)
    T = planar_pose(0.03, 0, 0) @ T
    (found, fitness), plain = outcomes(probe, field, T), np.zeros((3, 8))
    np.add.at(plain, (probe.kinds, found), probe.weights)
    np.add.at(plain[:, likelihood.KEYPOINT], probe.kinds, probe.weights * fitness)
    new = np.isin(found, (likelihood.ASKEW, likelihood.INTRUDING))
    np.add.at(plain[:, likelihood.NEW_AREA], probe.kinds, new)
    assert np.allclose(tallies(probe, field, T[None])[0], plain) and fitness.max() > 0.5


def test_a_person_costs_less_than_a_wrong_pose(field):
    probe, _, T = seen(7.3, 2.6, -0.7)
    busy = seen(7.3, 2.6, -0.7, np.vstack([scenes.flat(), scenes.cylinder(8.3, 1.9, 0, 0.2, 1.8)]))[
        0
    ]
    clear, wrong = log_likelihoods(probe, field, np.array([T, translation([-0.6, 0.6, 0]) @ T]))
    assert clear > log_likelihoods(busy, field, T[None])[0] > wrong + 10


@pytest.mark.parametrize("finely", [False, True])
def test_refinement_finds_the_pose_and_narrows_the_covariance(field, finely):
    probe, _, T = seen(7.3, 2.6, -0.7)
    changes = np.random.default_rng(0).normal(0, [0.05] * 3 + [0.015] * 3, (20, 6))
    poses, covariances = (
        place(T, changes),
        np.tile(np.diag([0.1] * 3 + [0.04] * 3) ** 2, (20, 1, 1)),
    )
    refine(probe.sample(300), field, poses, covariances, finely, False)
    assert all(is_near(pose, T, 0.02, 0.5) for pose in poses)
    assert np.linalg.eigvalsh(covariances).min() > 0 and covariances.max() < 0.03**2


@given(st.integers(0, 10**6))
def test_the_inverse_is_numpys(seed):
    factor = np.random.default_rng(seed).normal(size=(6, 9))
    assert np.allclose(inverted(factor @ factor.T), np.linalg.inv(factor @ factor.T), atol=1e-7)


def test_propagation_matches_sampling():
    rng = np.random.default_rng(0)
    pose, step = random_pose(rng), planar_pose(2.0, 0.5, 0.4)
    before, noise = (
        np.diag(rng.uniform(0.002, 0.02, 6) ** 2),
        np.diag(rng.uniform(0.002, 0.02, 6) ** 2),
    )
    starts, steps = (
        place(T, rng.normal(size=(50_000, 6)) @ root(C)) for T, C in ((pose, before), (step, noise))
    )
    poses, covariances = pose[None].copy(), before[None].copy()
    propagate(poses, covariances, step, noise)
    sampled = np.cov(deviations(pose @ step, starts @ steps).T)
    assert np.allclose(poses[0], pose @ step) and np.allclose(
        covariances[0], sampled, atol=0.03 * sampled.max()
    )


def test_nearness_matches_a_plain_version():
    rng = np.random.default_rng(0)
    poses = np.array([moved(np.eye(4), rng.normal(0, 0.1, 6)) for _ in range(40)])
    near = np.array(
        [[np.less(pose_distance(a, b), (0.25, 0.2)).all() for b in poses] for a in poses]
    )
    assert np.array_equal(near_any(poses, poses[:3], 0.25, 0.2), near[:, :3].any(axis=1))
    kept = distinct(poses, 0.25, 0.2)
    assert all(kept[i] != (near[i, :i] & kept[:i]).any() for i in range(40))


def test_the_scores_of_all_places_match_a_plain_version():
    rng = np.random.default_rng(0)
    plans, offsets = rng.integers(0, 7, 12_000, np.uint8), rng.integers(-900, 900, 120)
    scores = np.empty(9001, np.int16)
    score_places(plans, offsets, 1000, scores)
    assert np.array_equal(scores, sum(plans[1000 + k : 10_001 + k].astype(int) for k in offsets))


def test_the_odds_need_a_good_fit_and_no_rival():
    def confidence(*scores):
        far = np.arange(len(scores)) > 0
        return odds_of(np.array(scores, float), np.zeros(len(scores)), ~far, far, 1.0).confidence

    assert confidence((20, 20), (-15, -15)) > 0.999
    assert confidence((20, 20), (20, 20)) < 0.5
    assert confidence((20, 20), (-2, 19)) < 0.8  # the rival may be as good where it is not mapped
    assert confidence((-15, -15), (-40, -40)) < 0.01


def test_a_scene_counts_once():
    (probe, view, _), trail = seen(7.3, 2.6, -0.7), Trail(0.1, upright=False)
    for shift in (0.0, 0.01, -0.02, 0.01):
        trail.add(view, probe, translation([shift, shift, 0]), np.zeros((6, 6)))
    assert trail.views < 1.05 * trail.pieces[0].share


def test_a_person_on_an_empty_floor_is_left_out():
    floor = scenes.floor(30, 30)
    (_, before, T), (_, view, _) = (
        seen(5, 5, 0, scene)
        for scene in (floor, np.vstack([floor, scenes.cylinder(8, 5, 0, 0.2, 1.8)]))
    )
    before, view = before.transform(T), view.transform(T)
    still = without_movers(view, [(before, np.eye(4))], upright=True)
    assert (
        view.means[:, 2].max() > 1.0
        and still.means[:, 2].max() < 0.1
        and len(still) > 0.7 * len(before)
    )
    assert without_movers(view, [(view, np.eye(4))], upright=True) is view


def test_pair_tallies_agree_with_a_plain_count():
    """On a flat floor, the outcome of a flat cell follows from its height alone."""
    x, y = np.random.default_rng(0).uniform(0, 2, (2, 40_000))
    floor = NdtMap.from_points(np.c_[x, y, 0 * x + 0.05])
    probe = probe_of(floor, 0.0)
    heights = np.array([0.0, 0.02, 0.06, 0.06, 1.0, 1.0])
    free = np.repeat([True, True, False, True, False, True], len(probe.means)).reshape(6, -1)
    poses = np.array([translation([0, 0, z]) for z in heights])
    sums = pair_tallies(probe, floor.target, poses, free, False)
    sigmas = heights / np.hypot(probe.noise[0], 0.5 * floor.surfaces.thickness[0])
    plain = np.select([sigmas < 1.2, sigmas < 3, free[:, 0], heights < 0.1], [0, 1, 3, 2], 5)
    assert plain.tolist() == [0, 1, 2, 3, 5, 3]
    assert sums.sum(axis=1) == pytest.approx(probe.weights.sum() * np.eye(6)[plain])
    from_below = probe._replace(normals=-np.tile(floor.surfaces.normals[0], (len(probe.means), 1)))
    sums = pair_tallies(from_below, floor.target, poses[:1], free[2:3], True)
    assert sums.sum(axis=1)[0] == pytest.approx(probe.weights.sum() * np.eye(6)[5])
