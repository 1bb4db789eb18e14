"""Finding and keeping the pose among look-alikes, on storeys and on ramps. All is simulated."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import all_near, is_near, track

from benchmarks.simulated import random_stand, surveyed, turning
from ndt_loc import NdtMap
from ndt_loc.evaluation.offline import map_at_poses
from ndt_loc.geometry.transforms import moved, planar_pose, translation
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracker import Tracker
from ndt_loc.localization.tracking.estimate import State
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive, Robot, follow
from ndt_loc.trust.likelihood import Model

# Four rooms are furnished alike. Only their doors and neighbours differ.
SEEDS = [[3, 3, 5], [3, 3, 6]]
ROUTE = follow(scenes.FLAT_TEST_ROUTE)
ERRANDS = [
    follow([(2.5, 3.2), (2.5, 2.4), (7.4, 2.5), (7.5, 7.0)]),
    follow([(7.5, 8.2), (7.5, 7.6), (2.6, 7.5), (2.5, 3.0)]),
    follow([(7.5, 3.2), (7.5, 2.4), (12.4, 2.5), (12.5, 6.0)]),
]


@pytest.fixture(scope="module")
def offices():
    return PreparedMap(surveyed(SEEDS))


@pytest.fixture(scope="module")
def errands():
    scene = scenes.building(SEEDS)
    return [list(Drive(scene, poses, seed).frames()) for seed, poses in enumerate(ERRANDS)]


@pytest.fixture(scope="module")
def flat(flat_map):
    return PreparedMap(flat_map)


def first_usable(estimates):
    return next((i for i, estimate in enumerate(estimates) if estimate.usable), len(estimates))


def test_driving_tells_identical_rooms_apart(offices, errands):
    for frames, poses in zip(errands, ERRANDS, strict=True):
        estimates = track(offices, frames, None)
        first = first_usable(estimates)
        assert estimates[0].reason.startswith("ambiguous") and 0 < first < 100
        assert all_near(estimates[first:], poses[first:], 0.1)


def test_with_uniform_weights_no_place_wins(offices, errands, monkeypatch):
    monkeypatch.setattr(
        Model, "scores", lambda _, sums, share=1.0: np.full((len(sums), 3), 25 * share)
    )
    for frames in errands:
        assert not any(estimate.usable for estimate in track(offices, frames[:100], None))


def test_no_pose_is_given_in_another_building(flat, errands):
    assert not any(estimate.usable for frames in errands for estimate in track(flat, frames, None))


def test_a_look_alike_that_descriptors_miss_is_still_found(offices, errands, monkeypatch):
    def wrong_room_only(*_):
        return (translation([5, 0, 0]) @ ERRANDS[0][0])[None]
        yield

    monkeypatch.setattr("ndt_loc.localization.search.global_search.proposed_poses", wrong_room_only)
    first = track(offices, errands[0][:1], None, robot_model_type="6dof")[0]
    assert first.reason.startswith("ambiguous: another") and first.covariance[0, 0] > 1


def test_a_parked_robot_is_localized_at_once_even_among_look_alikes(offices, errands):
    def first_estimate(hint):
        tracker = Tracker(offices, TrackerParameters(robot_model_type="differential"))
        tracker.suggest_pose(hint)
        return tracker.observe(FrontEnd().process(errands[0][0]).observation)

    assert all_near([first_estimate(ERRANDS[0][0] @ planar_pose(0.05, 0, 0.02))], ERRANDS[0][:1])
    assert not first_estimate(ERRANDS[0][-1]).usable  # it was moved while it was off


def test_the_better_place_wins_over_a_lasting_mediocre_fit(offices, errands):
    estimates = track(offices, errands[2], translation([-5, 0, 0]) @ ERRANDS[2][0])
    assert estimates[0].state is State.TRACKING and all_near(estimates[-30:], ERRANDS[2][-30:], 0.1)


def test_driving_into_an_unmapped_twin_of_a_mapped_room(offices, errands):
    means = offices.ndt.cells.means
    kept = np.flatnonzero((means[:, 0] < 5.2) | (means[:, 1] > 5))
    half = PreparedMap(NdtMap(offices.ndt.cells.take(kept), 0.1))
    assert all_near(track(half, errands[0][:66], ERRANDS[0][0]), ERRANDS[0][:66], 0.3, 10)


def test_every_storey_is_searched(flat_map):
    upstairs = translation([0, 0, 3.0])
    house = PreparedMap(surveyed([[7, 8]]).merge(flat_map.transform(upstairs)))
    estimates = track(house, Drive(scenes.flat(), ROUTE[:12]).frames(), None)
    assert all_near(estimates[4:], [upstairs @ T for T in ROUTE[4:12]])
    twins = PreparedMap(flat_map.merge(flat_map.transform(upstairs)))
    assert not any(e.usable for e in track(twins, Drive(scenes.flat(), ROUTE[:12]).frames(), None))


def test_a_planar_robot_follows_a_ramp():
    raised = scenes.placed(scenes.furniture(2), 5, 0) + [0, 0, 0, 0.3, 0, 0, 0, 0]
    slope = [scenes.ramp(4.5, 2.5, 3, 1.6, 0.3), scenes.box(8, 2.5, 0, 4, 5, 0.3)]
    walls = [
        scenes.wall(a, b) for a, b in [((0, 0), (10, 0)), ((10, 0), (10, 5)), ((10, 5), (0, 5))]
    ]
    scene = np.vstack([scenes.floor(10, 5), raised, *walls, *slope])

    def on_floor(T):
        back, front = np.interp(T[0, 3] + np.array([-0.15, 0.15]), (3, 6), (0, 0.3))
        return moved(T, np.array([0, 0, (back + front) / 2, 0, -np.arctan2(front - back, 0.3), 0]))

    poses = list(map(on_floor, follow([(0.5, 2.5), (8.0, 2.5), (8.0, 3.2)])))
    survey, drive = Drive(scene, poses, seed=1), Drive(scene, poses[15:], seed=2)
    prepared = PreparedMap(map_at_poses(survey.frames(), survey.groundtruth(), {})[0])
    estimates = track(prepared, drive.frames(), poses[15])
    assert all_near(estimates, poses[15:], 0.08)
    assert (
        max(abs(e.T_map_base[2, 3] - T[2, 3]) for e, T in zip(estimates, poses[15:], strict=True))
        < 0.03
    )


@pytest.mark.parametrize("start", [ROUTE[0], None])
def test_a_mount_that_is_off_leaves_the_base_level(flat, start):
    robot = Robot(mount_error=np.array([0.0, 0.0, 0.02, 0.05, 0.03, 0.0]))
    estimates = track(flat, Drive(scenes.flat(), ROUTE[:30], robot=robot).frames(), start)
    assert all_near(estimates[4:], ROUTE[4:30]) and all(
        e.T_map_base[2, 2] > 0.99999 for e in estimates[4:]
    )


@pytest.mark.parametrize("height", [0.1, 0.2])
@pytest.mark.parametrize("given", [ROUTE[0], None])
def test_the_views_set_the_height_of_the_base(flat, height, given):
    up, down = translation([0, 0, height]), translation([0, 0, -height])
    frames = [
        replace(f, T_odom_base=f.T_odom_base @ up, T_base_sensor=down @ f.T_base_sensor)
        for f in Drive(scenes.flat(), ROUTE[:8]).frames()
    ]
    assert all_near(track(flat, frames, given)[3:], [T @ up for T in ROUTE[3:8]], 0.03)


def test_a_rough_initial_pose_is_enough(flat):
    tracker, front_end = (
        Tracker(flat, TrackerParameters(robot_model_type="differential", recovery=False)),
        FrontEnd(),
    )
    tracker.set_pose(ROUTE[0] @ planar_pose(0.4, -0.3, 0.2), np.diag([0.25, 0.25, 0, 0, 0, 0.068]))
    estimates = [
        tracker.observe(front_end.process(f).observation)
        for f in Drive(scenes.flat(), ROUTE[:4]).frames()
    ]
    assert all_near(estimates, ROUTE[:4])


def behind_a_person(frame, sway):
    """The simulated camera sees nothing nearer than 0.45 m, so a body is drawn 0.3 m from it."""
    pixels, camera = frame.data.pixels.copy(), frame.data.camera
    slopes = (np.arange(pixels.shape[1]) - camera.cx) / camera.fx
    along, squares = 0.5 + slopes * sway, 1 + slopes**2
    roots = along**2 - squares * (0.5**2 + sway**2 - 0.2**2)
    depths = (along - np.sqrt(np.abs(roots))) / squares
    pixels[:, roots > 0] = depths[roots > 0] / frame.data.unit
    return replace(frame, data=frame.data._replace(pixels=pixels))


def test_a_person_right_in_front_of_a_parked_robot(flat):
    for seed in range(20):
        stand = random_stand(np.random.default_rng(seed), 0, seed % 2)
        frames = list(Drive(scenes.flat(), [stand] * 18, seed, width=200, rate=2.0).frames())
        frames[3:15] = [behind_a_person(frames[i], 0.08 * np.sin(i)) for i in range(3, 15)]
        estimates = track(flat, frames, stand)
        assert all_near(estimates, [stand] * 18)
        assert estimates[8].state is State.DEGRADED and estimates[-1].state is State.TRACKING


def test_a_dead_camera_degrades_the_pose_and_then_withholds_it(flat):
    drive, front_end = Drive(scenes.flat(), ROUTE[:110]), FrontEnd()
    tracker = Tracker(flat, TrackerParameters(robot_model_type="differential"))
    tracker.set_pose(ROUTE[0])
    for i in range(5):
        tracker.observe(front_end.process(drive.frame(i)).observation)
    parked = [tracker.coast(drive.odometry[4]) for _ in range(500)]
    assert all(estimate.state is State.DEGRADED for estimate in parked)
    blind = [tracker.coast(drive.odometry[i]) for i in range(5, 100)]
    assert blind[0].state is State.DEGRADED and blind[-1].state is State.LOST
    assert all(
        is_near(e.T_map_base, T, 0.3, 10)
        for e, T in zip(blind, ROUTE[5:], strict=False)
        if e.usable
    )
    last = Drive(scenes.flat(), turning(ROUTE[10], 6))
    assert all_near(
        [tracker.observe(front_end.process(f).observation) for f in last.frames()][-1:],
        last.poses[-1:],
    )
