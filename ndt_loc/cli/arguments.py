"""Every command's flags."""

import argparse
import math
from pathlib import Path

from ndt_loc import __version__

_POSE = '"x y z qx qy qz qw"'
Parser = argparse.ArgumentParser


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _add_recording(
    parser: Parser, what: str = "a TUM folder, a bag or a folder of clouds", needed: bool = True
) -> None:
    parser.add_argument(
        "input", type=Path, nargs=None if needed else "?", metavar="INPUT", help=what
    )
    group = parser.add_argument_group("reading the recording")
    group.add_argument("--intrinsics", metavar='"fx fy cx cy"', help="if it does not hold them")
    group.add_argument(
        "--depth-unit", type=_positive, metavar="M", help="metres per step of 16-bit depth"
    )
    group.add_argument(
        "--mount",
        metavar=f"{_POSE}|floor",
        help="the sensor's pose on the robot's base; floor measures its height and tilt",
    )
    group.add_argument(
        "--topic",
        action="append",
        help="a bag's depth or cloud topic; repeatable (default: one for each camera)",
    )
    group.add_argument(
        "--odom-topic", metavar="TOPIC", help="a bag's Odometry topic, in place of tf"
    )


def _add_odometry(parser: Parser) -> None:
    parser.add_argument(
        "--odometry",
        metavar="FILE",
        help="TUM trajectory of the camera, or 'none' (default: a bag's own, else none)",
    )


def _add_settings(parser: Parser) -> None:
    group = parser.add_argument_group("parameters (docs/parameters.md)")
    group.add_argument("--preset", choices=("rgbd", "lidar"), help="sensor class (default: rgbd)")
    group.add_argument("--config", type=Path, metavar="YAML", help="flat, or a ROS parameter file")
    group.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="repeatable"
    )


def _demo(parser: Parser) -> None:
    parser.add_argument("--live", action="store_true", help="through real ROS 2 nodes over DDS")
    parser.add_argument("-o", "--output", type=Path, default=Path("demo_output"), metavar="FOLDER")


def _check(parser: Parser) -> None:
    parser.add_argument(
        "--seconds", type=_positive, default=5.0, help="how long to listen to a running robot"
    )
    _add_odometry(parser)
    parser.add_argument("--ros-args", nargs=argparse.REMAINDER, help="remappings, as for any node")
    _add_recording(parser, "a recording (default: the running robot)", needed=False)
    _add_settings(parser)


def _map(parser: Parser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="MAP.ndt")
    parser.add_argument(
        "--poses", metavar="groundtruth|FILE", help="use these camera poses as given"
    )
    _add_odometry(parser)
    parser.add_argument("--trajectory", type=Path, metavar="OUT", help="also write the poses used")
    parser.add_argument("--extend", type=Path, metavar="OLD.ndt", help="continue this map")
    _add_recording(parser, "a TUM folder, a bag, a folder of clouds, or one cloud or mesh")
    _add_settings(parser)


def _merge(parser: Parser) -> None:
    parser.add_argument("first", type=Path, metavar="A.ndt", help="its frame is kept")
    parser.add_argument("others", type=Path, nargs="+", metavar="B.ndt")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.ndt")


def _localize(parser: Parser) -> None:
    parser.add_argument("--map", type=Path, required=True, metavar="MAP.ndt")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help="TUM trajectory"
    )
    _add_odometry(parser)
    parser.add_argument(
        "--initial-pose", metavar=_POSE, help="of the camera (default: search the map)"
    )
    parser.add_argument(
        "--planar", action="store_true", help="a wheeled robot on the plane z = const"
    )
    parser.add_argument(
        "--robot",
        type=Path,
        metavar="FILE",
        help="keeps what is learnt of the mount and the wheels, from one run to the next",
    )
    _add_recording(parser)
    _add_settings(parser)


def _play(parser: Parser) -> None:
    _add_odometry(parser)
    parser.add_argument(
        "--rate", type=_positive, default=1.0, help="multiple of the recorded speed"
    )
    parser.add_argument("--clouds", action="store_true", help="PointCloud2 instead of depth images")
    parser.add_argument("--best-effort", action="store_true", help="QoS of the sensor topics")
    parser.add_argument("--loop", action="store_true", help="start again at the end")
    parser.add_argument("--no-wait", action="store_true", help="start without a subscriber")
    parser.add_argument(
        "--wait-for",
        action="append",
        default=[],
        metavar="TOPIC",
        help="also wait for a subscriber here",
    )
    parser.add_argument("--ros-args", nargs=argparse.REMAINDER, help="remappings, as for any node")
    _add_recording(parser)


def _simulate(parser: Parser) -> None:
    parser.add_argument(
        "--world", type=Path, metavar="MESH", help="in metres, with z up (default: a small flat)"
    )
    parser.add_argument(
        "--start", default="0 0 0", metavar='"x y yaw"', help="from the middle of the world"
    )
    parser.add_argument("--stamped", action="store_true", help="cmd_vel is TwistStamped")
    parser.add_argument("--seed", type=_count, default=1, help="of the noise")
    parser.add_argument("--ros-args", nargs=argparse.REMAINDER, help="remappings, as for any node")


def _register(parser: Parser) -> None:
    for name in ("source", "target"):
        parser.add_argument(
            name,
            type=Path,
            metavar=name.upper(),
            help="a cloud, a mesh or an .ndt map; with --server, live is the camera's view",
        )
    parser.add_argument(
        "--method", default="iron", choices=("iron", "d2d", "p2d", "indt", "oriented")
    )
    parser.add_argument("--initial-pose", metavar=_POSE, help="the guess of d2d, p2d and indt")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument(
        "--server", action="store_true", help="through a running registration_server"
    )
    parser.add_argument("--ros-args", nargs=argparse.REMAINDER, help="with --server: remappings")
    _add_settings(parser)


def _places(parser: Parser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, metavar="PNG", help="draw the similarity matrix"
    )
    parser.add_argument("--save", type=Path, metavar="FILE", help="write the place database")
    parser.add_argument(
        "--every", type=_count, metavar="N", help="take every Nth frame (default: 1000 at most)"
    )
    _add_recording(parser)
    _add_settings(parser)


def _info(parser: Parser) -> None:
    _add_recording(parser, "a map, a recording, a cloud or a trajectory")


def _view(parser: Parser) -> None:
    parser.add_argument("map", type=Path, metavar="MAP.ndt")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="PNG", help="a picture, in place of a window"
    )
    parser.add_argument("--trajectory", type=Path, metavar="FILE", help="draw this path too")


def _export(parser: Parser) -> None:
    parser.add_argument("map", type=Path, metavar="MAP.ndt")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT",
        help=".pcd or .ply for the cell means; .yaml or .pgm for both files of a Nav2 map",
    )
    _add_settings(parser)


def _evaluate(parser: Parser) -> None:
    parser.add_argument("estimate", type=Path, metavar="ESTIMATE", help="TUM trajectory")
    parser.add_argument(
        "reference", type=Path, metavar="REFERENCE", help="another, a TUM folder or a bag"
    )
    parser.add_argument(
        "--delta", type=_count, default=1, metavar="N", help="frames that RPE spans"
    )
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the paths and the errors")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


_COMMANDS = {
    "demo": (_demo, "map a simulated flat, then localize in it"),
    "check": (_check, "check the set-up of a running robot or of a recording"),
    "map": (_map, "make an NDT map"),
    "merge": (_merge, "make one map of several that overlap"),
    "localize": (_localize, "track a recording in a map"),
    "register": (_register, "find the transform between two clouds"),
    "play": (_play, "publish a recording on ROS 2 topics, with /clock"),
    "simulate": (_simulate, "run a simulated robot that obeys cmd_vel"),
    "places": (_places, "list the loops in a recording"),
    "info": (_info, "describe a file or a recording"),
    "view": (_view, "show a map"),
    "export": (_export, "write a map as a cloud, or as a 2D grid for Nav2"),
    "evaluate": (_evaluate, "score a trajectory against a reference"),
}


def build_parser() -> Parser:
    description = "NDT mapping, localization and registration for depth cameras."
    parser = Parser("ndt-loc", description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"ndt-loc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (add_arguments, summary) in _COMMANDS.items():
        add_arguments(
            commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        )
    return parser
