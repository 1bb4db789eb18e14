"""ndt-loc info."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ndt_loc.cli.inputs import open_recording
from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import pose_to_text
from ndt_loc.geometry.types import Array
from ndt_loc.io.clouds.formats import read_cloud
from ndt_loc.io.recordings.bags.bag import Bag
from ndt_loc.io.recordings.bags.file import BagFile, is_bag
from ndt_loc.io.recordings.recording import Recording
from ndt_loc.io.trajectory import looks_like_trajectory, read_trajectory
from ndt_loc.mapping.frames.setup_check import is_on_a_robot
from ndt_loc.mapping.stored.file import graph_of
from ndt_loc.ndt.frame import DepthImage
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.map_file import is_map_file

Facts = Iterator[tuple[str, object]]


def run(arguments: Namespace) -> int:
    for name, value in _facts(arguments.input, arguments):
        print(f"{name}: {value}")
    return 0


def _facts(path: Path, arguments: Namespace) -> Facts:
    if is_bag(path):
        file = BagFile(path)
        for name, topic in file.topics.items():
            yield name, f"{topic.messages} x {topic.kind}"
        try:
            yield from _recording(open_recording(arguments, file))
        except InputError as error:  # its topics are still worth knowing
            yield "frames", f"none ({error})"
    elif path.is_dir():
        yield from _recording(open_recording(arguments))
    elif is_map_file(path):
        ndt = NdtMap.load(path)
        yield (
            "map",
            f"{len(ndt)} cells of {ndt.cell_size:g} m, from {ndt.cells.counts.sum():.0f} points",
        )
        yield "free space", "known" if ndt.emptiness else "unknown"
        yield "graph", _graph(ndt)
        if calibration := ndt.survey.calibration:
            yield "measured mount", f"{pose_to_text(calibration.mount)} (x y z qx qy qz qw)"
            yield "measured delay", f"{1000 * calibration.delay:.0f} ms"
        yield from _extent(ndt.cells.means)
    elif looks_like_trajectory(path):
        trajectory = read_trajectory(path)
        positions = trajectory.poses[:, :3, 3]
        length = np.linalg.norm(np.diff(positions, axis=0), axis=1).sum()
        yield (
            "poses",
            f"{len(trajectory)}, over {np.ptp(trajectory.stamps):.1f} s and {length:.1f} m",
        )
        yield from _extent(positions)
    else:
        points = read_cloud(path)
        yield "points", len(points)
        yield from _extent(points)


def _graph(ndt: NdtMap) -> str:
    graph = graph_of(ndt)
    if not graph.keyframes:
        return "none, so it is continued as one rigid piece"
    text = f"{len(graph.keyframes)} keyframes of {len(graph.robots)} drive" + "s" * (
        len(graph.robots) > 1
    )
    unplaced = np.count_nonzero(~graph.placed())
    return f"{text}, of which {unplaced} are not drawn" if unplaced else text


def _recording(recording: Recording) -> Facts:
    first = next(recording.frames(), None)
    if first is None:
        raise InputError("none of the recording's frames could be used")
    source = f" on {', '.join(recording.streams)}" if isinstance(recording, Bag) else ""
    if isinstance(first.data, DepthImage):
        (height, width), camera = first.data.pixels.shape, first.data.camera
        yield "frames", f"{len(recording)} depth images of {width}x{height}{source}"
        yield "intrinsics", f"{camera.fx:g} {camera.fy:g} {camera.cx:g} {camera.cy:g}"
    else:
        yield "frames", f"{len(recording)} clouds of about {len(first.data)} points{source}"
    odometry = recording.odometry_source if isinstance(recording, Bag) else None
    yield "mount", "yes" if is_on_a_robot(first) else "none"
    yield "odometry", f"yes ({odometry})" if odometry else "none"


def _extent(points: Array) -> Facts:
    for axis, values in zip("xyz", points.T if len(points) else (), strict=False):
        yield axis, f"{values.min():.3f} to {values.max():.3f} m"
