"""ndt-loc merge, and merge_maps."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import cells_in, is_near, run

from benchmarks.loops import mapped
from benchmarks.simulated import turning
from ndt_loc import InputError, NdtMap, merge_maps
from ndt_loc.geometry.transforms import inverse, planar_pose
from ndt_loc.mapping.stored.file import graph_of
from ndt_loc.ndt.map import for_localizers
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive, Robot, follow

ROOMS = scenes.building([[1, 2, 3, 4]])


def visit(scene, rooms, seed):
    """A turn in each room, by a robot of its own."""
    stops, poses = [(2.5 + 5 * room, 2.5) for room in rooms], []
    for stop, following in zip(stops, [*stops[1:], None], strict=True):
        poses += turning(planar_pose(*stop, 0), 42) + (
            follow([stop, following]) if following else []
        )
    drive = Drive(scene, poses, seed, 200, robot=Robot.random(seed))
    return drive, mapped(drive.frames()).snapshot()()


@pytest.fixture(scope="module")
def parts():
    return [visit(ROOMS, (room, room + 1), 30 + room) for room in range(3)]


def walls(ndt, drive):
    """Cells on the building's two end walls, and cells beyond them."""
    boxes = [((-0.2, 0.3, 0.2), (0.2, 4.7, 2)), ((19.8, 0.3, 0.2), (20.2, 4.7, 2))]
    return [cells_in(ndt, drive, *box) for box in [*boxes, ((20.2, -9, 0.2), (99, 99, 2))]]


def test_three_robots_maps_become_one_in_the_first_frame(parts, tmp_path, capsys):
    for name, (_, ndt) in zip("abc", parts, strict=True):
        ndt.save(tmp_path / f"{name}.ndt")
    # The third shares no room with the first, so it has to wait for the second.
    assert (
        run("merge", *(tmp_path / f"{name}.ndt" for name in "acb"), "-o", tmp_path / "m.ndt") == 0
    )
    assert "from 3 maps" in capsys.readouterr().out
    ndt, first = NdtMap.load(tmp_path / "m.ndt"), parts[0][0]
    near, far, beyond = walls(ndt, first)
    assert min(near, far) > 150 and beyond == 0
    graph = graph_of(ndt)
    assert len(graph.robots) == 3 and graph.placed().all()
    drives = {drive.robot.stated_mount.tobytes(): drive for drive, _ in parts}
    for keyframe, pose in zip(graph.keyframes, graph.poses, strict=True):
        truth = drives[keyframe.mount.tobytes()].groundtruth().at(keyframe.stamp)
        assert is_near(pose, inverse(first.poses[0]) @ truth, 0.15, 1.5)
    assert all(ndt.survey.calibration.of_camera_at(drive.robot.stated_mount) for drive, _ in parts)


@pytest.mark.parametrize("rigid", [(0,), (1,), (0, 1)])
def test_maps_with_no_graph_are_merged_as_they_are(parts, rigid):
    maps = [for_localizers(ndt) if k in rigid else ndt for k, (_, ndt) in enumerate(parts[1:])]
    ndt = merge_maps(maps[0], maps[1].transform(planar_pose(30, -7, 2.0)))
    _, far, beyond = walls(ndt, parts[1][0])
    assert far > 150 and beyond == 0 and len(ndt) > 1.2 * len(maps[0])


def test_maps_that_share_nothing_or_a_look_alike_are_refused(parts, tmp_path, capsys):
    own = parts[0][1]
    with pytest.raises(InputError, match="map 2 cannot be merged: the maps share no place"):
        merge_maps(own, visit(scenes.building([[21, 22]]), (0, 1), 1)[1])
    # One room is the same. The next is narrower, and furnished otherwise.
    walled = [scenes.wall((5, y), (10, y)) for y in (1.4, 3.6)]
    other = np.vstack([scenes.building([[1, 23]]), *walled, scenes.wall((9, 0), (9, 5))])
    with pytest.raises(InputError, match="only a look-alike"):
        merge_maps(own, visit(other, (0, 1), 2)[1])
    own.save(tmp_path / "a.ndt")
    own.coarsen(0.2).save(tmp_path / "b.ndt")
    assert run("merge", tmp_path / "a.ndt", tmp_path / "b.ndt", "-o", tmp_path / "m.ndt") == 2
    assert "b.ndt cannot be merged: its cells are 0.2 m" in capsys.readouterr().err
    assert not (tmp_path / "m.ndt").exists()
    with pytest.raises(InputError, match="two NdtMaps or more"):
        merge_maps(own)


def test_a_room_that_the_other_map_has_twice_is_refused():
    scene = scenes.building([[9, 1, 9, 1, 9]])
    drive, twice = visit(scene, (1, 2, 3), 3)
    room = replace(drive, poses=turning(planar_pose(7.4, 2.6, 0.3), 42), seed=4)
    with pytest.raises(InputError, match="ambiguous"):
        merge_maps(twice, mapped(room.frames()).snapshot()())
