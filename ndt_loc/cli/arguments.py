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


def _add_recording(parser: Parser, what: str = "a TUM folder or a bag") -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help=what)
    group = parser.add_argument_group("reading the recording")
    group.add_argument("--intrinsics", metavar='"fx fy cx cy"', help="if it does not hold them")
    group.add_argument(
        "--depth-unit", type=_positive, metavar="M", help="metres per step of 16-bit depth"
    )
    group.add_argument("--mount", metavar=_POSE, help="the sensor's pose on the robot's base")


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


def _map(parser: Parser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="MAP.ndt")
    parser.add_argument(
        "--poses", metavar="groundtruth|FILE", help="use these camera poses as given"
    )
    _add_odometry(parser)
    parser.add_argument("--trajectory", type=Path, metavar="OUT", help="also write the poses used")
    _add_recording(parser)
    _add_settings(parser)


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


def _register(parser: Parser) -> None:
    for name in ("source", "target"):
        parser.add_argument(name, type=Path, metavar=name.upper(), help="a cloud or an .ndt map")
    parser.add_argument(
        "--method", default="iron", choices=("iron", "d2d", "p2d", "indt", "oriented")
    )
    parser.add_argument("--initial-pose", metavar=_POSE, help="the guess of d2d, p2d and indt")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    _add_settings(parser)


_COMMANDS = {
    "demo": (_demo, "map a simulated flat, then localize in it"),
    "map": (_map, "make an NDT map"),
    "localize": (_localize, "track a recording in a map"),
    "register": (_register, "find the transform between two clouds"),
    "play": (_play, "publish a recording on ROS 2 topics, with /clock"),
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
