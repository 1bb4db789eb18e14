"""The nodes for mapping or localization. The other launch files include this one."""

from typing import Any

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction

from ndt_loc.nodes import launch_settings
from ndt_loc.nodes.launch_actions import (
    is_on,
    namespaced_file,
    require,
    restarted_node,
    ros_node,
    shared,
)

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
DEFAULTS = {
    "map": ("", "the .ndt file to save or to serve"),
    "params_file": (shared("config", "ndt_loc.yaml"), "our nodes' parameters, or Nav2's"),
    "depth": ("", "depth image topic, if it is not found by type"),
    "camera_info": ("", "its CameraInfo topic"),
    "points": ("", "PointCloud2 topic"),
    "camera_topics": ("", "the depth topics of several cameras, with spaces between"),
    "odom": ("odom", "Odometry topic, if odometry is not in tf"),
    "odometry": ("", "where odometry comes from: auto, tf, topic or none"),
    "publish_grid": ("", "false leaves the topic map to another map server"),
    "remember_pose": ("", "false never starts from the last run's pose"),
    "remember_robot": ("", "false keeps no measured mount or wheels between runs"),
    "namespace": ("", "of all nodes, topics and tf"),
    "use_sim_time": ("false", "follow /clock"),
    "rviz": ("false", "open RViz"),
    "rviz_config": (shared("rviz", "ndt_loc.rviz"), "RViz's displays"),
}
ARGUMENTS = [
    DeclareLaunchArgument("mode", choices=["mapping", "localization"], description="what to do"),
    DeclareLaunchArgument(
        "camera",
        default_value="",
        choices=list(CAMERAS),
        description="the driver, for its topics and ranges",
    ),
    *(
        DeclareLaunchArgument(name, default_value=value, description=text)
        for name, (value, text) in DEFAULTS.items()
    ),
]


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    mapping, tree = given["mode"] == "mapping", launch_settings.read_tree(given["params_file"])
    sections = launch_settings.sections_of(tree)
    launch_settings.check_map(given["mode"], given["map"], sections)
    implied, unused = launch_settings.from_nav2(sections)
    own_file, removal = namespaced_file(context, tree)
    camera = [shared("config", f"{given['camera']}.yaml")] if given["camera"] else []

    def node(name: str, arguments: dict[str, Any], **options: Any) -> Action:
        # Later ones overrule earlier ones. The mapper needs time to save on its way out.
        layers = [*camera, implied.get(name, {}), own_file, arguments]
        options |= {"name": name, "parameters": list(filter(None, layers)), "sigterm_timeout": "60"}
        return restarted_node(context, "ndt_loc", name, **options)

    def switch(name: str) -> dict[str, bool]:
        return {name: is_on(context, name)} if given[name] else {}

    memory = switch("remember_pose") | switch("remember_robot")
    chosen = (given[name] for name in ("depth", "camera_info", "points"))
    topics = [own or usual for own, usual in zip(chosen, CAMERAS[given["camera"]], strict=True)]
    mapper = {
        "mapping": mapping,
        "map_file": given["map"],
        "odometry": given["odometry"],
        "camera_topics": given["camera_topics"],
        **switch("publish_grid"),
    }
    remappings = [*zip(CAMERAS[""], topics, strict=True), ("odom", given["odom"])]
    actions = [
        removal,
        node("ndt_mapper", {k: v for k, v in mapper.items() if v != ""}, remappings=remappings),
    ]
    if not mapping:
        actions += [
            node("iron_mcl", memory, remappings=[("odom", given["odom"])]),
            node("one_shot_localizer", {}),
        ]
    if unused:
        actions.append(LogInfo(msg=launch_settings.amcl_only_line(unused)))
    if is_on(context, "rviz"):
        require("rviz2", "rviz:=true")
        actions.append(ros_node(context, "rviz2", "rviz2", arguments=["-d", given["rviz_config"]]))
    return actions


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*ARGUMENTS, OpaqueFunction(function=nodes)])
