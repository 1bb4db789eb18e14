import numpy as np
import pytest
from helpers import corridor, is_near, points_of, simulated_view

from benchmarks.common import NOT_WRONG, within
from benchmarks.data import PLACEMENTS, Sequence
from benchmarks.simulated import random_stand, surveyed, turning
from ndt_loc import InputError, NdtMap, OneShotLocalizer
from ndt_loc.geometry.transforms import planar_pose, transform_points, translation
from ndt_loc.localization.turn import RecentViews
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive, follow


@pytest.fixture(scope="module")
def localizer(flat_map):
    return OneShotLocalizer(flat_map)


@pytest.mark.parametrize(
    "stance", [{}, {"T_base_sensor": MOUNT}, {"T_base_sensor": MOUNT, "base_height": 0}]
)
def test_a_view_is_placed(localizer, stance):
    points, truth = simulated_view(7.3, 2.6, -0.7)
    fix = localizer.localize(points, **stance)
    assert fix.success and fix.reason == "" and is_near(fix.T_map_sensor, truth)
    assert 0 < fix.covariance.diagonal().max() < 0.05**2
    assert all(score < fix.score for _, score in fix.runners_up)


def test_the_papers_rule(flat_map):
    points, truth = simulated_view(7.3, 2.6, -0.7)
    fix = OneShotLocalizer(flat_map, paper=True, alpha=0.05, beta=1.2).localize(points)
    assert fix.success and is_near(fix.T_map_sensor, truth)
    assert (
        OneShotLocalizer(flat_map, paper=True, alpha=0.99)
        .localize(points)
        .reason.startswith("not in")
    )


def test_a_map_far_from_the_origin(flat_map):
    utm, (points, truth) = (
        translation([513_866.0, 3_948_996.0, 310.0]),
        simulated_view(7.3, 2.6, -0.7),
    )
    fix = OneShotLocalizer(flat_map.transform(utm)).localize(points)
    assert fix.success and is_near(fix.T_map_sensor, utm @ truth, 0.03)


def test_a_cloud_that_is_not_in_its_sensors_frame(localizer):
    points, truth = simulated_view(7.3, 2.6, -0.7)
    away = translation([20.0, -30.0, 5.0])
    fix = localizer.localize(transform_points(away, points))
    assert fix.success and is_near(fix.T_map_sensor @ away, truth)


@pytest.mark.parametrize("scene", [corridor(), scenes.floor(60, 60)])
def test_plain_surfaces_are_declined(localizer, scene):
    fix = localizer.localize(simulated_view(20, 1, 0, scene)[0])
    assert not fix.success and fix.reason.startswith("too little structure")


@pytest.mark.parametrize("points", [np.empty((0, 3)), np.full((500, 3), np.nan), np.ones((500, 3))])
def test_empty_views_are_declined(localizer, points):
    fix = localizer.localize(points)
    assert fix.reason.startswith("too little structure") and np.isfinite(fix.covariance).all()


def test_bad_arguments(localizer):
    with pytest.raises(InputError, match="NdtMap"):
        OneShotLocalizer(np.zeros((5, 3)))
    with pytest.raises(InputError, match="no cell"):
        OneShotLocalizer(NdtMap.from_points(np.empty((0, 3))))
    with pytest.raises(InputError, match="T_base_sensor"):
        localizer.localize(np.ones((5, 3)), base_height=0.0)


def test_other_rooms_are_not_accepted(localizer):
    rng = np.random.default_rng(0)
    for seed in range(10, 30):
        drive = Drive(scenes.building([[seed]]), [random_stand(rng)])
        assert not localizer.localize(points_of(drive.frame(0).data)).success


def test_identical_rooms_are_ambiguous():
    seeds = [[3, 3]]
    localizer = OneShotLocalizer(surveyed(seeds))
    for x, y, yaw in [(2.5, 3.3, -1.57), (2.5, 1.7, 1.57), (7.5, 3.3, -1.57), (7.5, 1.7, 1.57)]:
        points, truth = simulated_view(x, y, yaw, scenes.building(seeds))
        fix = localizer.localize(points)
        assert not fix.success and fix.reason.startswith("ambiguous")
        assert is_near(fix.T_map_sensor, truth) or is_near(fix.runners_up[0][0], truth)


def test_a_turn_places_what_its_last_view_cannot(localizer):
    drive = Drive(scenes.flat(), turning(planar_pose(3.2, 5.8, -2.93), 31)[::2])
    views = [points_of(frame.data) for frame in drive.frames()]
    assert not localizer.localize(views[-1]).success
    fix = localizer.localize_turn(views, [T @ MOUNT for T in drive.odometry], T_base_sensor=MOUNT)
    assert fix.success and is_near(fix.T_map_sensor, drive.poses[-1] @ MOUNT, 0.1)


def test_a_drive_places_what_its_views_cannot():
    seeds, poses = [[3, 3]], follow([(7.5, 3.3), (7.5, 2.5), (6.8, 2.5), (6.8, 2.0)])[::3]
    localizer, drive = OneShotLocalizer(surveyed(seeds)), Drive(scenes.building(seeds), poses)
    views, odometry = (
        [points_of(f.data) for f in drive.frames()],
        [T @ MOUNT for T in drive.odometry],
    )
    assert localizer.localize(views[-1], T_base_sensor=MOUNT).reason.startswith("ambiguous")
    fix = localizer.localize_turn(views, odometry, T_base_sensor=MOUNT)
    assert fix.success and fix.confidence > 0.99 and is_near(fix.T_map_sensor, poses[-1] @ MOUNT)


def test_recent_views_are_bounded_and_end_with_a_leap():
    memory = RecentViews()
    for i in range(2000):
        memory.add(i, planar_pose(0, 0, 0.02 * i))
    assert 16 <= len(memory.views) <= 20 and memory.views[-1] == 1999
    for i in range(300):
        memory.add(0.05 * i, planar_pose(0.05 * i, 0, 0))
    assert len(memory.views) <= 20 and 6 < memory.views[-1] - memory.views[0] < 10
    memory.add("reset", np.eye(4))
    assert memory.views == ["reset"]


@pytest.mark.parametrize("stance", [{}, {"T_base_sensor": MOUNT}])
def test_no_fix_is_given_beside_an_exact_copy(flat_map, stance):
    twins = OneShotLocalizer(flat_map.merge(flat_map.transform(planar_pose(20.03, 3, 0.7))))
    rng = np.random.default_rng(0)
    for frame in Drive(scenes.flat(), [random_stand(rng, 0, i % 2) for i in range(20)]).frames():
        assert not twins.localize(points_of(frame.data), **stance).success


@pytest.mark.parametrize(("name", "share"), list(zip(PLACEMENTS, (0.9, 0.8, 0.8), strict=True)))
def test_real_frames(data, name, share):
    queried, mapped = (Sequence(data, *part) for part in PLACEMENTS[name])
    localizer, placed = OneShotLocalizer(mapped.map()), 0
    for frame in queried.frames:
        fix = localizer.localize(points_of(frame.data))
        assert not fix.success or within(fix.T_map_sensor, queried.pose(frame), NOT_WRONG)
        placed += fix.success and within(fix.T_map_sensor, queried.pose(frame))
    assert placed >= share * len(queried.frames)
    for other in ["cabinet", "fr1_rpy" if "hololens" in name else "hololens_room"]:
        for frame in Sequence(data, other, slice(None, None, 6)).frames:
            assert not localizer.localize(points_of(frame.data)).success
