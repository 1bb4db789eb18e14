"""The mapper's parts, each against a plain version or the truth of a simulated scene."""

import numpy as np
import pytest
from helpers import corridor, is_near, pixel_at, random_pose, simulated_view
from hypothesis import given
from hypothesis import strategies as st

from ndt_loc import NdtMap
from ndt_loc.alignment.projective import normal_equations, pair_up
from ndt_loc.alignment.view_fit import Placed, ViewFitter
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import (
    between,
    change_between,
    compose,
    inverse,
    moved,
    planar_pose,
    transform_points,
)
from ndt_loc.mapping.assembly.floor_plan import FREE, OCCUPIED, floor_plan
from ndt_loc.mapping.graph import least_squares
from ndt_loc.mapping.graph.drift import Drift
from ndt_loc.mapping.graph.edges import WORLD, Edge, Kind, leg_motions
from ndt_loc.mapping.graph.pose_graph import Graph
from ndt_loc.mapping.graph.rigid_map import view_like
from ndt_loc.mapping.graph.ties import Ties
from ndt_loc.mapping.keyframes.stretch import STANDSTILL, STEADY, OdometryLog, pose_after
from ndt_loc.mapping.loops.nearby_fit import drift_covariance, find_loop
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.motion import unknowns
from ndt_loc.motion.follower import Follower
from ndt_loc.motion.movers import LEVEL_COSINE, movers
from ndt_loc.motion.parameters import MotionParameters
from ndt_loc.ndt.cells import CellGrid
from ndt_loc.ndt.distortion import NO_DISTORTION, distortion_modes, undistort
from ndt_loc.ndt.patches import MOST_TILT, in_free_space, patches_of, planes_of
from ndt_loc.ndt.samples import samples_of
from ndt_loc.ndt.tiles import SIDE
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT

SENSOR = ViewParameters().sensor
FITTER = ViewFitter(SENSOR.least_noise)
seeds = st.integers(0, 2**32 - 1)

WIDTH = 6 + unknowns.COUNT + 1  # of an edge's rows, with one camera


def placed_view(x, y, yaw, scene=None, seed=0):
    points, T = simulated_view(x, y, yaw, scene, seed)
    return Placed(patches_of(points, SENSOR), T, NO_DISTORTION)


def test_poses_stay_rigid_however_often_they_feed_back():
    pose, step = planar_pose(1, 2, 0.3), random_pose(np.random.default_rng(0), 0.1)
    for _ in range(5000):
        pose = compose(pose, between(pose, compose(pose, step)))
    assert np.abs(pose[:3, :3] @ pose[:3, :3].T - np.eye(3)).max() < 1e-14


@given(seeds)
def test_patches_of_a_plane_in_any_direction_lie_on_it(seed):
    rng = np.random.default_rng(seed)
    T = random_pose(rng, 0.0)
    points = transform_points(
        T, np.column_stack([rng.uniform(-1, 1, (20_000, 2)), np.full(20_000, 2.0)])
    )
    patches = patches_of(points, SENSOR)
    means, normals = planes_of(patches)
    assert len(means) > 0.9 * len(patches.points) > 200
    assert np.allclose(means @ T[:3, 2], 2, atol=1e-5) and np.allclose(
        normals, -T[:3, 2], atol=1e-4
    )


def test_a_patch_is_the_mean_of_its_tile_in_inverse_depth():
    points = simulated_view(2.5, 2.5, 0.4)[0]
    patches, rays = (
        patches_of(points, SENSOR),
        np.column_stack([points[:, :2], np.ones(len(points))]) / points[:, 2:],
    )
    rows = patches.rows[0][tuple(((rays[:, :2] + 1) * SIDE / 2).astype(int).T)]
    for row in range(0, len(patches.points), 17):
        a, b, q = rays[rows == row].mean(axis=0)
        assert np.allclose(patches.points[row], np.array([a, b, 1]) / q, atol=1e-5)
        assert patches.nearest[row] == pytest.approx(points[rows == row, 2].min())


def test_samples_are_even_and_quieter_than_the_readings():
    scene = np.vstack([scenes.floor(6, 6), scenes.wall((5.06, 0), (5.06, 6))])
    points, T = simulated_view(1.0, 3.0, 0.0, scene)
    samples = samples_of(points, patches_of(points, SENSOR), SENSOR, 5000)
    raw, kept = (transform_points(T, cloud) for cloud in (points, samples))
    assert (
        4500 < len(kept) < 5500
        and kept[kept[:, 2] > 0.2, 0].std() < 0.4 * raw[raw[:, 2] > 0.2, 0].std()
    )
    assert np.mean(kept[:, 2] > 0.2) > 1.3 * np.mean(raw[:, 2] > 0.2)  # the wall is far, and large


def test_weighted_cells_equal_numpy():
    rng, grid = np.random.default_rng(0), CellGrid(1.0)
    points, weights = rng.uniform(0.1, 0.9, (50, 3)), rng.uniform(1, 9, 50)
    grid.add_weighted(points, weights, np.array([0.5, 0.5, 1e6]), 0.3)
    cells, expected = grid.cells(), np.cov(points.T, aweights=weights, bias=True)
    expected[2, 2] += 0.3 / weights.mean()
    assert np.allclose(cells.means[0], np.average(points, 0, weights))
    assert np.allclose(cells.scatters[0], expected[np.triu_indices(3)], atol=1e-7)


def test_the_derivatives_of_gaps_by_pose_and_distortion():
    source, target = placed_view(2.5, 2.5, 0.6), placed_view(2.3, 2.4, 0.5, seed=1)
    T, modes = between(target.pose, source.pose), distortion_modes()

    def pairs(change):
        distortion = modes @ change[6:]
        return pair_up(source.patches, target.patches, moved(T, change[:6]), (distortion,) * 2, 0.0)

    change = 1e-7 * np.random.default_rng(0).normal(size=6 + modes.shape[1])
    before, after = pairs(0 * change), pairs(change)
    by_mode = (before.pulls[:, :, None] * modes[before.tiles]).sum(axis=1)
    columns = np.column_stack([before.jacobians, by_mode, before.gaps])
    errors = after.gaps - before.gaps - columns[:, :-1] @ change
    assert np.median(np.abs(errors)) < 0.02 * np.median(np.abs(after.gaps - before.gaps))
    assert np.allclose(normal_equations(before, modes, 1.0), columns.T * before.weights @ columns)
    offset = np.full(len(NO_DISTORTION), 0.1)
    assert np.allclose(undistort(np.array([[0.5, 0.0, 2.0]]), offset), [[0.5 / 1.2, 0, 1 / 0.6]])


def test_a_corridor_corrects_all_but_the_way_along_it():
    source, target = placed_view(10.3, 1.1, 0.1, corridor()), placed_view(10, 1, 0, corridor(), 1)
    guess = moved(source.pose, np.array([0.08, 0.05, 0.02, 0.0, 0.01, 0.02]))
    fit = FITTER.fit(
        [(source._replace(pose=np.eye(4)), target)], Belief(guess, 0.05**2 * np.eye(6)), 2.5
    )
    error = change_between(source.pose, fit.belief.pose)
    assert error[0] == pytest.approx(0.08, abs=0.005) and np.abs(error[1:]).max() < 0.003
    assert fit.belief.covariance[0, 0] > 0.045**2 and fit.belief.covariance[1, 1] < 0.01**2


@pytest.mark.parametrize(("drift", "closes"), [(0.15, True), (0.8, False)])
def test_a_loop_among_identical_racks_closes_only_if_the_drift_leaves_one(drift, closes):
    racks = [scenes.box(x, y, 0, 0.4, 0.5, 2.0) for x in np.arange(2, 20, 1.0) for y in (0.3, 2.7)]
    scene = np.vstack(
        [scenes.floor(22, 3), *racks, *(scenes.wall((0, y), (22, y)) for y in (0, 3))]
    )
    olds = [placed_view(x, 1.5, 0.0, scene) for x in (7.0, 8.0, 9.0, 10.0)]
    new = placed_view(8.6, 1.4, 0.1, scene, 1)
    guess = moved(new.pose, np.array([drift, 0.05, 0, 0, 0, 0.01]))
    prior = Belief(guess, drift_covariance(Drift(drift**2, 0.01**2), 2.5, True))
    seen = [simulated_view(x, 1.5, 0.0, scene) for x in (7.0, 8.0, 9.0, 10.0)]
    clouds = (
        simulated_view(8.6, 1.4, 0.1, scene, 1)[0],
        np.vstack([transform_points(T, points) for points, T in seen]),
    )
    local_maps = tuple(NdtMap.from_points(cloud, 0.1) for cloud in clouds)
    pairs = [(new._replace(pose=np.eye(4)), old) for old in olds]
    fit = find_loop(FITTER, pairs, prior, 2.5, lambda: local_maps)
    assert is_near(fit.belief.pose, new.pose, 0.01, 0.2) if closes else fit is None


def test_a_person_has_moved_and_the_furniture_has_not():
    room = scenes.building([[1]])
    before, after = (
        placed_view(1.5, 2.5, 0, np.vstack([room, scenes.cylinder(3.2, y, 0, 0.2, 1.8)]), 0)
        for y in (2.3, 2.45)
    )
    points = transform_points(after.pose, after.patches.points.astype(float))
    person = (np.hypot(*(points[:, :2] - (3.2, 2.45)).T) < 0.22) & (points[:, 2] > 0.1)
    own, up = after.patches, MOUNT[2, :3]
    upright = (np.abs(own.normals @ up) < LEVEL_COSINE) & (own.tilt < MOST_TILT)
    intruding = in_free_space(own, before.patches, np.eye(4))
    moved_rows = movers(own.points.astype(float), intruding, upright, tuple(up))
    assert moved_rows[person & (after.patches.tilt < MOST_TILT)].all() and person.sum() > 50
    off_the_walls = (np.abs(points[:, :2] - scenes.ROOM_SIZE / 2) < 2.3).all(axis=1)
    furniture = upright & off_the_walls & ~person & (points[:, 2] > 0.1)
    assert np.mean(person[moved_rows]) > 0.9 and np.count_nonzero(furniture & ~moved_rows) > 10


def test_a_saved_map_is_drawn_as_the_camera_sees_it(flat_map):
    view = placed_view(2.5, 2.5, 0.6)
    drawn = view_like(flat_map, view.patches, view.pose, 6.0)
    pairs = pair_up(view.patches, drawn.patches, np.eye(4), (NO_DISTORTION,) * 2, 0.0)
    assert (
        pairs.agreeing > 0.8 * len(planes_of(view.patches)[0])
        and np.median(np.abs(pairs.gaps)) < 0.003
    )


@pytest.mark.parametrize("count", [5, 60], ids=["dense", "sparse"])
def test_a_graph_step_equals_least_squares_on_numeric_derivatives(count):
    rng, known = np.random.default_rng(count), 2 * unknowns.COUNT
    poses = np.array(
        [
            moved(planar_pose(*rng.normal(size=3)) @ MOUNT, 1e-4 * rng.normal(size=6))
            for _ in range(count + 1)
        ]
    )
    ends = np.array([(i, (i + k) % (count + 1)) for i in range(count + 1) for k in (1, 2, 3)])
    measured = np.array([between(poses[a], poses[b]) for a, b in ends])
    rows, floor_ends = (
        0.1 * rng.normal(size=(len(ends), 6, WIDTH + unknowns.COUNT)),
        ends[::3].copy(),
    )
    mounts, size = np.tile(MOUNT, (len(floor_ends), 2, 1, 1)), 6 * count + known
    blocks = unknowns.COUNT * (floor_ends // 2 % 2)  # two cameras

    def factors(change):
        shifted = np.array([poses[0], *map(moved, poses[1:], change[: 6 * count].reshape(-1, 6))])
        values = change[6 * count :]
        return (
            least_squares.edge_factors(shifted, values, ends, measured, rows),
            least_squares.floor_factors(shifted, values, floor_ends, mounts, blocks),
        )

    def residuals(change):
        return np.concatenate([part.residuals.ravel() for part in factors(change)])

    jacobian = (
        np.column_stack([residuals(step) - residuals(-step) for step in 1e-7 * np.eye(size)]) / 2e-7
    )
    parts = factors(np.zeros(size))
    weights = np.concatenate([np.repeat(part.weights, 6) for part in parts])
    prior = np.diag([1e-3] * (6 * count) + [1.0] * known)
    expected = -np.linalg.solve(
        jacobian.T * weights @ jacobian + prior, jacobian.T * weights @ residuals(np.zeros(size))
    )
    equations = [least_squares.accumulate(part, part.ends - 1, count, known) for part in parts]
    changes, change, _ = least_squares.solve(equations, np.eye(known, known + 1))
    assert np.allclose(
        np.concatenate([changes.ravel(), change]), expected, atol=0.01 * np.abs(expected).max()
    )


def plain_edge(first, second, T, kind=Kind.VIEW):
    rows = np.zeros((6, WIDTH))
    rows[:, :6] = np.diag(1 / np.repeat([0.02, 0.01], 3))
    return Edge(first, second, kind, T, rows)


@pytest.fixture
def drifted_circle():
    graph, step = Graph(0.002), planar_pose(1, 0, 2 * np.pi / 30) @ planar_pose(0.01, 0, 0.004)
    for node in range(1, 32):
        T = np.eye(4) if node == 1 else step
        graph.add_node(node, graph.poses[node - 1] @ T, None)
        graph.add_edge(plain_edge(node - 1, node, T, Kind.ODOMETRY))
    return graph


def test_a_loop_closes_and_a_wrong_one_does_not_bend_the_graph(drifted_circle):
    graph = drifted_circle
    assert not is_near(graph.poses[31], np.eye(4), 0.3)
    graph.optimize(trusted={graph.add_edge(plain_edge(1, 31, np.eye(4)))})
    closed, wrong = graph.poses.copy(), graph.add_edge(plain_edge(4, 19, np.eye(4)))
    assert is_near(closed[31], np.eye(4)) and is_near(closed[WORLD], np.eye(4), 1e-9)
    graph.optimize()
    assert all(is_near(graph.poses[node], closed[node], 0.03, 0.5) for node in graph.nodes)
    assert graph.misfits([wrong])[0] > 1e4


def test_merging_a_node_keeps_what_its_edges_say(drifted_circle):
    graph = drifted_circle
    graph.poses[6] = moved(graph.poses[6], 0.01 * np.arange(6.0))
    before = graph.misfits(graph.keys_at([6]))
    graph.merge(6, 20)
    after = graph.misfits([(5, 20, Kind.ODOMETRY), (7, 20, Kind.ODOMETRY)])
    assert 6 not in graph.nodes and np.allclose(after, before, rtol=0.1) and before.min() > 10


def test_drift_adds_up_along_the_surest_way():
    poses, ties = np.array([planar_pose(node, 0, 0) for node in range(12)]), Ties()
    for node in range(2, 12):
        ties.add(node, node - 1, Drift(1e-4, 1e-6))
    expected = 10e-4 + 1e-6 * sum(lever**2 for lever in range(10))
    assert ties.drifts(11, poses, [1])[1] == pytest.approx((expected, 10e-6))
    assert ties.drifts(11, poses, [1], most=0.02) == {}
    ties.add(10, 2, Drift(1e-4, 1e-6))
    assert ties.drifts(11, poses, [1], most=0.025)[1].turn == pytest.approx(3e-6)


@given(st.integers(1, 30), st.floats(-0.25, 0.25))
def test_odometry_does_not_depend_on_the_frame_rate(steps, delay):
    stretch, log = STANDSTILL, OdometryLog()
    follower = Follower(MotionParameters(robot_model_type="differential"))
    for _ in range(steps):
        stretch = stretch.extended(follower.step(planar_pose(0.6 / steps, 0, 0), None))
    assert stretch.covariance(np.zeros(5))[0, 0] == pytest.approx(0.6 * 0.015**2)
    robot = np.tile(0.1 * np.eye(12)[unknowns.WHEELS.start], (2, 1))
    ends = np.array([STEADY.changes] * 2), np.array([np.eye(4)] * 2)
    assert leg_motions(stretch, *ends, robot)[0, 0, 3] == pytest.approx(0.66)
    for stamp in np.linspace(-1, 1, 2 * steps + 5):
        log.add(stamp, planar_pose(0, 0, 0.4 * stamp))
    expected = planar_pose(0, 0, 0.4 * delay)
    assert np.allclose(
        pose_after(log.around(0.0, np.eye(4)).changes, delay), expected
    ) and np.allclose(log.ahead(delay), expected)


@pytest.mark.parametrize("slope", [0.0, 0.06])
def test_the_grid_follows_a_sloping_floor(slope):
    x, y = (axis.ravel() for axis in np.mgrid[0:12:0.02, 0:3:0.02])
    on_table = (np.abs(x - 9) < 0.5) & (np.abs(y - 1.5) < 0.4)
    points = np.column_stack([x, y, 0.03 + 0.4 * on_table])
    tilt = moved(np.eye(4), np.array([0, 0, 0, 0, slope, 0.0]))
    plan = floor_plan(
        NdtMap.from_points(transform_points(inverse(tilt), points)), FloorPlanParameters()
    )
    assert plan.resolution == 0.05 and {
        pixel_at(plan, x, 0.5) for x in np.arange(0.2, 11.7, 0.05)
    } == {FREE}
    assert {pixel_at(plan, x, 1.5) for x in np.arange(8.6, 9.3, 0.05)} == {OCCUPIED}
    assert np.count_nonzero(plan.pixels == OCCUPIED) * 0.05**2 == pytest.approx(0.8, rel=0.25)
