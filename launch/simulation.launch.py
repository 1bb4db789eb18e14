"""A simulated robot that obeys cmd_vel: ros2 launch ndt_loc simulation.launch.py map:=flat.ndt

It localizes if `map` exists, and else makes it.
"""

from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo, OpaqueFunction

from ndt_loc.nodes import launch_settings
from ndt_loc.nodes.launch_actions import is_on, restarted_node, shared

DEFAULTS = {
    "map": ("", "the .ndt file to use, or to make if there is none"),
    "world": ("", "a mesh in metres, with z up; by default a flat of two rooms"),
    "start": ("0 0 0", "x y yaw, from where the robot starts by default"),
    "navigation": (
        str("nav2_bt_navigator" in get_packages_with_prefixes()).lower(),
        "start Nav2 too; by default, if it is installed",
    ),
    "params_file": (shared("config", "nav2_params.yaml"), "Nav2's parameters, and our nodes'"),
    "turn_when_lost": ("true", "with Nav2 and no pose, turn on the spot to look around"),
    "rviz": ("true", "open RViz"),
    "namespace": ("", "of all nodes, topics and tf"),
}


def simulation(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    mode = "localization" if Path(given["map"]).expanduser().is_file() else "mapping"
    given["use_sim_time"] = "false"  # it runs in real time
    flags = [
        f"--start={given['start']}",
        *([f"--world={Path(given['world']).expanduser()}"] if given["world"] else []),
    ]
    if navigating := is_on(context, "navigation"):
        sections = launch_settings.sections_of(launch_settings.read_tree(given["params_file"]))
        flags += ["--stamped"] * launch_settings.nav2_servers(sections)[1].get(
            "enable_stamped_cmd_vel", False
        )
    file = shared("launch", "navigation.launch.py" if navigating else "bringup.launch.py")
    forgetful = [("remember_pose", "false"), ("remember_robot", "false")]
    why = "is no file yet" if mode == "mapping" else "exists"
    return [
        LogInfo(msg=f"{mode}, as map:={given['map']} {why}"),
        IncludeLaunchDescription(file, launch_arguments=[("mode", mode), *forgetful]),
        restarted_node(context, "ndt_loc", "ndt-loc", arguments=["simulate", *flags]),
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=value, description=text)
        for name, (value, text) in DEFAULTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=simulation)])
