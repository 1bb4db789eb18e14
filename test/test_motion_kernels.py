"""The follower's kernels, against plain versions and finite differences."""

import numpy as np
import pytest
from helpers import random_pose
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from ndt_loc.geometry.transforms import change_between, inverse, moved, planar_pose
from ndt_loc.localization.search.storeys import stood_on
from ndt_loc.motion import kalman, state, wheels
from ndt_loc.motion.kinematics import arc, deviations, propagate, twist_jacobian, twist_of
from ndt_loc.motion.movers import movers
from ndt_loc.motion.parameters import MotionParameters

SEEDS = st.integers(0, 10_000)
SIZE, CAMERA = state.WHEELS.stop + 7, state.WHEELS.stop


def covariances(rng, count, size):
    roots = rng.normal(size=(count, size, size))
    return roots @ roots.transpose(0, 2, 1) / size


def slope(pose_of, size):
    """Of a pose, by a vector about zero."""
    centre = pose_of(np.zeros(size))
    return np.array([change_between(centre, pose_of(1e-6 * e)) / 1e-6 for e in np.eye(size)]).T


@given(SEEDS)
def test_a_correction_is_kalmans(seed):
    rng = np.random.default_rng(seed)
    P, J = covariances(rng, 3, 11), rng.normal(size=(3, 6, 11))
    changes, rows = rng.normal(size=(3, 6)), rng.normal(size=(6, 7))
    logs, *parts = kalman.innovations(P, J, changes, rows)
    steps, after = kalman.corrected(P, np.arange(3), *parts)
    plain_logs = []
    for k in range(3):
        H, residual = rows[:, :6] @ J[k], rows @ np.append(changes[k], 1)
        S = H @ P[k] @ H.T + np.eye(6)
        gain = P[k] @ H.T @ np.linalg.inv(S)
        assert np.allclose(steps[k], -gain @ residual) and np.allclose(
            after[k], P[k] - gain @ H @ P[k]
        )
        plain_logs.append(-(residual @ np.linalg.solve(S, residual) + np.linalg.slogdet(S)[1]) / 2)
    assert np.allclose(np.diff(logs), np.diff(plain_logs))


@given(SEEDS)
def test_predictions_of_covariances(seed):
    rng = np.random.default_rng(seed)
    P, J, noises = covariances(rng, 2, 11), rng.normal(size=(2, 6, 11)), covariances(rng, 2, 6)
    kept, added, offsets = rng.random((2, 11)), rng.random((2, 11)), rng.normal(size=(2, 6))
    faded, derived = kalman.faded(P, np.array([1, 0]), kept, added), P.copy()
    kalman.derive(derived, 3, J, noises)
    for k in range(2):
        assert np.allclose(faded[k], np.outer(kept[k], kept[k]) * P[1 - k] + np.diag(added[k]))
        F, Q = np.eye(11), np.zeros((11, 11))
        F[3:9], Q[3:9, 3:9] = J[k], noises[k]
        assert np.allclose(derived[k], F @ P[k] @ F.T + Q)
    each = [J[k] @ P[k] @ J[k].T + np.outer(offsets[k], offsets[k]) for k in range(2)]
    spread = kalman.spread_of(P, J, offsets, np.array([0.3, 0.7]))
    assert np.allclose(spread, 0.3 * each[0] + 0.7 * each[1])


@given(SEEDS)
def test_twists(seed):
    rng = np.random.default_rng(seed)
    pose, twist = random_pose(rng), rng.normal(size=6) * 0.03
    assert np.allclose(twist_of(arc(10 * twist)), 10 * twist)
    numeric = slope(lambda change: pose @ arc(twist + change), 6)
    assert np.allclose(twist_jacobian(pose, twist), numeric, atol=0.003)
    assert np.allclose(deviations(pose, moved(pose, twist)[None]), twist)


@given(SEEDS)
def test_uncertainty_is_carried_along_a_step(seed):
    rng = np.random.default_rng(seed)
    pose, step, (P, noise) = random_pose(rng), random_pose(rng), covariances(rng, 2, 6)
    by_pose = slope(lambda change: moved(pose, change) @ step, 6)
    by_step = slope(lambda change: pose @ moved(step, change), 6)
    poses, after = pose[None].copy(), P[None].copy()
    propagate(poses, after, step, noise)
    assert np.allclose(poses[0], pose @ step)
    assert np.allclose(after[0], by_pose @ P @ by_pose.T + by_step @ noise @ by_step.T, atol=1e-3)


@given(SEEDS)
def test_the_jacobian_of_a_driven_base(seed):
    rng = np.random.default_rng(seed)
    pose, twist, gains = random_pose(rng), rng.normal(size=6) * 0.02, rng.normal(size=(6, 10))

    def plain(x):
        return moved(pose, x[state.POSE]) @ arc(twist + gains @ x[state.ERRORS])

    noises, rolls = np.zeros((1, 6, 6)), np.array([True])
    after, jacobians, _ = state.driven(pose[None].copy(), twist[None], noises, gains, rolls, SIZE)
    assert np.allclose(after[0], pose @ arc(twist))
    assert np.allclose(jacobians[0], slope(plain, SIZE), atol=0.01)


@given(SEEDS)
def test_the_jacobian_of_a_view_from_its_anchor(seed):
    rng = np.random.default_rng(seed)
    pose, anchor, rate = random_pose(rng), random_pose(rng), rng.normal(size=6)
    mounted = state.Mounted(CAMERA, random_pose(rng), random_pose(rng))

    def plain(x):
        base = moved(pose, x[state.POSE]) @ arc(x[state.SWAY] + x[state.DRAG] + x[-1] * rate)
        view = base @ moved(mounted.mount, x[CAMERA:-1]) @ mounted.T_sensor_view
        return inverse(moved(anchor, x[state.ANCHOR])) @ view

    values = np.zeros((1, SIZE))
    views, jacobians = state.viewed(pose[None].copy(), values, rate[None], mounted, False)
    state.from_anchors(anchor[None].copy(), views, jacobians)
    jacobians = state.dragged(values, np.zeros((1, 6)), jacobians)
    assert np.allclose(views[0], plain(values[0]))
    assert np.allclose(jacobians[0], slope(plain, SIZE), atol=1e-3)


@given(SEEDS)
def test_a_loosened_mount_leaves_the_camera_where_it_was(seed):
    rng = np.random.default_rng(seed)
    pose, mounted = random_pose(rng), state.Mounted(CAMERA, random_pose(rng), np.eye(4))
    covariance, sigmas = np.zeros((SIZE, SIZE)), rng.uniform(0.1, 1, 6)
    state.loosen_mount(covariance, pose, mounted, sigmas)
    J = state.viewed(pose[None].copy(), np.zeros((1, SIZE)), np.zeros((1, 6)), mounted, False)[1][0]
    assert np.allclose(covariance.diagonal()[CAMERA:-1], sigmas**2)
    assert np.allclose(J @ covariance @ J.T, 0)


@given(SEEDS)
def test_movers_are_narrow_groups_and_what_stands_by_them(seed):
    rng = np.random.default_rng(seed)
    points, intruding, upright = rng.uniform(0, 3, (150, 3)), *(rng.random((2, 150)) < 0.7)
    apart, seeds = cdist(points[:, :2], points[:, :2]), np.flatnonzero(intruding & upright)
    count, labels = connected_components(apart[np.ix_(seeds, seeds)] < 0.35)
    plain = np.zeros(150, bool)
    for group in (seeds[labels == label] for label in range(count)):
        if len(group) >= 3 and apart[np.ix_(group, group)].max() < 1.2:
            plain |= upright & (apart[group] < 0.35).any(axis=0)
    assert np.array_equal(movers(points, intruding, upright, (0.0, 0.0, 1.0)), plain)


@given(SEEDS)
def test_a_base_is_stood_on_the_floor_about_its_camera(seed):
    rng = np.random.default_rng(seed)
    T, pivot = moved(planar_pose(*rng.normal(size=3)), 0.1 * rng.normal(size=6)), rng.normal(size=3)
    normal = Rotation.from_rotvec(0.1 * rng.normal(size=3)).apply([0, 0, 1.0])
    tilted, least_turn = stood_on(T, normal, pivot), Rotation.align_vectors(normal, T[:3, 2])[0]
    assert np.allclose(tilted[:3, :3], least_turn.as_matrix() @ T[:3, :3])
    assert np.allclose(tilted @ np.append(pivot, 1), T @ np.append(pivot, 1))


@pytest.fixture
def model():
    return wheels.WheelModel(MotionParameters(robot_model_type="differential"))


def test_wheels_err_with_the_way_and_not_with_the_frame_rate(model):
    twist = np.array([0.2, 0.05, 0, 0, 0, 0.1])
    assert not model.walk(0 * twist).any()
    assert np.allclose(4 * model.walk(twist / 4), model.walk(twist))
    travel, turn, veer, sideways = model.gains(twist)[:, 5:9].T
    assert np.allclose(travel + turn, twist)
    assert np.allclose(veer, 0.2 * np.eye(6)[5]) and np.allclose(sideways, 0.05 * np.eye(6)[1])


def test_noise_and_glitches_are_not_taken_for_motion(model):
    twist, rest = np.array([0.1, 0.001, 0, 0, 0, 0.1]), np.zeros(6)
    assert np.allclose(model.evident(twist), [0.1, 0, 0, 0, 0, 0.1], atol=1e-4)
    rate = wheels.rate_after(rest, twist, model.walk(twist), 0.2)
    assert np.allclose(rate, [0.5, 0, 0, 0, 0, 0.5], atol=1e-3)
    assert not wheels.rate_after(rest, twist, model.walk(twist), 0.03).any()


@pytest.mark.parametrize("level", [0.01, 0.06])
def test_the_wheel_model_learns_how_noisy_the_wheels_are(model, level):
    rng, twist, pulls, learnt = np.random.default_rng(0), 0.1 * np.eye(6)[0], 500 * np.eye(6), []
    for _ in range(1500):
        residual = pulls @ rng.normal(size=6) * level * 0.1**0.5 + rng.normal(size=6)
        precision = np.linalg.inv(pulls @ np.diag(model.walk(twist)) @ pulls.T + np.eye(6))
        model.learn(twist, pulls, precision, residual, model.levels[6:] ** 2)
        learnt.append(model.levels[0])
    assert np.mean(learnt[500:]) == pytest.approx(level, rel=0.15)
