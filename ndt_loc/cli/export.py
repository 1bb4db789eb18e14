"""ndt-loc export."""

from argparse import Namespace

from ndt_loc.cli.outputs import check_outputs
from ndt_loc.cli.settings import read_settings
from ndt_loc.errors import InputError
from ndt_loc.io.clouds.formats import write_cloud
from ndt_loc.io.floor_plan_file import write_floor_plan
from ndt_loc.mapping.assembly.floor_plan import floor_plan
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.ndt.map import NdtMap
from ndt_loc.storage.file_kinds import Kind


def run(arguments: Namespace) -> int:
    parameters = FloorPlanParameters.pick(read_settings(arguments, FloorPlanParameters))
    output, inputs = arguments.output, [arguments.map, arguments.config]
    if output.suffix.lower() in (".pcd", ".ply"):
        check_outputs([output], inputs, Kind.CLOUD)
        ndt = NdtMap.load(arguments.map)
        write_cloud(ndt.cells.means, output)
        print(f"{output}: the means of {len(ndt)} cells")
    elif output.suffix.lower() in (".pgm", ".yaml"):
        files = [output.with_suffix(suffix) for suffix in (".yaml", ".pgm")]
        check_outputs([files[0]], inputs, Kind.GRID_DESCRIPTION)
        check_outputs([files[1]], inputs, Kind.GRID_IMAGE)
        plan = floor_plan(NdtMap.load(arguments.map), parameters)
        write_floor_plan(plan, output)
        height, width = plan.pixels.shape
        print(
            f"{files[0]}, {files[1]}: {width}x{height} pixels, floor at z = {plan.origin[2]:.2f} m"
        )
    else:
        raise InputError(f"cannot export to {output}: name a .pcd, .ply, .pgm or .yaml file")
    return 0
