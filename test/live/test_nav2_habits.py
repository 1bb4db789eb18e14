"""What Nav2 and its users expect of a localizer, as far as it needs none of Nav2's packages."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import is_near, points_of

from benchmarks.simulated import turning
from ndt_loc.geometry.transforms import between, planar_pose
from ndt_loc.io.clouds.formats import write_cloud
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive

pytestmark = pytest.mark.live
DRIVE = Drive(scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 3))


def test_scan_status_and_amcls_state(ros, flat_map_file):
    from diagnostic_msgs.msg import DiagnosticStatus
    from lifecycle_msgs.srv import GetState
    from rclpy.parameter import Parameter
    from sensor_msgs.msg import LaserScan

    from ndt_loc.nodes.common.managed import LATCHED

    def amcl_state():
        return ros.call(GetState, "amcl/get_state").current_state.label

    def next_scan():
        scans.clear()
        ros.repeat(lambda: ros.player.publish(next(frames)), lambda: len(scans) > 2)
        return np.array(scans[-1].ranges)

    mapper = ros.host("ndt_mapper", mapping=False, map_file=str(flat_map_file), publish_grid=False)
    ros.host("iron_mcl", robot_model_type="differential", z_short=0.05)
    states = ros.collect(DiagnosticStatus, "localization_status", LATCHED)
    ros.until(lambda: len(states) > 2)  # it repeats
    assert states[-1].message == "initializing" and amcl_state() == "activating"
    ros.drive([DRIVE.frame(0)])
    ros.until(lambda: states[-1].message == "tracking")
    ros.until(lambda: amcl_state() == "active")
    assert ros.node.count_publishers("/map") == 0 < ros.node.count_publishers("/ndt_map")

    scans, frames = ros.collect(LaserScan, "scan"), (DRIVE.frame(i % 2) for i in range(10**4))
    usual = np.nanmedian(next_scan())
    assert 1.5 < usual < 3.5 and scans[-1].header.frame_id == "base_link_depth_scan"
    heights = [
        Parameter("min_obstacle_height", value=2.8),
        Parameter("max_obstacle_height", value=3.0),
    ]
    assert mapper.set_parameters_atomically(heights).successful
    assert np.nanmedian(next_scan()) == np.inf

    assert ros.change("iron_mcl", "DEACTIVATE")
    ros.until(lambda: states[-1].message == "lost")


def test_the_supervisor_passes_commands_only_while_there_is_a_pose(ros):
    from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
    from geometry_msgs.msg import Twist, Vector3

    from ndt_loc.nodes.common.managed import LATCHED

    def drive_until(condition, state, jumps=0):
        def beat():
            values = [
                KeyValue(key="reason", value="a test"),
                KeyValue(key="jumps", value=str(jumps)),
            ]
            if state:
                status.publish(DiagnosticStatus(message=state, values=values))
            wishes.publish(Twist(linear=Vector3(x=0.4)))

        heard.clear()
        ros.repeat(beat, lambda: heard and condition())

    ros.host("nav2_supervisor", turn_when_lost=True)
    heard, wishes = (
        ros.collect(Twist, "cmd_vel"),
        ros.node.create_publisher(Twist, "cmd_vel_unsupervised", 1),
    )
    status = ros.node.create_publisher(DiagnosticStatus, "localization_status", LATCHED)
    for state in ("initializing", "lost"):
        drive_until(lambda: heard[-1].linear.x == 0, state)
        drive_until(lambda: sum(command.angular.z > 0 for command in heard) > 3, state)
        assert all(command.linear.x == 0 for command in heard)
        drive_until(lambda: heard[-1].linear.x == 0.4, "tracking")
    drive_until(lambda: any(command.linear.x == 0 for command in heard), "tracking", jumps=1)
    drive_until(lambda: heard[-1].linear.x == 0.4, "tracking", jumps=1)
    # A killed localizer falls silent, and its publisher lingers.
    drive_until(lambda: heard[-1].linear.x == 0, None)
    ros.until(lambda: "the localizer has gone" in ros.status("nav2_supervisor"))


def test_the_simulated_robot_is_driven_and_mapped(ros, tmp_path):
    from geometry_msgs.msg import PoseStamped, Twist, Vector3
    from nav_msgs.msg import Path as PathMessage
    from visualization_msgs.msg import MarkerArray

    from ndt_loc.nodes.common.conversions import matrix_of

    truths, poses = (
        ros.collect(PoseStamped, name) for name in ("groundtruth/pose", "mapping_pose")
    )
    paths, words = ros.collect(PathMessage, "path"), ros.collect(MarkerArray, "status_markers")
    loops = ros.collect(MarkerArray, "loop_markers")
    commands = ros.node.create_publisher(Twist, "cmd_vel", 1)
    ros.host("ndt_mapper", map_file=str(tmp_path / "m.ndt"))
    with subprocess.Popen([sys.executable, "-m", "ndt_loc", "simulate"]) as simulator:
        try:
            ros.until(lambda: poses)
            ros.repeat(
                lambda: commands.publish(Twist(linear=Vector3(x=0.1), angular=Vector3(z=0.8))),
                lambda: paths and len(paths[-1].poses) > 4 and words and loops,
            )
            last = poses[-1]
            ros.until(lambda: ros.stamp_of(truths[-1]) >= ros.stamp_of(last))
        finally:
            simulator.terminate()
    truth = min(truths, key=lambda one: abs(ros.stamp_of(one) - ros.stamp_of(last)))
    assert is_near(matrix_of(last.pose), matrix_of(truth.pose)) and not is_near(
        matrix_of(truth.pose), np.eye(4)
    )
    assert simulator.returncode == 0 and words[-1].markers[0].text.startswith("MAPPING")


def test_the_live_view_and_files_are_registered_through_the_action(ros, tmp_path):
    def output_of(*words):
        with subprocess.Popen(
            [sys.executable, *map(str, words)], stdout=subprocess.PIPE, text=True
        ) as client:
            ros.repeat(
                lambda: ros.player.publish(DRIVE.frame(0)), lambda: client.poll() is not None
            )
            assert client.returncode == 0
            return client.stdout.read()

    files = [tmp_path / f"{index}.ply" for index in (1, 2)]
    for index, file in enumerate(files, start=1):
        write_cloud(points_of(DRIVE.frame(index).data), file)
    ros.host("ndt_mapper", mapping=False)
    ros.host("registration_server")
    result = json.loads(
        output_of("-m", "ndt_loc", "register", "live", files[1], "--server", "--json")
    )
    assert is_near(
        result["T_target_source"], between(DRIVE.poses[2] @ MOUNT, DRIVE.poses[0] @ MOUNT)
    )
    example = Path(__file__).parents[2] / "examples" / "register_client.py"
    assert "translation" in output_of(example, *files)
