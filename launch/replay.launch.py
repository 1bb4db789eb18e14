"""Replay a TUM folder or a bag: localize if `map` exists, else make it.

ros2 launch ndt_loc replay.launch.py input:=rgbd_dataset_freiburg1_xyz map:=desk.ndt
"""

import subprocess
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    Shutdown,
)
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

HERE = Path(__file__).parent
ARGUMENTS = [
    DeclareLaunchArgument("input", description="a TUM folder or a bag"),
    DeclareLaunchArgument("map", default_value="", description="the .ndt file to use or make"),
    DeclareLaunchArgument("odometry_file", default_value="", description="TUM trajectory"),
    DeclareLaunchArgument("mount", default_value="", description="x y z qx qy qz qw, or floor"),
    DeclareLaunchArgument("topic", default_value="", description="if a bag has several sensors"),
    DeclareLaunchArgument("rate", default_value="1.0", description="multiple of recorded speed"),
    DeclareLaunchArgument(
        "params_file",
        default_value=str(HERE.parent / "config" / "handheld.yaml"),
        description="our nodes' parameters",
    ),
    DeclareLaunchArgument(
        "rviz", default_value="true", description="false also ends with the recording"
    ),
]


def facts_of(context: LaunchContext, recording: str, flags: list[str]) -> str:
    # Launch runs on ROS's Python, which may lack our dependencies; the executable names its own.
    program = ExecutableInPackage("ndt-loc", "ndt_loc").perform(context)
    done = subprocess.run([program, "info", recording, *flags], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr.strip())
    return done.stdout


def replay(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    recording, odometry = (
        str(Path(given[name]).expanduser()) for name in ("input", "odometry_file")
    )
    localizing = Path(given["map"]).expanduser().is_file()
    flags = [f"--{name}={given[name]}" for name in ("mount", "topic") if given[name]]
    play = ["play", recording, "--rate", given["rate"], *flags]
    play += ["--odometry", odometry] if given["odometry_file"] else []
    play += ["--wait-for", "local_map"] if localizing else []
    facts = facts_of(context, recording, flags)
    wheels = given["odometry_file"] or "odometry: yes" in facts
    settings = {
        "mode": "localization" if localizing else "mapping",
        "odometry": "auto" if wheels else "none",
        "use_sim_time": "true",
    }
    if "rviz_config" not in given and not (given["mount"] or "mount: yes" in facts):
        settings["rviz_config"] = str(HERE.parent / "rviz" / "handheld.rviz")
    why = "exists" if localizing else "is no file yet"
    return [
        LogInfo(msg=f"{settings['mode']}, as map:={given['map']} {why}"),
        IncludeLaunchDescription(
            str(HERE / "bringup.launch.py"), launch_arguments=settings.items()
        ),
        Node(
            package="ndt_loc",
            executable="ndt-loc",
            arguments=play,
            namespace=given.get("namespace", ""),
            remappings=[("/tf", "tf"), ("/tf_static", "tf_static")],
            output="screen",
            on_exit=None if given["rviz"].lower() == "true" else Shutdown(),
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*ARGUMENTS, OpaqueFunction(function=replay)])
