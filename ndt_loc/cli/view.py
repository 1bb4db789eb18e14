"""ndt-loc view."""

import os
import sys
from argparse import Namespace

from ndt_loc.cli.outputs import check_outputs
from ndt_loc.errors import InputError
from ndt_loc.evaluation.plots import map_figure, save_figure
from ndt_loc.evaluation.viewer import show
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.strays import without_strays
from ndt_loc.storage.file_kinds import Kind


def run(arguments: Namespace) -> int:
    check_outputs([arguments.output], [arguments.map, arguments.trajectory], Kind.PICTURE)
    ndt = without_strays(NdtMap.load(arguments.map), "picture")
    if len(ndt.surfaces.means) == 0:
        raise InputError(f"{arguments.map} has no cell with enough points to draw")
    poses = read_trajectory(arguments.trajectory).poses if arguments.trajectory else None
    if arguments.output:
        save_figure(map_figure(ndt, poses, arguments.map.name), arguments.output)
        print(arguments.output)
    elif sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        raise InputError("there is no display: write a picture with -o map.png")
    else:
        show(ndt, poses)
    return 0
