import json
import re

import numpy as np
import pytest
from helpers import corridor, is_near, random_pose, run, simulated_view

import ndt_loc
from ndt_loc.cli.main import main
from ndt_loc.geometry.transforms import inverse, moved, transform_points, translation
from ndt_loc.io.clouds.formats import write_cloud
from ndt_loc.registration.register import METHODS
from ndt_loc.simulation import scenes

OFFSET = np.array([0.08, -0.05, 0.06, 0.03, -0.05, 0.02])


@pytest.fixture(scope="module")
def pair():
    (source, T_source), (target, T_target) = (
        simulated_view(2.3, 2.6, 0.6),
        simulated_view(2.5, 2.3, 0.8, seed=1),
    )
    return source, target, inverse(T_target) @ T_source


@pytest.mark.parametrize("as_maps", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_pose(pair, method, as_maps):
    *sides, truth = pair
    if as_maps:
        sides = [ndt_loc.NdtMap.from_points(points, 0.05, viewpoint=(0, 0, 0)) for points in sides]
    result = ndt_loc.register(*sides, method, moved(truth, OFFSET))
    assert result.reason == "" and result.success and is_near(result.T_target_source, truth)
    assert result.fitness > 0.7 and result.overlap > 0.5 and len(result.unconstrained) == 0
    assert np.linalg.eigvalsh(result.covariance).min() > 0 and result.covariance.max() < 0.05**2


@pytest.mark.parametrize("method", METHODS)
def test_the_papers_settings_come_close(pair, method):
    source, target, truth = pair
    result = ndt_loc.register(source, target, method, moved(truth, OFFSET / 2), paper=True)
    assert is_near(result.T_target_source, truth, 0.2, 5)


@pytest.mark.parametrize("seed", range(4))
def test_iron_needs_neither_a_guess_nor_the_sensor_at_the_origin(pair, seed):
    source, target, truth = pair
    away = random_pose(np.random.default_rng(seed), spread=4)
    result = ndt_loc.register(transform_points(away, source), target)
    assert result.success and is_near(result.T_target_source @ away, truth)


@pytest.mark.parametrize("method", ["iron", "d2d", "p2d"])
def test_both_clouds_far_from_the_origin(pair, method):
    source, target, truth = pair
    far = translation([500_000.0, 3_948_996.0, 40.0])
    guess = far @ moved(truth, OFFSET) @ inverse(far)
    result = ndt_loc.register(source + far[:3, 3], target + far[:3, 3], method, guess)
    assert is_near(inverse(far) @ result.T_target_source @ far, truth)


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "case", ["empty", "all NaN", "one point", "one spot", "line", "plane", "corridor", "disjoint"]
)
def test_hopeless_clouds_fail_honestly(pair, method, paper, case):
    rng = np.random.default_rng(0)
    source, target = {
        "empty": lambda: (np.empty((0, 3)), pair[1]),
        "all NaN": lambda: (pair[0], np.full((500, 3), np.nan)),
        "one point": lambda: np.ones((2, 1, 3)),
        "one spot": lambda: np.ones((2, 900, 3)),
        "line": lambda: rng.uniform(1, 5, (2, 9000, 1)) * np.ones(3),
        "plane": lambda: rng.uniform((-2, -2, 1.995), (2, 2, 2.005), (2, 30_000, 3)),
        "corridor": lambda: [simulated_view(x, 1, 0, corridor(), seed=x)[0] for x in (10, 11)],
        "disjoint": lambda: (pair[0], simulated_view(2.5, 2.5, 2.2, scenes.building([[77]]))[0]),
    }[case]()
    result = ndt_loc.register(source, target, method, paper=paper)
    assert not result.success and result.reason
    assert np.isfinite(result.T_target_source).all() and np.isfinite(result.covariance).all()


@pytest.mark.parametrize("method", ["d2d", "p2d", "indt"])
def test_along_a_plain_corridor_the_guess_stands(method):
    (source, T_source), (target, T_target) = (
        simulated_view(x, 1, 0, corridor(), seed=x) for x in (11, 10)
    )
    truth = inverse(T_target) @ T_source
    result = ndt_loc.register(
        source, target, method, moved(truth, np.array([0.1, 0, 0, 0, 0.05, 0]))
    )
    # Sliding to the most overlap would be a metre off.
    assert len(result.unconstrained) == 1 and is_near(result.T_target_source, truth, 0.2, 1)


def test_a_result_says_how_sure_it_is(pair):
    source, target, truth = pair
    assert ndt_loc.register(source, target).confidence > 0.99
    held_wrong = moved(truth, np.array([0.5, 0.0, 0.5, 0.0, 0.6, 0.0]))
    result = ndt_loc.register(source, target, "d2d", held_wrong, paper=True, max_iterations=1)
    assert not result.success and result.confidence < 0.1


def test_corridors_of_one_width_with_other_things_in_them_do_not_match():
    def furnished(seed):
        rng = np.random.default_rng(seed)
        places = zip(rng.uniform(11, 15, 5), rng.choice([0.15, 1.85], 5), strict=True)
        boxes = [scenes.box(x, y, 0, 0.3, 0.3, rng.uniform(0.4, 1.6)) for x, y in places]
        return np.vstack([corridor(), *boxes])

    for seed in range(8):
        here, again, elsewhere = (
            simulated_view(x, 1, 0, furnished(scene), seed=seed)[0]
            for x, scene in ((10, seed), (10.2, seed), (10.2, seed + 100))
        )
        assert ndt_loc.register(here, again).success
        assert not ndt_loc.register(here, elsewhere).success


def test_a_view_is_verified_against_its_part_of_a_large_map():
    points, T = simulated_view(2.3, 2.6, 0.6)
    room = [simulated_view(2.5, 2.5, yaw, seed=1) for yaw in np.arange(0, 6.2, 0.7)]
    whole = ndt_loc.NdtMap.from_points(np.vstack([transform_points(T, p) for p, T in room]))
    result = ndt_loc.register(points, whole, "d2d", moved(T, OFFSET))
    assert result.confidence > 0.99 and is_near(result.T_target_source, T)


def test_a_corridor_leaves_exactly_its_own_direction_free():
    (source, T), (target, _) = (simulated_view(x, 1, 0, corridor(), seed=x) for x in (10, 11))
    result = ndt_loc.register(source, target, "d2d")
    along = T[0, :3]
    assert result.reason.startswith("unconstrained") and len(result.unconstrained) == 1
    assert abs(result.unconstrained[0, :3] @ along) > 0.99
    assert along @ result.covariance[:3, :3] @ along > 100


@pytest.mark.parametrize("method", ["d2d", "iron"])
@pytest.mark.parametrize("cells", [600, 2000])
def test_depth_steps_do_not_pin_a_corridor(method, cells):
    for seed, (y, yaw) in enumerate(
        np.random.default_rng(0).uniform((0.6, -0.4), (1.4, 0.4), (12, 2))
    ):
        views = [simulated_view(x, y, yaw, corridor(), seed=x + 20 * seed)[0] for x in (10, 11)]
        assert not ndt_loc.register(*views, method, cells=cells).success


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "icp"}, "unknown method"),
        ({"preset": "sonar"}, "unknown preset"),
        ({"initial": np.zeros((4, 4))}, "initial"),
        ({"cel_size": 0.1}, "did you mean cell_size"),
        ({"cells": -1}, "cells must be from"),
    ],
)
def test_bad_arguments_are_named(pair, arguments, cause):
    with pytest.raises(ndt_loc.InputError, match=cause):
        ndt_loc.register(*pair[:2], **arguments)


def test_command_line(pair, tmp_path, capsys):
    write_cloud(pair[0], tmp_path / "source.ply")
    write_cloud(pair[0][:3], tmp_path / "few.pcd")
    ndt_loc.NdtMap.from_points(pair[1], viewpoint=(0, 0, 0)).save(tmp_path / "target.ndt")
    assert run("register", tmp_path / "source.ply", tmp_path / "target.ndt", "--json") == 0
    assert is_near(json.loads(capsys.readouterr().out)["T_target_source"], pair[2])
    assert run("register", tmp_path / "few.pcd", tmp_path / "target.ndt") == 1
    assert "too few points" in capsys.readouterr().out
    assert run("register", tmp_path / "absent.pcd", tmp_path / "target.ndt") == 2


def test_the_command_line_offers_every_method(capsys):
    with pytest.raises(SystemExit):
        main(["register", "--help"])
    offered = re.search(r"--method \{(.*?)\}", capsys.readouterr().out)[1]
    assert set(offered.split(",")) == set(METHODS)
