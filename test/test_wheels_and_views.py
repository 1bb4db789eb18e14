"""Wheels and cameras that fail, and robots that are moved. All data here is simulated."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import all_near, corridor, is_near, track

from benchmarks.faults import FIVE_SIGMAS, INSIDE_95, random_drive, tracked
from benchmarks.simulated import surveyed
from ndt_loc.evaluation.metrics import compare
from ndt_loc.evaluation.offline import localize, map_at_poses, map_by_itself
from ndt_loc.geometry.transforms import change_between, planar_pose, translation, yaw_of
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracker import Tracker
from ndt_loc.localization.tracking.estimate import NO_VIEWS, State
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.motion import findings
from ndt_loc.motion.repeats import FROZEN
from ndt_loc.ndt.calibration import SIDEWAYS, TURN
from ndt_loc.simulation import scenes
from ndt_loc.simulation.faults import KINDS, Fault
from ndt_loc.simulation.simulator import MOUNT, Drive, Robot, follow

ROUTE = follow(scenes.FLAT_TEST_ROUTE)
TOUR = follow(scenes.FLAT_MAPPING_ROUTE, travel=0.15, turn=0.2)
WHEELED = {"robot_model_type": "differential"}


@pytest.fixture(scope="module")
def flat(flat_map):
    return PreparedMap(flat_map)


def drive_with(fault, poses=ROUTE[:60], **robot):
    return Drive(scenes.flat(), poses, 3, 200, robot=Robot(**robot), fault=fault)


def never_wrong(estimates, poses):
    pairs = zip(estimates, poses, strict=True)
    return all(is_near(e.T_map_base, T, 0.5, 15) for e, T in pairs if e.usable)


def test_random_robots_with_each_fault_are_right_and_know_how_right():
    outcomes = [tracked(random_drive(seed, 130)) for seed in range(9000, 9000 + len(KINDS))]
    squares = np.concatenate([outcome.errors[:, 2] for outcome in outcomes])
    assert {outcome.kind: outcome.wrong for outcome in outcomes} == dict.fromkeys(KINDS, 0)
    assert len(squares) > 0.9 * sum(outcome.frames for outcome in outcomes) > 1000
    assert 0.9 < np.mean(squares < INSIDE_95) < 0.99 and np.mean(squares > FIVE_SIGMAS) < 0.005


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (Fault("push", 2.0, 5.0), findings.PUSHED),
        (Fault("spin", 2.0, 3.0, 0.4), findings.SPINNING),
        (Fault("glitch", 2.0, size=0.25), findings.SHOVED),
    ],
)
def test_the_views_overrule_the_wheels_and_say_so(flat, fault, words):
    drive = drive_with(fault, fault.route(ROUTE[:50], 5.0))
    estimates = track(flat, drive.frames(), ROUTE[0])
    assert all_near(estimates, drive.poses, 0.1)
    assert words in {e.reason for e in estimates} and estimates[-1].state is State.TRACKING


def test_a_frozen_image_is_a_dead_camera(flat):
    drive = drive_with(Fault("freeze", 2.0, 6.0), ROUTE[:80])  # it thaws before a plain wall
    estimates = track(flat, drive.frames(), ROUTE[0])
    assert {e.reason for e in estimates[12:40]} == {FROZEN}
    assert all(e.state is not State.TRACKING for e in estimates[12:40])
    assert never_wrong(estimates, drive.poses) and all_near(estimates[-15:], drive.poses[-15:])


def test_a_frozen_image_does_not_bend_the_map():
    drive = drive_with(Fault("freeze", 6.0, 3.0), TOUR[:90])
    mapped = map_by_itself(drive.frames(), {})
    assert compare(mapped.trajectory, drive.groundtruth()).aligned().position_rmse() < 0.05
    assert "frozen" in "\n".join(mapped.summary.lines(mapped.ndt))


def test_a_skid_steered_robot_maps_and_is_measured():
    drive = drive_with(Fault(), TOUR, turn_bias=1.25, skid=0.1)
    mapped = map_by_itself(drive.frames(), {})
    assert compare(mapped.trajectory, drive.groundtruth()).aligned().position_rmse() < 0.03
    assert mapped.ndt.survey.calibration.wheels[TURN] == pytest.approx(1 / 1.25 - 1, abs=0.04)


def test_odometry_of_a_3d_filter_calibrates_as_level_odometry_does():
    error = np.array([0, 0, 0, 0.0, 0.04, 0.03])
    drive = drive_with(Fault("3D filter", size=0.05), TOUR, mount_error=error)
    measured = map_by_itself(drive.frames(), {}).ndt.survey.calibration
    assert is_near(measured.mount, drive.robot.mount, 0.03, 0.7)


def test_sideways_slip_of_mecanum_wheels_is_not_put_into_the_mount():
    crabbing = [T @ planar_pose(0, 0, 0.4 + 0.4 * np.sin(i / 12)) for i, T in enumerate(TOUR)]
    drive = drive_with(Fault(), crabbing, side_bias=1.15)
    measured = map_by_itself(drive.frames(), {}).ndt.survey.calibration
    assert abs(change_between(MOUNT, measured.mount)[5]) < np.radians(0.7)
    assert measured.wheels[SIDEWAYS] == pytest.approx(1 / 1.15 - 1, abs=0.04)


def test_a_knocked_camera_is_measured_and_remembered(flat_map):
    drive = drive_with(Fault("knock", 0.0, size=np.radians(10), variant=True))
    tracker, front_end = Tracker(PreparedMap(flat_map), TrackerParameters(**WHEELED)), FrontEnd()
    estimates = [tracker.observe(front_end.process(f).observation) for f in drive.frames()]
    assert all_near(estimates[-20:], drive.poses[-20:], 0.05, 2)
    (finding,) = tracker.robot.findings
    assert findings.KNOCKED in finding and "turned left" in finding
    later = localize([drive.frame(0)], flat_map, WHEELED, robot=tracker.robot.calibrations())
    (camera,) = later.robot.values()
    assert yaw_of(camera.mount @ np.linalg.inv(MOUNT)) == pytest.approx(np.radians(10), abs=0.03)


def test_along_a_plain_corridor_doubt_only_grows_and_covers_worn_wheels():
    survey = Drive(corridor(), [planar_pose(10 + 0.4 * i, 1, 0) for i in range(60)], width=200)
    prepared = PreparedMap(map_at_poses(survey.frames(), survey.groundtruth(), {})[0])
    poses = [planar_pose(12 + 0.13 * i, 1, 0) for i in range(110)]
    estimates = track(prepared, Drive(corridor(), poses, 1, 200).frames(), poses[0])
    given = [(e, T) for e, T in zip(estimates, poses, strict=True) if e.usable]
    sigmas = np.sqrt([e.covariance[0, 0] for e, _ in given])
    assert len(given) > 40 and (np.diff(sigmas[::5]) > 0).all()
    assert (np.abs([e.T_map_base[0, 3] - T[0, 3] for e, T in given]) < 2 * sigmas).all()


@pytest.mark.parametrize("goes_on", [False, True])
def test_a_robot_that_was_carried_is_found_as_soon_as_by_a_fresh_start(flat, goes_on):
    after = ROUTE[70:100] if goes_on else [ROUTE[70]] * 30
    frames = list(drive_with(Fault(), ROUTE[:15] + after).frames())
    carried, fresh = track(flat, frames, ROUTE[0])[15:], track(flat, frames[15:], None)
    first = [e.usable for e in fresh].index(True) + 5  # a second's grace
    assert first < 25 and all_near(carried[first:], after[first:], 0.1)


def test_after_a_lift_ride_the_other_storey_is_found():
    upstairs = translation([0, 0, 3.0])
    house = PreparedMap(surveyed([[1, 2]]).merge(surveyed([[7, 8]]).transform(upstairs)))
    poses = ROUTE[:10] + [ROUTE[10]] * 15 + ROUTE[10:35]
    below = Drive(scenes.building([[1, 2]]), poses, 3, 200, fault=Fault("blindness", 2.0, 3.0))
    above = replace(below, scene=scenes.building([[7, 8]]))
    frames = [(below if i < 25 else above).frame(i) for i in range(len(poses))]
    estimates, truth = track(house, frames, poses[0])[25:], [upstairs @ T for T in poses[25:]]
    assert never_wrong(estimates, truth) and all_near(estimates[8:], truth[8:], 0.1)


@pytest.mark.parametrize("cell_size", [0.15, 0.2])
def test_like_storeys_are_rivals_in_a_coarse_map(cell_size):
    survey = Drive(scenes.flat(), TOUR[::2], width=200)
    one = map_at_poses(survey.frames(), survey.groundtruth(), {"cell_size": cell_size})[0]
    twins, frames = (
        one.merge(one.transform(translation([0, 0, 3.0]))),
        drive_with(Fault(), ROUTE[:12]),
    )
    assert len(localize(frames.frames(), one, WHEELED).trajectory)
    assert not len(localize(frames.frames(), twins, WHEELED).trajectory)


def test_a_site_600_m_across_is_searched_completely(flat_map, monkeypatch):
    site = PreparedMap(flat_map.merge(surveyed([[7]]).transform(translation([600.0, 600.0, 0]))))

    def no_descriptors_match(*_):
        return np.empty((0, 4, 4))
        yield

    search = "ndt_loc.localization.search.global_search"
    monkeypatch.setattr(f"{search}.proposed_poses", no_descriptors_match)
    assert all_near(track(site, drive_with(Fault(), ROUTE[:12]).frames(), None)[6:], ROUTE[6:12])


def test_a_docked_robot_keeps_its_pose_and_knows_why_it_is_blind(flat):
    drive, front_end = drive_with(Fault("blindness", 1.0), ROUTE[:5] + [ROUTE[4]]), FrontEnd()
    tracker = Tracker(flat, TrackerParameters(**WHEELED))
    tracker.set_pose(ROUTE[0])
    *_, blind = observations = [front_end.process(frame).observation for frame in drive.frames()]
    before = [tracker.observe(observation) for observation in observations][-1]
    for tick in range(3000):
        docked = tracker.observe(blind._replace(stamp=blind.stamp + 0.2 * tick))
    assert docked.usable and np.allclose(docked.covariance, before.covariance)
    assert tracker.coast(blind.T_odom_base).reason == NO_VIEWS != docked.reason
