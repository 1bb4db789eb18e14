import numpy as np
import pytest

import ndt_loc
from benchmarks.common import NOT_WRONG, within
from benchmarks.data import Sequence, laser_offsets, laser_pair, random_offset, random_turn
from ndt_loc.geometry.transforms import moved


# Floors, a little below the benchmark's figures: rounding alone moves those by a few pairs.
@pytest.mark.parametrize(
    ("name", "high", "low", "guided"), [("fr1_rpy", 94, 35, 85), ("hololens_room", 80, 45, 72)]
)
def test_listed_pairs(data, name, high, low, guided):
    sequence, rng = Sequence(data, name), np.random.default_rng(0)
    right, marked_wrong = [], 0
    for pair in (pair for overlap in (False, True) for pair in sequence.listed_pairs(overlap)):
        source, target, truth = pair.with_source_moved(random_turn(rng))
        result = ndt_loc.register(source, target)
        right.append(within(result.T_target_source, truth))
        marked_wrong += result.success and not within(result.T_target_source, truth, NOT_WRONG)
    assert sum(right[:100]) >= high and sum(right[100:]) >= low and marked_wrong <= 1

    for method in ("d2d", "p2d", "indt"):
        right = 0
        for source, target, truth in sequence.listed_pairs():
            guess = moved(truth, random_offset(rng, 0.2, 10))
            right += within(ndt_loc.register(source, target, method, guess).T_target_source, truth)
        assert right >= guided, method


@pytest.mark.parametrize(
    ("method", "paper", "least"), [("oriented", False, 92), ("iron", True, 40)]
)
def test_the_other_searches_on_a_desk(data, method, paper, least):
    rng, right = np.random.default_rng(0), 0
    for pair in Sequence(data, "fr1_rpy").listed_pairs():
        source, target, truth = pair.with_source_moved(random_turn(rng))
        right += within(
            ndt_loc.register(source, target, method, paper=paper).T_target_source, truth
        )
    assert right >= least


@pytest.mark.parametrize(("name", "share"), [("apartment", 0.9), ("velodyne", 0.58)])
def test_laser_pairs(data, name, share):
    source, target, truth = pair = laser_pair(data, name)
    results = [
        ndt_loc.register(source, target, "d2d", guess, "lidar") for guess in laser_offsets(pair)
    ]
    assert (
        np.mean([within(result.T_target_source, truth, (0.2, 2.86)) for result in results]) >= share
    )
    for method in ("iron", "oriented"):
        result = ndt_loc.register(source, target, method, preset="lidar")
        assert result.success and within(result.T_target_source, truth)
