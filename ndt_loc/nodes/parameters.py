"""The parameters that only nodes have, and which groups each node takes."""

from dataclasses import dataclass

from ndt_loc.localization.parameters import OneShotParameters, PlaceParameters, TrackerParameters
from ndt_loc.mapping.parameters import CalibrationParameters, FloorPlanParameters, MapperParameters
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.parameters import PRESETS, Parameters, parameter
from ndt_loc.registration.parameters import RegistrationParameters


@dataclass(frozen=True, kw_only=True)
class NodeParameters(Parameters):
    preset: str = parameter("rgbd", "The sensor class, which sets other defaults.", choices=PRESETS)
    autostart: bool = parameter(True, "Configure and activate without a lifecycle manager.")


@dataclass(frozen=True, kw_only=True)
class FrameParameters(Parameters):
    global_frame_id: str = parameter("map", "The map's frame.")
    tf_broadcast: bool = parameter(True, "Publish map→odom (the mapper: only while mapping).")
    transform_tolerance: float = parameter(1.0, "How far map→odom is post-dated.", "s", (0, 60))


@dataclass(frozen=True, kw_only=True)
class InputParameters(Parameters):
    input: str = parameter(
        "auto", "The sensor topic. auto prefers depth images.", choices=("auto", "depth", "points")
    )
    camera_topics: str = parameter(
        "", "Depth or cloud topics to use, with spaces between, in place of depth/image and points."
    )
    depth_unit: float = parameter(0.001, "Size of a step in 16-bit depth images.", "m", (1e-6, 1))
    odom_frame_id: str = parameter("odom", "The odometry frame, when odometry comes from tf.")
    base_frame_id: str = parameter("base_link", "The robot's frame.")
    odometry: str = parameter(
        "auto",
        "Where odometry comes from. auto prefers tf to the topic; none estimates it from depth.",
        choices=("auto", "tf", "topic", "none"),
    )
    odometry_wait: float = parameter(0.2, "How long a frame waits for its odometry.", "s", (0, 10))
    mount: str = parameter(
        "", "The sensor's pose on the base as x y z qx qy qz qw, in place of tf; or floor."
    )


@dataclass(frozen=True, kw_only=True)
class MapperNodeParameters(Parameters):
    mapping: bool = parameter(True, "Add frames to the map. False only serves map_file.")
    map_file: str = parameter("", "Loaded at start if it exists. While mapping, it is also saved.")
    map_folder: str = parameter(
        "",
        "The only folder that save_map and load_map reach. Default: map_file's, or ~/.ros/ndt_loc.",
    )
    map_publish_period: float = parameter(
        5.0, "Least time between updates of ndt_map.", "s", (0.1, 1e4)
    )
    publish_grid: bool = parameter(True, "False leaves the topic map to another map server.")
    publish_scan: bool = parameter(True, "Publish obstacles as scan, unless another node does.")
    autosave_period: float = parameter(
        30.0, "Time between saves of map_file; 0 for none.", "s", (0, 1e5)
    )


@dataclass(frozen=True, kw_only=True)
class InitialPoseParameters(Parameters):
    """In ROS, initial_pose__x is spelt initial_pose.x."""

    set_initial_pose: bool = parameter(
        False, "Start at initial_pose, instead of searching the map."
    )
    initial_pose__x: float = parameter(0.0, "Of the base in the map.", "m")
    initial_pose__y: float = parameter(0.0, "Of the base in the map.", "m")
    initial_pose__z: float = parameter(0.0, "Of the base in the map.", "m")
    initial_pose__roll: float = parameter(0.0, "About the map's x axis, applied first.", "rad")
    initial_pose__pitch: float = parameter(0.0, "About the map's y axis, applied second.", "rad")
    initial_pose__yaw: float = parameter(0.0, "About the map's z axis, applied last.", "rad")


@dataclass(frozen=True, kw_only=True)
class PoseMemoryParameters(Parameters):
    remember_pose: bool = parameter(
        True, "Keep the last good pose as a hint for the next start. Never with use_sim_time."
    )
    last_pose_file: str = parameter("", "Where it is kept. Default: in ~/.ros/ndt_loc.")


@dataclass(frozen=True, kw_only=True)
class RobotMemoryParameters(Parameters):
    remember_robot: bool = parameter(
        True, "Keep what is learnt of the mount and the wheels for the next start."
    )
    robot_file: str = parameter(
        "", "Where it is kept. Default: in ~/.ros/ndt_loc, and with use_sim_time nowhere."
    )


@dataclass(frozen=True, kw_only=True)
class OneShotNodeParameters(Parameters):
    level_base: bool = parameter(
        False, "The base stands level in the map, as a wheeled robot's does."
    )
    base_on_zero: bool = parameter(False, "With `level_base`: it also stands at z = 0 of the map.")
    places_file: str = parameter("", "Where remembered places are kept between runs.")


@dataclass(frozen=True, kw_only=True)
class QueueParameters(Parameters):
    max_queued_goals: int = parameter(
        8, "Goals that may wait behind the running one.", bounds=(1, 1000)
    )


@dataclass(frozen=True, kw_only=True)
class SupervisorParameters(Parameters):
    turn_when_lost: bool = parameter(
        False, "With no pose, turn on the spot twice. Nothing checks for collisions then."
    )
    enable_stamped_cmd_vel: bool = parameter(False, "Commands are TwistStamped, as in Nav2.")


NODE_GROUPS: dict[str, tuple[type[Parameters], ...]] = {
    "ndt_mapper": (
        NodeParameters,
        FrameParameters,
        InputParameters,
        MapperNodeParameters,
        ViewParameters,
        MapperParameters,
        CalibrationParameters,
        FloorPlanParameters,
    ),
    "iron_mcl": (
        NodeParameters,
        FrameParameters,
        InitialPoseParameters,
        PoseMemoryParameters,
        RobotMemoryParameters,
        TrackerParameters,
    ),
    "one_shot_localizer": (
        NodeParameters,
        OneShotNodeParameters,
        OneShotParameters,
        PlaceParameters,
    ),
    "registration_server": (NodeParameters, QueueParameters, RegistrationParameters),
    "nav2_supervisor": (NodeParameters, SupervisorParameters),
}
# What can change while a node runs.
TUNABLE = {
    "ndt_mapper": {"transform_tolerance", "publish_scan", *FloorPlanParameters.specs()},
    "iron_mcl": {
        *(f"alpha{number}" for number in range(1, 6)),
        *(
            "update_min_d",
            "update_min_a",
            "update_max_interval",
            "max_speed",
            "transform_tolerance",
        ),
    },
    "one_shot_localizer": {"level_base", "base_on_zero"},
    "registration_server": set(RegistrationParameters.specs()),
    "nav2_supervisor": {"turn_when_lost"},
}
