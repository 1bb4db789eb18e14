"""What the launch files make of a parameter file, which may be Nav2's.

They run on ROS's own Python, so this imports nothing that needs numpy or numba.
"""

from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ndt_loc.errors import InputError

Values = dict[str, Any]
_OF_BOTH = ("global_frame_id", "tf_broadcast", "transform_tolerance")
_OF_THE_MAPPER = ("base_frame_id", "odom_frame_id")
_OF_THE_TRACKER = (
    *(f"alpha{number}" for number in range(1, 6)),
    "robot_model_type", "min_particles", "max_particles", "pf_err", "pf_z", "update_min_d",
    "update_min_a", "set_initial_pose",
)  # fmt: skip
_AMCL_ONLY = (
    "laser_", "z_", "beam_skip_", "recovery_alpha_", "do_beamskip", "lambda_short", "max_beams",
    "sigma_hit", "resample_interval", "save_pose_rate", "scan_topic", "map_topic", "first_map_only",
    "always_reset_initial_pose", "freespace_downsampling", "random_seed",
)  # fmt: skip
# Each of Nav2's servers has its package, and whether it drives the robot.
NAV2_SERVERS = {
    "controller_server": ("nav2_controller", True),
    "smoother_server": ("nav2_smoother", False),
    "planner_server": ("nav2_planner", False),
    "route_server": ("nav2_route", False),
    "behavior_server": ("nav2_behaviors", True),
    "velocity_smoother": ("nav2_velocity_smoother", False),
    "collision_monitor": ("nav2_collision_monitor", False),
    "bt_navigator": ("nav2_bt_navigator", False),
    "waypoint_follower": ("nav2_waypoint_follower", False),
    "docking_server": ("opennav_docking", False),
}
UNSUPERVISED = "cmd_vel_unsupervised"


class Nav2Server(NamedTuple):
    name: str
    package: str
    parameters: Values
    remappings: list[tuple[str, str]]


def is_amcl_only(name: str) -> bool:
    return name.startswith(_AMCL_ONLY)


def amcl_only_line(names: list[str]) -> str:
    return f"{len(names)} of AMCL's parameters, such as {min(names)}, have no meaning here"


def read_tree(path: str) -> Values:
    try:
        tree = yaml.safe_load(Path(path).expanduser().read_text(encoding="utf-8-sig")) or {}
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(
            f"params_file {path}: {getattr(error, 'strerror', None) or error}"
        ) from error
    if not isinstance(tree, dict) or (tree and not sections_of(tree)):
        raise InputError(f"params_file {path} has no node's name with ros__parameters below it")
    return tree


def sections_of(tree: Values, node: str = "") -> dict[str, Values]:
    """The parameters of each node, by its name without namespaces."""
    found = {node: dict(tree["ros__parameters"] or {})} if "ros__parameters" in tree else {}
    for name, below in tree.items():
        if name != "ros__parameters" and isinstance(below, dict):
            for other, values in sections_of(below, str(name).rsplit("/", 1)[-1]).items():
                found[other] = found.get(other, {}) | values
    return found


def from_nav2(sections: dict[str, Values]) -> tuple[dict[str, Values], list[str]]:
    """Our nodes' parameters as a Nav2 file implies them, and AMCL's that have no meaning here."""
    if not sections.keys() & {"amcl", *NAV2_SERVERS}:
        return {}, []
    amcl, navigator = sections.get("amcl", {}), sections.get("bt_navigator", {})
    frames = {"global_frame_id": "global_frame", "base_frame_id": "robot_base_frame"}
    amcl = {ours: navigator[own] for ours, own in frames.items() if own in navigator} | amcl
    if isinstance(start := amcl.pop("initial_pose", None), dict):
        amcl |= {f"initial_pose.{axis}": value for axis, value in start.items()}
    tracker = (*_OF_BOTH, *_OF_THE_TRACKER, "initial_pose.")
    ours = {
        "ndt_mapper": {k: v for k, v in amcl.items() if k in (*_OF_BOTH, *_OF_THE_MAPPER)},
        "iron_mcl": {"robot_model_type": "differential"}
        | {k: v for k, v in amcl.items() if k.startswith(tracker)},
        "one_shot_localizer": {"level_base": True},
    }
    return ours, [name for name in amcl if is_amcl_only(name)]


def nav2_servers(sections: dict[str, Values]) -> tuple[list[Nav2Server], Values]:
    """Those that the file has a section for, wired so that their commands end at the supervisor;
    and the parameters of that."""
    for needed in ("controller_server", "planner_server", "bt_navigator"):
        if needed not in sections:
            raise InputError(f"params_file has no section {needed}: is it a Nav2 parameter file?")
    monitor = sections.get("collision_monitor")
    checked = monitor.get("cmd_vel_in_topic", "cmd_vel_smoothed") if monitor else UNSUPERVISED
    wished = "cmd_vel_nav" if "velocity_smoother" in sections else checked
    wiring = {
        "velocity_smoother": [("cmd_vel", wished), ("cmd_vel_smoothed", checked)],
        "docking_server": [("cmd_vel", UNSUPERVISED)],
    }
    servers = [
        Nav2Server(
            name,
            package,
            {"cmd_vel_out_topic": UNSUPERVISED} if name == "collision_monitor" else {},
            [("cmd_vel", wished)] if drives else wiring.get(name, []),
        )
        for name, (package, drives) in NAV2_SERVERS.items()
        if name in sections
    ]
    last = sections.get("**", {}) | (monitor or sections["controller_server"])
    stamped = {name: last[name] for name in ("enable_stamped_cmd_vel",) if name in last}
    return servers, stamped


def command_topic(sections: dict[str, Values]) -> str:
    """Where the robot's base listens."""
    return str(sections.get("collision_monitor", {}).get("cmd_vel_out_topic", "cmd_vel"))


def check_map(mode: str, map_file: str, sections: dict[str, Values]) -> None:
    map_file = map_file or (sections.get("**", {}) | sections.get("ndt_mapper", {})).get(
        "map_file", ""
    )
    if Path(map_file).suffix in (".yaml", ".pgm"):
        raise InputError(f"map:={map_file} is a 2D grid: give the .ndt file that mapping made")
    if mode == "localization" and not map_file:
        raise InputError("localization needs map:=FILE.ndt, which mapping.launch.py makes")
    if mode == "localization" and not Path(map_file).expanduser().is_file():
        raise InputError(f"map:={map_file} does not exist")
