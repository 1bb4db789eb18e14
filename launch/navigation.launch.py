"""Localization and Nav2: ros2 launch ndt_loc navigation.launch.py map:=home.ndt

With mode:=mapping, the robot navigates in the map that it is making.
"""

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch_ros.parameter_descriptions import ParameterFile

from ndt_loc.nodes import launch_settings
from ndt_loc.nodes.launch_actions import is_on, namespaced_file, require, restarted_node, shared

ARGUMENTS = [
    DeclareLaunchArgument(
        "mode",
        default_value="localization",
        choices=["mapping", "localization"],
        description="whether the map is made, or only used",
    ),
    DeclareLaunchArgument(
        "params_file",
        default_value=shared("config", "nav2_params.yaml"),
        description="Nav2's parameters, with or without sections for our nodes",
    ),
    DeclareLaunchArgument(
        "turn_when_lost",
        default_value="false",
        description="with no pose, turn on the spot to look around; only for a round robot",
    ),
    DeclareLaunchArgument("use_sim_time", default_value="false", description="follow /clock"),
]


def nav2(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    tree = launch_settings.read_tree(given["params_file"])
    sections = launch_settings.sections_of(tree)
    servers, supervision = launch_settings.nav2_servers(sections)
    require("nav2_lifecycle_manager", "navigation")
    for server in servers:
        require(server.package, f"the section {server.name} of params_file")
    path, removal = namespaced_file(context, tree)
    file = ParameterFile(path, allow_substs=True)
    managed = {"autostart": False, "node_names": [server.name for server in servers]}
    supervision["turn_when_lost"] = is_on(context, "turn_when_lost")
    # It makes checks of its own, so it comes first: an error must leave no process running.
    bringup = IncludeLaunchDescription(
        shared("launch", "bringup.launch.py"), launch_arguments=[("mode", given["mode"])]
    )
    # Nav2's stock costmaps name /scan in full, and would be blind in a namespace.
    scan = "/scan", f"/{given.get('namespace', '').strip('/')}/scan".replace("//", "/")
    return [
        bringup,
        removal,
        *(
            # Unnamed, or the costmaps inside them would be renamed too.
            restarted_node(
                context,
                package,
                "opennav_docking" if name == "docking_server" else name,
                parameters=list(filter(None, [file, parameters])),
                remappings=[scan, *remappings],
            )
            for name, package, parameters, remappings in servers
        ),
        restarted_node(
            context,
            "nav2_lifecycle_manager",
            "lifecycle_manager",
            name="lifecycle_manager_navigation",
            parameters=[path, managed],
        ),
        restarted_node(
            context,
            "ndt_loc",
            "nav2_supervisor",
            parameters=[path, supervision],
            remappings=[("cmd_vel", launch_settings.command_topic(sections))],
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*ARGUMENTS, OpaqueFunction(function=nav2)])
