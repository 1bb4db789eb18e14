"""Build a map: ros2 launch ndt_loc mapping.launch.py map:=home.ndt"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription


def generate_launch_description() -> LaunchDescription:
    bringup = str(Path(__file__).with_name("bringup.launch.py"))
    return LaunchDescription(
        [IncludeLaunchDescription(bringup, launch_arguments=[("mode", "mapping")])]
    )
