"""The nodes for mapping or localization. The other launch files include this one."""

from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

SHARE = FindPackageShare("ndt_loc")
# Depth image, its CameraInfo and the cloud, as each driver names them by default.
CAMERAS = {
    "": ("depth/image", "depth/camera_info", "points"),
    "kinect": ("/kinect/depth/image_raw", "/kinect/depth/camera_info", "/kinect/points"),
    "xtion": (
        "/camera/depth_raw/image",
        "/camera/depth_raw/camera_info",
        "/camera/depth_registered/points",
    ),
    "realsense": (
        "/camera/camera/depth/image_rect_raw",
        "/camera/camera/depth/camera_info",
        "/camera/camera/depth/color/points",
    ),
}
ARGUMENTS = [
    DeclareLaunchArgument("mode", choices=["mapping", "localization"]),
    DeclareLaunchArgument("map", default_value="", description="the .ndt file to save or serve"),
    DeclareLaunchArgument(
        "params_file", default_value=PathJoinSubstitution([SHARE, "config", "ndt_loc.yaml"])
    ),
    DeclareLaunchArgument("camera", default_value="", choices=list(CAMERAS), description="driver"),
    DeclareLaunchArgument("depth", default_value="", description="depth image topic"),
    DeclareLaunchArgument("camera_info", default_value="", description="its CameraInfo topic"),
    DeclareLaunchArgument("points", default_value="", description="PointCloud2 topic"),
    DeclareLaunchArgument(
        "camera_topics", default_value="", description="those of several cameras"
    ),
    DeclareLaunchArgument("odom", default_value="odom", description="Odometry topic, if not in tf"),
    DeclareLaunchArgument("odometry", default_value="", description="auto, tf, topic or none"),
    DeclareLaunchArgument("namespace", default_value=""),
    DeclareLaunchArgument("use_sim_time", default_value="false"),
    DeclareLaunchArgument("rviz", default_value="false"),
]


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    mapping, namespace = given["mode"] == "mapping", given["namespace"]
    clock = {"use_sim_time": given["use_sim_time"].lower() == "true"}
    chosen = (given[name] for name in ("depth", "camera_info", "points"))
    topics = [own or usual for own, usual in zip(chosen, CAMERAS[given["camera"]], strict=True)]
    files = [given["params_file"]]
    if given["camera"]:  # before the user's own file, which has the last word
        files.insert(0, PathJoinSubstitution([SHARE, "config", f"{given['camera']}.yaml"]))
    mapper = {
        "mapping": mapping,
        "map_file": given["map"],
        "odometry": given["odometry"],
        "camera_topics": given["camera_topics"],
    }

    def node(name: str, parameters: dict[str, Any], remappings: list[Any] | None = None) -> Node:
        return Node(
            package="ndt_loc",
            executable=name,
            name=name,
            namespace=namespace,
            parameters=[*files, {**clock, **parameters}],
            remappings=remappings,
            output="screen",
            on_exit=Shutdown(),
            sigterm_timeout="60",  # the mapper saves on its way out
        )

    remappings = [*zip(CAMERAS[""], topics, strict=True), ("odom", given["odom"])]
    actions = [node("ndt_mapper", {k: v for k, v in mapper.items() if v != ""}, remappings)]
    if not mapping:
        actions += [node("iron_mcl", {}), node("one_shot_localizer", {})]
    if given["rviz"].lower() == "true":
        config = ["-d", PathJoinSubstitution([SHARE, "rviz", "ndt_loc.rviz"])]
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=namespace,
                arguments=config,
                parameters=[clock],
            )
        )
    return actions


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*ARGUMENTS, OpaqueFunction(function=nodes)])
