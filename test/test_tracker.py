"""The tracker in the situations that robots get into. All data here is simulated."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import all_near, corridor, is_near, track

from benchmarks.recovery import ALLOWED, MISHAPS, RUNS, SEEDS, recover
from benchmarks.simulated import surveyed, turning
from ndt_loc.evaluation.offline import map_at_poses
from ndt_loc.geometry.transforms import inverse, place, planar_pose, translation
from ndt_loc.localization.filter.sampling import root
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracking.estimate import State
from ndt_loc.localization.tracking.weights import keypoint_weights, overlap_weights
from ndt_loc.motion.alphas import stated_covariance
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive, follow

ROUTE = follow(scenes.FLAT_TEST_ROUTE)


@pytest.fixture(scope="module")
def flat(flat_map):
    return PreparedMap(flat_map)


@pytest.mark.parametrize("model", ["differential", "omnidirectional", "6dof"])
def test_a_cold_start(flat, model):
    estimates = track(flat, Drive(scenes.flat(), ROUTE[:20]).frames(), None, robot_model_type=model)
    assert all_near(estimates[2:], ROUTE[2:20]) and estimates[-1].state is State.TRACKING


def test_the_plain_filter_carries_the_estimate(flat):
    drive = Drive(scenes.flat(), ROUTE[:50])
    start = planar_pose(0.08, -0.08, 0) @ ROUTE[0]
    estimates = track(flat, drive.frames(), start, refine=False, recovery=False, min_particles=500)
    assert is_near(estimates[-1].T_map_base, ROUTE[49], 0.08, 4)
    assert not is_near(start @ drive.odometry[-1], ROUTE[49], 0.08, 4)


@pytest.mark.parametrize("seed", range(3))
def test_without_odometry(flat, seed):
    """At the end the robot stops and turns in front of walls that hardly hold one direction."""
    drive = Drive(scenes.flat(), ROUTE[:40], seed=seed)
    frames = [replace(frame, T_odom_base=None) for frame in drive.frames()]
    assert all_near(track(flat, frames, ROUTE[0]), ROUTE[:40], 0.02)


def test_the_mapped_route_the_other_way(flat):
    poses = follow(scenes.FLAT_MAPPING_ROUTE[::-1], travel=0.2, turn=0.25)
    assert all_near(track(flat, Drive(scenes.flat(), poses).frames(), poses[0]), poses, 0.1)


def test_a_map_in_utm_coordinates(flat, flat_map):
    utm, frames = (
        translation([513_866.0, 3_948_996.0, 0.0]),
        list(Drive(scenes.flat(), ROUTE[:30]).frames()),
    )
    far = track(PreparedMap(flat_map.transform(utm)), frames, utm @ ROUTE[0])
    assert all_near(far, [utm @ near.T_map_base for near in track(flat, frames, ROUTE[0])], 0.005)


def test_at_rest_with_noisy_odometry(flat):
    rng, odometry, frames = np.random.default_rng(0), np.eye(4), []
    for frame in Drive(scenes.flat(), [ROUTE[0]] * 300, width=200, rate=2.0).frames():
        odometry = odometry @ planar_pose(*rng.normal(0.0005, 0.002, 3))
        frames.append(replace(frame, T_odom_base=odometry))
    assert all_near(track(flat, frames, ROUTE[0]), [ROUTE[0]] * 300, 0.03)


@pytest.mark.parametrize("kind", TrackerParameters.specs()["robot_model_type"].choices)
def test_each_motion_model_follows_its_alphas(kind):
    parameters = TrackerParameters(robot_model_type=kind, alpha3=0.3, alpha5=0.7)
    spread = stated_covariance(planar_pose(0.1, 0, 0), parameters).diagonal() / 0.1**2
    assert np.isclose(spread[0], 0.3) and (spread[2] > 0) == (kind == "6dof")
    assert np.isclose(spread[1], 0.7) == ("omni" in kind.lower())


def test_reversing_is_not_a_half_turn():
    for step in (planar_pose(-0.005, 0.0001, 0.01), planar_pose(-0.05, 0.001, 0.01)):
        spread = stated_covariance(step, TrackerParameters(robot_model_type="differential"))
        assert 0 < spread[5, 5] < 0.05**2
        steps = place(step, np.random.default_rng(0).standard_normal((500, 6)) @ root(spread))
        assert steps[:, 1, 0].std() < 0.05 and np.allclose(steps.mean(axis=0), step, atol=0.004)


@pytest.mark.parametrize("jump", [None, planar_pose(3, -2, 1)])
def test_odometry_that_resets_or_jumps(flat, jump):
    frames = list(Drive(scenes.flat(), ROUTE[:45]).frames())
    shift = inverse(frames[30].T_odom_base) if jump is None else jump
    frames[30:] = [replace(frame, T_odom_base=shift @ frame.T_odom_base) for frame in frames[30:]]
    assert all_near(track(flat, frames, ROUTE[0])[31:], ROUTE[31:45])


def test_a_fit_that_is_only_fair_after_a_jump_is_not_trusted(flat):
    """A looped bag puts the robot back in its first room, at a corner much like the last one."""
    poses = turning(planar_pose(2.4, 2.3, 0.3), 12) + turning(planar_pose(7.4, 2.6, -1), 10)
    drive = Drive(scenes.flat(), poses)
    frames = [*map(drive.frame, (*range(13), 21)), replace(drive.frame(0), stamp=970.0)]
    assert all_near(track(flat, frames, poses[0])[-1:], poses[:1])


def test_blank_frames_are_bridged(flat):
    frames = list(Drive(scenes.flat(), ROUTE[:30]).frames())
    frames[10:14] = [
        replace(frame, data=np.full((99 * (i % 2), 3), np.nan))
        for i, frame in enumerate(frames[10:14])
    ]
    estimates = track(flat, frames, ROUTE[0])
    assert all_near(estimates, ROUTE[:30]) and estimates[12].state is State.DEGRADED


def test_people_and_moved_furniture(flat):
    def people(i):
        return np.vstack(
            [
                scenes.cylinder(3.9 - 0.08 * i, 3.4, 0, 0.2, 1.8),
                scenes.cylinder(3.6, 1.5 + 0.1 * i, 0, 0.2, 1.7),
            ]
        )

    scene = scenes.flat()
    nearby = np.flatnonzero(np.linalg.norm(scene[:, 1:3] - (4.5, 3.75), axis=1) < 0.6)
    scene[nearby, 2] += 0.3
    drive = Drive(scene, ROUTE[:22], movers=people)
    assert len(nearby) and all_near(track(flat, drive.frames(), ROUTE[0]), ROUTE[:22], 0.1)


@pytest.mark.parametrize("scene", [corridor(), scenes.floor(60, 60)])
def test_uncertainty_grows_along_free_directions(scene):
    survey = Drive(scene, [planar_pose(10 + 0.4 * i, 1, 0) for i in range(30)])
    prepared = PreparedMap(map_at_poses(survey.frames(), survey.groundtruth(), {})[0])
    drive = Drive(scene, [planar_pose(12 + 0.1 * i, 1, 0) for i in range(40)], seed=1)
    estimates = track(prepared, drive.frames(), drive.poses[0])
    first, last = estimates[0], estimates[-1]
    assert last.covariance[0, 0] > 10 * first.covariance[0, 0]
    assert abs(last.T_map_base[0, 3] - (drive.poses[0] @ drive.odometry[-1])[0, 3]) < 0.05
    assert (last.covariance[1, 1] < 0.03**2) == (len(scene) > 1)


def test_carried_out_of_the_map_it_says_so(flat):
    here = list(Drive(scenes.flat(), ROUTE[:5]).frames())
    elsewhere = Drive(scenes.building([[17]]), turning(planar_pose(3.2, 3.2, 0.4), 25))
    there = [
        replace(frame, stamp=frame.stamp + 1, T_odom_base=here[-1].T_odom_base @ frame.T_odom_base)
        for frame in elsewhere.frames()
    ]
    estimates = track(flat, here + there, ROUTE[0])
    assert not any(estimate.state is State.TRACKING for estimate in estimates[5:])
    assert all(estimate.state is State.LOST for estimate in estimates[7:])


@pytest.mark.parametrize("mishap", MISHAPS)
def test_recovery(mishap):
    prepared = PreparedMap(surveyed(SEEDS))
    updates, wrong = np.array(
        [recover(prepared, mishap, seed, "differential") for seed in range(RUNS)]
    ).T
    assert (updates <= ALLOWED).sum() >= RUNS - 1 and wrong.sum() <= 2


def test_motion_resolves_identical_rooms():
    seeds = [[3, 3]]
    poses = turning(planar_pose(7.5, 2.5, -1.9), 30)
    estimates = track(
        PreparedMap(surveyed(seeds)), Drive(scenes.building(seeds), poses).frames(), None
    )
    assert estimates[0].reason.startswith("ambiguous") and estimates[0].covariance[0, 0] > 4
    assert not estimates[1].usable and estimates[-1].usable
    assert all(
        is_near(e.T_map_base, T, 0.1) for e, T in zip(estimates, poses, strict=True) if e.usable
    )


@pytest.mark.parametrize(("first", "copy"), [(0, (20, 3, 0.7)), (140, (17.77, 9, -1.2))])
def test_no_pose_is_given_beside_an_exact_copy(flat_map, first, copy):
    twins = PreparedMap(flat_map.merge(flat_map.transform(planar_pose(*copy))))
    frames = Drive(scenes.flat(), ROUTE[first : first + 60 : 3], rate=1.7).frames()
    assert not any(estimate.usable for estimate in track(twins, frames, None))


def test_the_weights_match_plain_versions(flat_map):
    rng = np.random.default_rng(0)
    poses = np.array([planar_pose(*rng.normal(0, 0.02, 3)) for _ in range(5)])
    cells = flat_map.surfaces
    points = cells.means[::700] + 0.01
    placed = points @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]
    plain = np.exp(-20 * np.linalg.norm(placed - cells.means[::700], axis=2)).mean(axis=1)
    assert np.allclose(keypoint_weights(poses, points, cells.means[::700].copy(), 20.0), plain)
    distances = np.linalg.norm(placed[:, :, None] - cells.means, axis=3)
    nearest = distances.argmin(axis=2)
    across = np.abs(((placed - cells.means[nearest]) * cells.normals[nearest]).sum(axis=2))
    plain = (np.exp(-20 * across) * (distances.min(axis=2) < 0.1)).mean(axis=1)
    assert np.allclose(overlap_weights(poses, points, flat_map.target, 20.0), plain)
