"""The action `register`: ros2 launch ndt_loc registration.launch.py"""

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from ndt_loc.nodes.launch_actions import namespaced_file, restarted_node, shared
from ndt_loc.nodes.launch_settings import read_tree

ARGUMENTS = [
    DeclareLaunchArgument(
        "params_file", default_value=shared("config", "ndt_loc.yaml"), description="its parameters"
    ),
    DeclareLaunchArgument("namespace", default_value="", description="of the node and the action"),
    DeclareLaunchArgument("use_sim_time", default_value="false", description="follow /clock"),
]


def server(context: LaunchContext) -> list[Action]:
    file, removal = namespaced_file(
        context, read_tree(context.launch_configurations["params_file"])
    )
    return [removal, restarted_node(context, "ndt_loc", "registration_server", parameters=[file])]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*ARGUMENTS, OpaqueFunction(function=server)])
