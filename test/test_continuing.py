"""Continuing a saved map, and keeping the map of a drive that is cut short."""

import os
import signal

import numpy as np
import pytest
from helpers import cells_in, is_near, run, write_folder
from PIL import Image

from benchmarks.loops import mapped
from benchmarks.simulated import surveyed, turning
from ndt_loc import InputError, NdtMap
from ndt_loc.evaluation.offline import map_by_itself
from ndt_loc.geometry.transforms import planar_pose
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.mapping.atlas import Atlas
from ndt_loc.mapping.keyframes.keyframer import Keyframer
from ndt_loc.mapping.loops.anchor import Anchor
from ndt_loc.ndt.map import decode_map, encode_map
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive, Robot, follow


def test_a_saved_map_is_continued_and_forgets_what_has_gone():
    crate = scenes.box(3.3, 1.7, 0, 0.4, 0.4, 0.8)
    route = follow([(2.5, 2.5), (7.5, 2.5), (7.5, 3.2)])
    first = Drive(np.vstack([scenes.flat(), crate]), turning(planar_pose(2.0, 2.5, 0), 45))
    saved = map_by_itself(first.frames(), {}).ndt
    start = turning(planar_pose(1.8, 2.5, -1.5), 10) + follow([(1.8, 2.5), (2.5, 2.5)])
    second = Drive(scenes.flat(), start + route, seed=1)
    continued, trajectory, _ = map_by_itself(second.frames(), {}, saved)
    assert is_near(first.poses[0] @ trajectory.poses[-1], route[-1] @ MOUNT, 0.05)
    boxes = {
        "crate": ((3, 1.4, 0.1), (3.6, 2, 1)),
        "old": ((0, 0, 0.1), (1, 5, 2)),
        "new": ((9, 0, 0.1), (11, 5, 2)),
    }
    before, after = (
        {name: cells_in(ndt, first, *box) for name, box in boxes.items()}
        for ndt in (saved, continued)
    )
    assert before["crate"] > 30 > 5 > after["crate"] and after["old"] > 0.95 * before["old"]
    assert after["new"] > before["new"] + 500
    assert continued.survey.calibration is saved.survey.calibration is not None
    foreign = Drive(scenes.building([[20]]), turning(planar_pose(2.5, 2.5, 0), 5))
    with pytest.raises(InputError, match="no frame could be placed"):
        map_by_itself(foreign.frames(), {}, saved)


def test_continuing_again_and_again_adds_no_ghosts():
    ndt, sizes, room = None, [], scenes.building([[1]])
    drives = [
        Drive(room, turning(planar_pose(2.5, 2.5, seed), 45), seed, 200, robot=Robot.random(20))
        for seed in range(9)
    ]
    for drive in drives:
        ndt = decode_map(encode_map(map_by_itself(drive.frames(), {}, ndt).ndt))
        sizes.append(len(ndt.surfaces.means))
    assert sizes[-1] < 1.1 * sizes[1]
    assert cells_in(ndt, drives[0], (1.2, 1.2, 0.04), (3.8, 3.8, 3)) == 0


def test_a_look_alike_is_given_up_once_the_robot_has_left_it(monkeypatch):
    """The tracker is made to believe in the first room, which only begins like the real one."""
    saved, poses = surveyed([[1]]), turning(planar_pose(2.5, 2.5, 0.5), 42)
    same = (scenes.furniture(1)[:, 1:3] > 2.5).all(axis=1)
    other = scenes.placed(scenes.furniture(7), -1.5, -1.5)
    walls = [
        scenes.wall((5, -2), (5, 5)),
        scenes.wall((5, 5), (-2, 5)),
        scenes.wall((-2, -2), (5, -2)),
    ]
    floor = scenes.placed(scenes.floor(7, 7), -2, -2)
    drive = Drive(
        np.vstack([floor, *walls, scenes.furniture(1)[same], other[other[:, 1:3].min(axis=1) < 1]]),
        poses,
    )
    answers = iter([poses[0] @ MOUNT])
    monkeypatch.setattr(Anchor, "locate", lambda *_: next(answers, None))
    assert not mapped([drive.frame(0)], saved).is_searching
    answers = iter([poses[0] @ MOUNT])
    mapper = mapped(drive.frames(), saved)
    assert mapper.is_searching and mapper.snapshot()() is saved


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    drive = Drive(scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 24), width=200)
    return write_folder(drive, tmp_path_factory.mktemp("drive") / "drive")


def map_folder(folder, tmp_path, *flags):
    flags = flags or ("--odometry", folder / "odometry.txt")
    return run("map", folder, "-o", tmp_path / "m.ndt", "--trajectory", tmp_path / "t.txt", *flags)


def after_calls(monkeypatch, owner, name, count, action):
    original, calls = getattr(owner, name), iter(range(10**6))

    def replacement(*arguments):
        if next(calls) >= count:
            action()
        return original(*arguments)

    monkeypatch.setattr(owner, name, replacement)


def test_ctrl_c_leaves_the_map_so_far_and_replaces_no_file(folder, tmp_path, monkeypatch, capsys):
    (tmp_path / "m.ndt").write_bytes(earlier := encode_map(surveyed([[1]])))
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    after_calls(monkeypatch, Keyframer, "add", 15, lambda: os.kill(os.getpid(), signal.SIGINT))
    assert map_folder(folder, tmp_path) == 130
    assert "first 16 frames is in" in capsys.readouterr().err
    assert len(NdtMap.load(tmp_path / "m.partial.ndt")) > 3000
    assert (tmp_path / "m.ndt").read_bytes() == earlier
    assert len(read_trajectory(tmp_path / "t.txt")) == 16
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler


@pytest.mark.parametrize("step", ["add", "refine"])
def test_an_internal_error_leaves_the_map_so_far(folder, tmp_path, monkeypatch, step):
    after_calls(monkeypatch, Atlas, step, 5 * (step == "add"), lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        map_folder(folder, tmp_path)
    assert len(NdtMap.load(tmp_path / "m.ndt")) > 3000


@pytest.mark.parametrize("flags", [(), ("--poses", "groundtruth")])
def test_a_bad_frame_leaves_the_map_so_far(folder, tmp_path, capsys, flags):
    broken = tmp_path / "broken"
    broken.mkdir()
    for name in ("depth", "odometry.txt", "groundtruth.txt"):
        (broken / name).symlink_to(folder / name)
    size = "image_width: 200\nimage_height: 150\n"
    (broken / "camera_info.yaml").write_text((folder / "camera_info.yaml").read_text() + size)
    Image.fromarray(np.ones((8, 8), np.uint16)).save(broken / "small.png")
    (broken / "depth.txt").write_text((folder / "depth.txt").read_text() + "1004.1 small.png\n")
    assert map_folder(broken, tmp_path, *flags) == 2 and "8x8" in capsys.readouterr().err
    assert len(NdtMap.load(tmp_path / "m.ndt")) > 3000
