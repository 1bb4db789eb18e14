"""ndt-loc merge."""

from argparse import Namespace

from ndt_loc.cli.outputs import check_outputs, deliver
from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import pose_to_text
from ndt_loc.mapping.merge import merged
from ndt_loc.ndt.map import NdtMap
from ndt_loc.storage.claim import Claim
from ndt_loc.storage.file_kinds import Kind


def run(arguments: Namespace) -> int:
    paths = [arguments.first, *arguments.others]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a map is named twice")
    check_outputs([arguments.output], arguments.others, Kind.MAP)  # it may replace the first
    with Claim(arguments.output):
        first, *others = map(NdtMap.load, paths)
        ndt, poses = merged(first, dict(zip(map(str, arguments.others), others, strict=True)))
        deliver(ndt.save, arguments.output)
    print(f"{arguments.output}: {len(ndt)} cells of {ndt.cell_size:g} m from {len(paths)} maps")
    for name, T in poses.items():
        print(f"the frame of {name} is at {pose_to_text(T)} (x y z qx qy qz qw)")
    return 0
