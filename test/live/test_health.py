"""Nodes under strain answer everyone, keep nothing, and never say OK without reason."""

import gc
import threading
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import simulated_view

from benchmarks.simulated import turning
from ndt_loc import NdtMap, PlaceDatabase
from ndt_loc.geometry.transforms import planar_pose
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive

pytestmark = pytest.mark.live
DRIVE = Drive(scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 3))


@pytest.fixture(scope="module")
def view():
    return simulated_view(2.5, 2.5, 0.8)[0][::4]


@pytest.fixture(scope="module")
def small_map(view, tmp_path_factory):
    NdtMap.from_points(view).save(path := tmp_path_factory.mktemp("maps") / "small.ndt")
    return str(path)


def cloud_of(points):
    from std_msgs.msg import Header

    from ndt_loc.nodes.common.conversions import cloud_message

    return cloud_message(points, Header(frame_id="camera"))


def test_lifecycle_cycles_leave_nothing_behind(ros, small_map):
    kinds = ["ndt_mapper", "iron_mcl", "one_shot_localizer", "registration_server"]
    nodes = [ros.host(kind, map_file=small_map) for kind in kinds]
    watched = ("NdtMap", "Mapper", "Tracker", "Worker", "Publisher", "Subscription", "Service")

    def census():
        gc.collect()
        names = Counter(type(thing).__name__ for thing in gc.get_objects())
        counts = {name: names[name] for name in (*watched, "Timer", "ActionServer")}
        return counts | {"threads": sum("graph" not in t.name for t in threading.enumerate())}

    def cycle():
        ros.until(lambda: ros.node.count_subscribers("local_map") == 2)
        assert all(ros.change(kind, "DEACTIVATE", "CLEANUP") for kind in kinds)
        ros.until(lambda: ros.node.count_subscribers("local_map") == 0)
        counts = census()
        assert all(ros.change(kind, "CONFIGURE", "ACTIVATE") for kind in kinds)
        return counts

    first, *_, last = (cycle() for _ in range(3))
    assert last == first and all(node.is_active for node in nodes)


def test_no_timer_fires_after_deactivation(ros):
    node, states = ros.host("registration_server"), []
    for _ in range(10):
        states.clear()
        node.executor.create_task(node.every, 1e-4, lambda: states.append(node.is_active))
        ros.until(lambda: states)
        assert ros.change("registration_server", "DEACTIVATE", "ACTIVATE") and all(states)


def test_an_activation_that_fails_leaves_nothing_running(ros):
    node = ros.host("ndt_mapper", autostart=False)
    assert ros.change("ndt_mapper", "CONFIGURE")
    before = len(list(node.timers)), len(list(node.publishers))
    node.settings["mount"] = "no pose"
    assert not ros.change("ndt_mapper", "ACTIVATE")
    assert (len(list(node.timers)), len(list(node.publishers))) == before


def test_forty_calls_at_once_are_all_answered(ros, small_map, view):
    from rclpy.qos import QoSProfile

    from ndt_loc_interfaces.srv import Localize

    ros.host("ndt_mapper", mapping=False, map_file=small_map)
    ros.host("one_shot_localizer")
    ros.until(lambda: ros.node.count_subscribers("local_map"))
    client = ros.node.create_client(Localize, "localize", qos_profile=QoSProfile(depth=40))
    ros.until(lambda: client.service_is_ready())
    request = Localize.Request(cloud=cloud_of(view[::4]))
    calls = [client.call_async(request) for _ in range(40)]
    ros.until(lambda: all(call.done() for call in calls))
    assert len({(call.result().success, call.result().reason) for call in calls}) == 1
    assert calls[0].result().score > 0


def test_empty_views_are_refused_and_a_failed_save_of_places_is_repeated(ros, view, tmp_path):
    from ndt_loc_interfaces.srv import RecognizePlace

    def remember(points):
        return ros.call(RecognizePlace, "recognize_place", cloud=cloud_of(points), remember=True)

    ros.host("one_shot_localizer", places_file=str(file := tmp_path / "places"))
    for points in (view[:0], view[:5], np.full_like(view, np.nan), np.zeros_like(view)):
        answer = remember(points)
        assert "too few points" in answer.reason and answer.remembered_index == -1
    assert not file.exists()
    file.symlink_to("/dev/full")
    assert "No space" in remember(view).reason
    ros.until(lambda: ros.status("one_shot_localizer", "level") == "ERROR")
    file.unlink()
    ros.until(lambda: ros.status("one_shot_localizer", "level") != "ERROR")
    assert len(PlaceDatabase.load(file)) == 1


def test_a_mapper_with_no_frame_or_blank_ones_is_not_ok(ros):
    ros.host("ndt_mapper", use_sim_time=True)
    ros.until(lambda: ros.status("ndt_mapper"))
    assert ros.status("ndt_mapper", "level") == "WARN"
    frame = DRIVE.frame(0)
    blank = replace(frame, data=frame.data._replace(pixels=np.zeros_like(frame.data.pixels)))
    ros.repeat(
        lambda: ros.player.publish(blank), lambda: "nothing within" in ros.status("ndt_mapper")
    )
    ros.repeat(lambda: ros.player.publish(frame), lambda: ros.status("ndt_mapper", "level") == "OK")


def test_a_tracker_that_cannot_use_its_input_is_not_ok(ros, flat_map_file):
    from ndt_loc.nodes.common.managed import LATCHED
    from ndt_loc_interfaces import msg

    ros.host("ndt_mapper", mapping=False, map_file=str(flat_map_file))
    ros.host("iron_mcl", robot_model_type="differential")
    ros.drive([DRIVE.frame(0), DRIVE.frame(1)])
    views = ros.node.create_publisher(msg.LocalMap, "local_map", 2)
    ros.repeat(
        lambda: views.publish(msg.LocalMap()),
        lambda: ros.status("iron_mcl", "state") == "degraded",
    )
    assert "using a local map failed" in ros.status("iron_mcl")
    ros.node.create_publisher(msg.NdtMap, "ndt_map", LATCHED).publish(msg.NdtMap(data=b"junk"))
    ros.repeat(
        lambda: ros.player.publish(DRIVE.frame(2)),
        lambda: "taking the new map failed" in ros.status("iron_mcl"),
    )
    assert ros.status("iron_mcl", "level") == "WARN"


def test_a_node_leaves_the_users_transports_alone(ros, monkeypatch):
    monkeypatch.delenv("FASTRTPS_DEFAULT_PROFILES_FILE", raising=False)
    monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
    process = ros.start("registration_server")
    mapped = Path(f"/proc/{process.pid}/maps").read_text().splitlines()
    spans = [line.split()[0].split("-") for line in mapped if "/dev/shm/" in line]
    large = sum(int(end, 16) - int(start, 16) > 60 << 20 for start, end in spans)
    assert ros.status("registration_server") == "serving" and large <= 1  # the test's own
