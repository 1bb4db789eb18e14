"""Lifecycle, parameters, namespaces, tf and what RViz is shown."""

import importlib
import itertools
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import is_near, simulated_view

from benchmarks.simulated import turning
from ndt_loc.geometry.transforms import planar_pose
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.ndt.frame import Frame
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive

pytestmark = pytest.mark.live
ROOT = Path(__file__).parents[2]


def test_lifecycle_and_parameters(ros):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState
    from rcl_interfaces.srv import DescribeParameters, SetParameters
    from rclpy.parameter import Parameter

    def change(step):
        transition = Transition(id=getattr(Transition, f"TRANSITION_{step}"))
        return ros.call(ChangeState, "iron_mcl/change_state", transition=transition).success

    def assign(value, name="alpha1"):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return ros.call(SetParameters, "iron_mcl/set_parameters", parameters=parameters).results[0]

    invalid = ros.spawn(["iron_mcl"], {"max_particles": -5})
    assert invalid.wait(60) == 2 and "max_particles must be from" in ros.log
    ros.spawn(["iron_mcl"], {"autostart": False, "alpah1": 0.1, "z_short": 0.1, "z_hit": 0.5})
    ros.until(lambda: "did you mean alpha1" in ros.log)
    assert "2 of AMCL's parameters" in ros.log and "z_short" not in ros.log
    (described,) = ros.call(
        DescribeParameters, "iron_mcl/describe_parameters", names=["alpha1"]
    ).descriptors
    assert "Rotation" in described.description and described.floating_point_range
    assert not assign(-1.0).successful and assign(0.3).successful and not ros.watcher.status
    for _ in range(2):
        assert change("CONFIGURE") and change("ACTIVATE")
        ros.until(lambda: "waiting for a map" in ros.status("iron_mcl"))
        assert "unconfigured" in assign(False, "refine").reason and assign(0.4).successful
        assert change("DEACTIVATE") and change("CLEANUP")
        ros.watcher.status.clear()


def test_two_robots_share_a_map_and_a_one_shot_server(ros, flat_map_file):
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from helpers import points_of
    from std_msgs.msg import Header

    from ndt_loc.nodes.common.conversions import cloud_message, matrix_of
    from ndt_loc.ros_tools.player import Player, ros_node
    from ndt_loc_interfaces.srv import Localize

    ros.start("ndt_mapper", "one_shot_localizer", mapping=False, map_file=str(flat_map_file))
    ros.until(lambda: ros.status("one_shot_localizer") == "serving")
    robots = {"left": planar_pose(2.4, 2.3, 0.3), "right": planar_pose(7.4, 2.6, -1)}
    remappings = {
        name: [
            word
            for rule in (f"__ns:=/{name}", "/tf:=tf", "/tf_static:=tf_static", "ndt_map:=/ndt_map")
            for word in ("-r", rule)
        ]
        for name in robots
    }
    for name in robots:
        ros.spawn(["ndt_mapper", "iron_mcl"], {"mapping": False}, remappings[name])
    for name, pose in robots.items():
        frame, poses = (
            Drive(scenes.flat(), [pose]).frame(0),
            ros.collect(PoseWithCovarianceStamped, f"/{name}/amcl_pose"),
        )
        with ros_node("driver", remappings[name]) as node:
            player = Player(node)
            ros.repeat(lambda p=player, f=frame: p.publish(f), lambda poses=poses: poses)
        assert is_near(matrix_of(poses[-1].pose.pose), pose)
        answer = ros.call(
            Localize, "/localize", cloud=cloud_message(points_of(frame.data), Header())
        )
        assert answer.success, answer.reason
        assert is_near(matrix_of(answer.pose.pose.pose), pose @ MOUNT)


_DISPLAYED = {
    "LaserScan": "sensor_msgs.LaserScan",
    "Map": "nav_msgs.OccupancyGrid",
    "MarkerArray": "visualization_msgs.MarkerArray",
    "PointCloud2": "sensor_msgs.PointCloud2",
    "PoseArray": "geometry_msgs.PoseArray",
    "PoseWithCovariance": "geometry_msgs.PoseWithCovarianceStamped",
    "Path": "nav_msgs.Path",
    "Pose": "geometry_msgs.PoseStamped",
}


def test_every_display_of_the_rviz_config_gets_messages(ros, flat_map_file):
    from ndt_loc.nodes.common.managed import LATCHED
    from ndt_loc_interfaces.srv import Localize

    configs, heard = [yaml.safe_load(path.read_text()) for path in (ROOT / "rviz").iterdir()], {}
    elsewhere = ("plan", "global_costmap/costmap", "loop_markers")  # of Nav2, and of mapping
    for display in (
        one for config in configs for one in config["Visualization Manager"]["Displays"]
    ):
        if (topic := display.get("Topic")) and topic["Value"] not in (*elsewhere, *heard):
            package, name = _DISPLAYED[display["Class"].split("/")[1]].split(".")
            kind = getattr(importlib.import_module(f"{package}.msg"), name)
            qos = LATCHED if topic["Durability Policy"] == "Transient Local" else 5
            heard[topic["Value"]] = ros.collect(kind, topic["Value"], qos)
    ros.start(
        "ndt_mapper", "iron_mcl", "one_shot_localizer", mapping=False, map_file=str(flat_map_file)
    )
    drive = Drive(scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 2))
    ros.player.offer_groundtruth(drive.groundtruth())
    frames = itertools.cycle(drive.frames())
    ros.repeat(
        lambda: ros.player.publish(next(frames)),
        lambda: (
            ros.call(Localize, "localize").success
            and all(heard.values())
            and heard["match_markers"][-1].markers[-1].points
        ),
    )
    assert 1000 < len(heard["map_markers"][-1].markers) <= 6001


@pytest.mark.parametrize("store", ["OwnStore", "Tf2Store"])
def test_both_transform_stores(store):
    from ndt_loc.nodes.common import transforms
    from ndt_loc.nodes.common.conversions import stamped_transform, time_message

    if store == "Tf2Store":
        pytest.importorskip("tf2_ros", reason="tf2_ros has no wheel: it needs a full ROS 2")
    tree = transforms.Tf2Store("base") if store == "Tf2Store" else transforms.OwnStore()

    def add(parent, child, stamp, T, fixed=False):
        tree.add(stamped_transform(T, time_message(stamp), parent, child), fixed)

    add("/camera", "/optical", 0.0, MOUNT, fixed=True)
    for start in (100.0, 70.0):  # the clock jumps back
        for step in (0, 1, 2):
            add("/odom", "/base", start + step, planar_pose(step, 0, 0))
            add("/base", "/camera", start + step, planar_pose(0.1, 0, 0))
            add("/world", "/kinect", start + step, planar_pose(50, 0, 1))
            add("/kinect", "/camera", start + step, np.eye(4))
        assert is_near(
            tree.lookup("odom", "optical", start + 1.5), planar_pose(1.6, 0, 0) @ MOUNT, 1e-6
        )
        assert tree.lookup("odom", "base", start + 3) is None


def test_the_cloud_decoder_agrees_with_sensor_msgs_py():
    point_cloud2 = pytest.importorskip(
        "sensor_msgs_py.point_cloud2", reason="it needs a full ROS 2"
    )
    from std_msgs.msg import Header

    from ndt_loc.io.ros_data.messages import cloud_points
    from ndt_loc.nodes.common.conversions import cloud_message

    points = np.random.default_rng(0).normal(size=(50, 3)).astype(np.float32)
    assert np.array_equal(cloud_points(point_cloud2.create_cloud_xyz32(Header(), points)), points)
    assert np.array_equal(point_cloud2.read_points_numpy(cloud_message(points, Header())), points)


@pytest.mark.parametrize("points", [simulated_view(2.5, 2.5, 0.8)[0], np.empty((0, 3))])
def test_a_local_map_survives_the_wire(points):
    from std_msgs.msg import Header

    from ndt_loc.nodes.common.conversions import FrameNames, local_map_message, observation_of

    sent = FrontEnd().process(Frame(0.0, points, np.eye(4), MOUNT)).observation
    view = observation_of(local_map_message(sent, Header(), FrameNames("odom", "base"))).view
    assert np.allclose(view.means, sent.view.means, atol=1e-4)
    assert np.allclose(view.covariances, sent.view.covariances, atol=3e-5)
