from pathlib import Path

import numpy as np
import pytest
from helpers import is_near, run, simulated_view

from benchmarks.places import best_matches, best_recall
from ndt_loc import InputError, NdtMap, PlaceDatabase
from ndt_loc.features.shapes import histogram_differences, shape_histograms
from ndt_loc.geometry.transforms import inverse, planar_pose, transform_points
from ndt_loc.io.clouds.formats import write_cloud
from ndt_loc.localization.places.threshold import difference_threshold

STANDS = [(2.5, 2.5, 0.8), (7.5, 2.5, 0.8), (7.5, 2.5, -2.3), (2.5, 2.5, -0.8)]


@pytest.fixture(scope="module")
def database():
    database = PlaceDatabase()
    assert [database.add(simulated_view(*stand)[0]) for stand in STANDS] == [0, 1, 2, 3]
    return database


def test_a_revisit_is_verified_and_located(database):
    points, T = simulated_view(7.6, 2.4, -2.2, seed=1)
    matches = database.query(points)
    assert [match.verified for match in matches] == [True, False, False, False]
    assert matches[0].index == 2 and matches[0].difference < 0.5 < 1 <= matches[1].difference
    assert is_near(matches[0].T_place_sensor, inverse(simulated_view(*STANDS[2])[1]) @ T)
    assert {match.index for match in database.query(points, skip_recent=2)} == {0, 1}


def test_empty_scans_and_databases(database):
    assert (
        database.query(np.empty((0, 3)))
        == []
        == PlaceDatabase().query(simulated_view(*STANDS[0])[0])
    )
    blank_first = PlaceDatabase()
    blank_first.add(np.full((10, 3), np.nan))
    blank_first.add(points := simulated_view(*STANDS[0])[0])
    assert [match.index for match in blank_first.query(points)] == [1, 0]


def test_saving_changes_no_answer(database, tmp_path):
    database.save(tmp_path / "places")
    points = simulated_view(2.4, 2.5, 0.9)[0]
    before, after = (db.query(points) for db in (database, PlaceDatabase.load(tmp_path / "places")))
    assert [(m.index, m.difference) for m in before] == [(m.index, m.difference) for m in after]
    (tmp_path / "short").write_bytes((tmp_path / "places").read_bytes()[:-99])
    with pytest.raises(InputError, match="truncated"):
        PlaceDatabase.load(tmp_path / "short")


def test_a_released_file_opens():
    database = PlaceDatabase.load(Path(__file__).parent / "released" / "places_v1.bin")
    assert len(database) == 2 and database.query(simulated_view(*STANDS[1])[0])[0].index == 1


def test_histograms_ignore_a_quarter_turn():
    def described(points):
        return shape_histograms(NdtMap.from_points(points, 0.1).cells, 0.2)

    points = simulated_view(2.5, 2.5, 0.1)[0]
    turned = transform_points(planar_pose(0, 0, np.pi / 2), points)
    same, other = (
        histogram_differences(described(points), described(cloud)).min()
        for cloud in (turned, simulated_view(7.5, 2.5, 0.8)[0])
    )
    assert same < 0.01 and other > 0.1


def test_the_difference_is_the_papers():
    own, stored = np.zeros((2, 1, 5, 11))
    own[0, 0, 0], stored[0, 0, 1] = 10, 20
    assert histogram_differences(own, stored) == pytest.approx(2 * np.sqrt(2))


def test_the_threshold_lies_between_revisits_and_new_places():
    rng = np.random.default_rng(0)
    smallest = np.concatenate(
        [rng.normal(*kind) for kind in [(0.04, 0.008, 100), (0.1, 0.015, 200), (0.3, 0.08, 50)]]
    )
    assert 0.05 < difference_threshold(smallest) < 0.07


def test_the_command_lists_loops(tmp_path, capsys):
    for number, stand in enumerate([*STANDS, (2.6, 2.5, 0.85)]):
        write_cloud(simulated_view(*stand)[0], tmp_path / f"scan{5 * number}.pcd")
    assert run("places", tmp_path, "--set", "min_loop_size=1", "-o", tmp_path / "matrix.png") == 0
    loops = [line.split()[:2] for line in capsys.readouterr().out.splitlines() if line[0] != "#"]
    assert loops == [["4", "0"]] and (tmp_path / "matrix.png").stat().st_size > 5000


def test_recall_on_kitti(data):
    assert best_recall(best_matches(data)) >= 0.9
