"""Drives that break, and maps that were left bent."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import cells_in, is_near, pixel_at

from benchmarks.loops import compared, false_loops, mapped, ring
from benchmarks.mending import blacked_out, two_wings
from benchmarks.simulated import turning
from ndt_loc.geometry.transforms import inverse, planar_pose
from ndt_loc.mapping.assembly.floor_plan import FREE, OCCUPIED, floor_plan
from ndt_loc.mapping.mapper import ADRIFT
from ndt_loc.mapping.parameters import FloorPlanParameters, MapperParameters
from ndt_loc.mapping.stored.file import graph_of
from ndt_loc.ndt.map import decode_map, encode_map
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive, Robot, follow

NO_RECOGNITION = MapperParameters(recognize_places=False)


def saved(mapper):
    return decode_map(encode_map(mapper.snapshot()()))


def error(mapper, drive):
    return compared(mapper, drive.groundtruth()).aligned().position_rmse()


def words(mapper):
    return "\n".join(mapper.summary().lines(mapper.snapshot()()))


@cache
def tour():
    drive = ring(3, seed=5, width=200, robot=Robot.random(5))
    return drive, list(drive.frames())


@pytest.mark.parametrize("first", [120, 280])
def test_a_blind_slip_is_mended_when_the_robot_is_back(first):
    drive, frames = tour()
    mapper = mapped(blacked_out(frames, first))
    assert error(mapper, drive) < 0.05 and false_loops(mapper, drive.groundtruth()) == 0
    assert len(mapper.sensor_poses()) == len(frames)
    assert "place recognized" in words(mapper)


def test_a_sound_tour_mends_a_bent_map_and_keeps_its_frame():
    drive, frames = tour()
    broken = mapped(blacked_out(frames, 280), parameters=NO_RECOGNITION)
    assert error(broken, drive) > 0.3 and "only odometry across a break" in words(broken)
    bent, again = saved(broken), replace(drive, seed=6)
    mapper = mapped(again.frames(), bent)
    mended = saved(mapper)
    outside = [((15.3, -9, 0.2), (30, 30, 2)), ((-9, 15.3, 0.2), (30, 30, 2))]
    outside += [((-9, -9, 0.2), (-0.3, 30, 2)), ((-9, -9, 0.2), (30, -0.3, 2))]
    T = (
        inverse(drive.poses[0])
        @ drive.groundtruth().poses[200]
        @ inverse(broken.sensor_poses()[200][1])
    )
    before, after = (
        sum(cells_in(ndt.transform(T), drive, *box) for box in outside) for ndt in (bent, mended)
    )
    assert before > 100 and after == 0 and error(mapper, again) < 0.04
    # Where the first drive was sound, a waypoint is where it was.
    assert is_near(mapper.sensor_poses()[200][1], broken.sensor_poses()[200][1], 0.06, 1)
    text = words(mapper)
    assert "joined the saved map" in text and float(text.split("and by ")[1].split()[0]) > 100


def test_a_twin_wing_is_not_taken_for_the_first():
    drive = two_wings(1, rooms=2, width=200)
    mapper = mapped(blacked_out(drive.frames(), 330, seconds=4))
    assert false_loops(mapper, drive.groundtruth()) == 0
    result = compared(mapper, drive.groundtruth())
    tops = result.reference[:, 1, 3] > 12
    first, second = (result.estimate[tops, :2, 3][end] for end in (0, -1))
    assert np.linalg.norm(first - second) > 5


@cache
def carried():
    """Round one room, and then, after a carry, round another that it cannot have seen."""
    scene = scenes.building([[1, 2, 3]])
    narrower = scenes.wall((10, 1.6), (15, 1.2)), scenes.wall((11.2, 0), (11.6, 5))
    scene = np.vstack([scene, scenes.box(5.0, 2.5, 0, 0.1, 1.2, 2.5), *narrower])
    square = np.array([(1.8, 1.8), (3.2, 1.8), (3.2, 3.2), (1.8, 3.2), (1.8, 1.8)])
    here = turning(planar_pose(1.8, 1.8, -0.3), 45) + follow(list(map(tuple, square)))
    there = turning(planar_pose(12.8, 2.7, 2.0), 60)
    return scene, here, there


def test_a_piece_that_never_joins_is_kept_and_not_drawn():
    scene, here, there = carried()
    drive = Drive(scene, here + there, width=200, robot=Robot.random(3))
    mapper, alone = mapped(drive.frames()), mapped(map(drive.frame, range(len(here))))
    ndt = saved(mapper)
    assert len(ndt) < 1.05 * len(saved(alone)) and mapper.trouble == ADRIFT
    assert np.count_nonzero(~graph_of(ndt).placed()) > 10
    assert "kept in the file but not drawn" in words(mapper)
    assert len(mapper.sensor_poses()) <= len(here) + 2


def test_a_carried_robot_is_recognized_in_its_own_map():
    scene, here, _ = carried()
    drive = Drive(scene, here + turning(planar_pose(3.1, 2.2, 2.2), 90), width=200)
    mapper = mapped(drive.frames())
    assert error(mapper, drive) < 0.03 and len(mapper.sensor_poses()) == len(drive)


def test_a_restart_beyond_the_saved_map_goes_on_by_odometry():
    drive = Drive(
        scenes.building([[1, 2, 3]]), follow([(1.5, 2.5), (12.5, 2.5), (12.5, 3.5)]), width=200
    )
    frames = list(drive.frames())
    mapper = mapped(frames[88:], saved(mapped(frames[:25])))
    assert not mapper.is_searching
    assert is_near(
        drive.poses[0] @ mapper.sensor_poses()[0][1], drive.groundtruth().poses[88], 0.7, 10
    )
    # Odometry that began again says nothing of where the robot is.
    reset = inverse(frames[88].T_odom_base)
    anew = [replace(frame, T_odom_base=reset @ frame.T_odom_base) for frame in frames[88:]]
    assert not mapped(anew, saved(mapped(frames[:25]))).has_joined


def test_a_short_drive_to_a_door_that_has_opened():
    house, door = scenes.building([[1, 2]]), scenes.box(5.0, 2.5, 0, 0.04, 1.0, 0.9)
    first = Drive(np.vstack([house, door]), turning(planar_pose(2.5, 2.5, 0), 45), width=200)
    shut = saved(mapped(first.frames()))
    route = turning(planar_pose(2.5, 2.5, -1.2), 8) + follow([(2.5, 2.5), (4.3, 2.5)])
    opened = saved(mapped(Drive(house, route, 1, 200).frames(), shut))
    before, after = (
        {pixel_at(plan, x, y) for x in np.arange(2.42, 2.6, 0.05) for y in (-0.2, 0.0, 0.2)}
        for plan in (floor_plan(ndt, FloorPlanParameters()) for ndt in (shut, opened))
    )
    assert OCCUPIED in before and after == {FREE}
