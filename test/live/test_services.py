"""The services, on a simulated robot."""

import shutil

import numpy as np
import pytest
from helpers import is_near, simulated_view

from benchmarks.simulated import turning
from ndt_loc import NdtMap
from ndt_loc.geometry.transforms import planar_pose
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive

pytestmark = pytest.mark.live


def test_one_shot_services(ros, flat_map_file, tmp_path):
    from std_msgs.msg import Header
    from visualization_msgs.msg import MarkerArray

    from ndt_loc.nodes.common.conversions import cloud_message, matrix_of
    from ndt_loc_interfaces.srv import Localize, RecognizePlace

    markers = ros.collect(MarkerArray, "fix_markers")
    ros.start("one_shot_localizer", level_base=True, places_file=str(tmp_path / "places"))
    assert "waiting for a map" in ros.call(Localize, "localize").reason
    ros.start("ndt_mapper", "iron_mcl", mapping=False, map_file=str(flat_map_file), recovery=False)
    ros.until(lambda: ros.status("one_shot_localizer") == "serving")

    points, truth = simulated_view(7.3, 2.6, -0.7)
    cloud = cloud_message(points, Header(frame_id="camera"))
    answer = ros.call(Localize, "localize", cloud=cloud)
    assert answer.success and is_near(matrix_of(answer.pose.pose.pose), truth)
    assert answer.pose.header.frame_id == "map" and answer.score > 0.5
    assert "send no cloud" in ros.call(Localize, "localize", cloud=cloud, seed_tracker=True).reason

    drive = Drive(scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 5))
    for frame in drive.frames():
        ros.repeat(
            lambda frame=frame: ros.player.publish(frame),
            lambda frame=frame: ros.stamp_of(ros.call(Localize, "localize").pose) == frame.stamp,
        )
    assert not ros.poses
    for request in ({}, {"join_turn": True, "seed_tracker": True}):
        answer = ros.call(Localize, "localize", **request)
        assert answer.success and is_near(matrix_of(answer.pose.pose.pose), drive.poses[-1])
    assert is_near(ros.drive([frame]), drive.poses[-1])
    ros.until(lambda: markers and markers[-1].markers[1].color.g > 0.5)

    first = ros.call(RecognizePlace, "recognize_place", remember=True)
    assert not first.success and first.remembered_index == 0 and (tmp_path / "places").exists()
    assert not ros.call(RecognizePlace, "recognize_place", cloud=cloud, remember=True).success
    again = ros.call(RecognizePlace, "recognize_place")
    assert again.success and [match.index for match in again.matches] == [0, 1]


def test_mapping_saving_and_continuing(ros, tmp_path):
    from nav_msgs.msg import OccupancyGrid

    from ndt_loc.nodes.common.managed import LATCHED
    from ndt_loc_interfaces.srv import LoadMap, SaveMap

    maps, grids = tmp_path / "maps", ros.collect(OccupancyGrid, "map", LATCHED)
    maps.mkdir()
    settings = {
        "map_file": str(maps / "home.ndt"),
        "map_publish_period": 0.3,
        "autosave_period": 0.3,
    }
    mapper = ros.start("ndt_mapper", **settings)
    assert "no map yet" in ros.call(SaveMap, "save_map").message
    drive = Drive(scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 30))
    frames = list(drive.frames())
    ros.feed(frames[:15])
    ros.until(lambda: grids and ros.map_to_odom and (maps / "home.ndt").exists())
    assert set(grids[-1].data) == {-1, 0, 100}
    assert ros.call(SaveMap, "save_map", name="first").success
    for name in ("../outside", str(tmp_path / "outside")):
        assert "outside the map folder" in ros.call(SaveMap, "save_map", name=name).message
        assert "outside the map folder" in ros.call(LoadMap, "load_map", name=name).message

    mapped = len(NdtMap.load(maps / "first.ndt"))
    ros.until(lambda: len(NdtMap.load(maps / "home.ndt")) > 0.9 * mapped)
    mapper.kill()  # what autosave wrote is continued
    ros.start("ndt_mapper", **settings)
    ros.until(
        lambda: "looking for the robot" in ros.log or ros.status("ndt_mapper", "map cells") != "0"
    )
    ros.feed(frames[5:])
    assert ros.call(SaveMap, "save_map", name="second").success
    first, second = (len(NdtMap.load(maps / name)) for name in ("first.ndt", "second.ndt"))
    assert second > 1.3 * first


def test_a_running_localizer_takes_a_new_map_but_no_bad_one(ros, flat_map, flat_map_file, tmp_path):
    from ndt_loc_interfaces.srv import LoadMap

    shutil.copy(flat_map_file, tmp_path / "flat.ndt")
    (tmp_path / "short.ndt").write_bytes(flat_map_file.read_bytes()[:5000])
    shift = planar_pose(30, 10, 0.5)
    flat_map.transform(shift).save(tmp_path / "shifted.ndt")
    ros.start("ndt_mapper", "iron_mcl", mapping=False, map_file=str(tmp_path / "flat.ndt"))
    drive = Drive(scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 6))
    frames = list(drive.frames())
    assert "truncated" in ros.call(LoadMap, "load_map", name="short").message
    assert is_near(ros.drive(frames[:2]), drive.poses[1])
    assert ros.call(LoadMap, "load_map", name="shifted").success
    moving = iter(np.tile([2, 3, 4, 3], 1000))
    ros.repeat(
        lambda: ros.player.publish(frames[next(moving)]), lambda: ros.poses[-1][1][0, 3] > 20
    )
    assert is_near(ros.drive(frames[5:]), shift @ drive.poses[5])


def test_services_answer_while_a_map_loads(ros, flat_map_file, tmp_path):
    import os

    from std_srvs.srv import Empty

    from ndt_loc_interfaces.srv import LoadMap

    os.mkfifo(tmp_path / "slow.ndt")  # reading it blocks until the test writes
    ros.start("ndt_mapper", "iron_mcl", mapping=False, map_folder=str(tmp_path))
    client = ros.node.create_client(LoadMap, "load_map")
    ros.until(lambda: client.service_is_ready())
    loading = client.call_async(LoadMap.Request(name="slow"))
    for _ in range(2):
        ros.watcher.status.clear()
        ros.until(lambda: len(ros.watcher.status) == 2)
    assert ros.call(Empty, "request_nomotion_update") is not None and not loading.done()
    (tmp_path / "slow.ndt").write_bytes(b"no map at all")
    ros.until(lambda: loading.done())
    assert "not an ndt_loc map" in loading.result().message
