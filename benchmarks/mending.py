"""Maps that break and are mended: blind stretches, long loops, twin wings, and many drives.

The `blackouts` of recordings, which are laid out as for `benchmarks.buildings`, are made here: for
8 s no depth comes, while the wheels slip by 25°.
"""

import argparse
import resource
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import heading, row
from benchmarks.errands import frames_of
from benchmarks.loops import compared, false_loops, mapped, ring
from ndt_loc import NdtMap
from ndt_loc.geometry.transforms import compose, inverse, planar_pose
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.mapping.mapper import Mapper
from ndt_loc.mapping.parameters import MapperParameters
from ndt_loc.mapping.stored.file import graph_of
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.ndt.map import decode_map, encode_map
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.precompile import load_all
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive, Robot, follow

_SECONDS, _SLIP = 8.0, np.radians(25)


def blacked_out(frames: Iterable[Frame], first: int, seconds: float = _SECONDS) -> Iterator[Frame]:
    """From this frame on."""
    slip, end, before = np.eye(4), np.inf, 0.0
    for number, frame in enumerate(frames):
        assert frame.T_odom_base is not None and isinstance(frame.data, DepthImage)
        end = frame.stamp + seconds if number == first else end
        if number >= first and frame.stamp < end:
            base, turn = slip @ frame.T_odom_base, _SLIP * (frame.stamp - before) / seconds
            slip = compose(base @ planar_pose(0.0, 0.0, turn), inverse(frame.T_odom_base))
            frame = replace(frame, data=frame.data._replace(pixels=0 * frame.data.pixels))
        assert frame.T_odom_base is not None
        before = frame.stamp
        yield replace(frame, T_odom_base=slip @ frame.T_odom_base)


def two_wings(seed: int, rooms: int = 3, width: int = 320) -> Drive:
    """Up one wing and back, then up its exact twin and back, and home."""
    wings = [[9, room, 9, room, 9] for room in range(1, rooms + 1)]
    scene, top = scenes.building([[11, 12, 13, 14, 15], *wings]), 2.5 + rooms * scenes.ROOM_SIZE
    there_and_back = [(x, y) for x in (7.5, 17.5) for y in (2.5, top, 2.5)]
    return Drive(
        scene, follow([*there_and_back, (6.5, 2.5)]), seed, width, robot=Robot.random(seed)
    )


def blackouts(recording: Path, shares: list[float], recognize: bool) -> None:
    truth = read_trajectory(recording / "groundtruth.txt")
    for share in shares:
        frames = blacked_out(frames_of(recording), round(share * len(truth)))
        mapper = mapped(frames, parameters=MapperParameters(recognize_places=recognize))
        result = compared(mapper, truth)
        error, placed = result.aligned().position_rmse(), len(result.stamps) / len(truth)
        row(recording.name, f"{share:g}", 100 * error, 100 * placed, false_loops(mapper, truth))


def wings() -> None:
    heading("Two wings, seed", "Blackout at", "ATE (cm)", "Placed (%)", "False loops")
    for seed in range(300, 310):
        drive, share = two_wings(seed), np.random.default_rng(seed).uniform(0.2, 0.8)
        mapper = mapped(blacked_out(drive.frames(), round(share * len(drive))))
        result, false = (
            compared(mapper, drive.groundtruth()),
            false_loops(mapper, drive.groundtruth()),
        )
        error, placed = result.aligned().position_rmse(), len(result.stamps) / len(drive)
        row(seed, f"{share:.2f}", 100 * error, 100 * placed, false)


def long_ring() -> None:
    heading("Ring of 400 m", "ATE (cm)", "Gap at the end (cm)", "False loops")
    drive = ring(21, seed=100, robot=Robot.random(100))
    frames, truth = list(drive.frames()), drive.groundtruth()
    for recognize in (True, False):
        mapper = mapped(frames, parameters=MapperParameters(recognize_places=recognize))
        result = compared(mapper, truth)
        gap = result.from_same_start().absolute_errors()[-1, 0]
        name = f"recognition {'on' if recognize else 'off'}"
        row(name, 100 * result.aligned().position_rmse(), 100 * gap, false_loops(mapper, truth))
    further = ring(21, laps=2, seed=100, robot=Robot.random(100))
    _in_real_time(list(map(further.frame, range(len(drive) + 400))))


def _in_real_time(frames: list[Frame], rate: float = 30.0, timed: int = 600) -> None:
    """The last frames, among which the loop closes, come at a camera's rate."""
    front_end, late = FrontEnd(), []
    mapper = Mapper(ViewParameters(), MapperParameters(), background=True)
    for frame in frames[:-timed]:
        mapper.add(front_end.process(frame))
    before, began = mapper.summary().loops, time.perf_counter()
    for number, frame in enumerate(frames[-timed:]):
        time.sleep(max(began + number / rate - time.perf_counter(), 0.0))
        mapper.add(front_end.process(frame))
        late.append(1000 * (time.perf_counter() - began - number / rate))
    heading("At 30 Hz", "Loops closed", "Latency, median (ms)", "Worst (ms)")
    row(f"the last {timed} frames", mapper.summary().loops - before, np.median(late), max(late))


def many_drives() -> None:
    heading(
        "Drive", "File (MB)", "Keyframes", "Cells", "Peak memory (MB)", "The frame has moved (cm)"
    )
    ndt: NdtMap | None = None
    first = np.eye(4)
    for seed in range(20):
        route = np.array(scenes.FLAT_MAPPING_ROUTE[:: 1 if seed % 3 < 2 else -1])
        route += np.random.default_rng(seed).uniform(-0.15, 0.15, route.shape)
        robot = Robot.random(400)
        drive = Drive(scenes.flat(), follow(list(map(tuple, route))), seed, robot=robot)
        mapper = mapped(drive.frames(), ndt)
        ndt = decode_map(data := encode_map(mapper.snapshot()()))
        result = compared(mapper, drive.groundtruth())
        T_map_world = result.estimate[0] @ inverse(result.aligned().estimate[0])
        first = T_map_world if seed == 0 else first
        creep = np.linalg.norm((T_map_world - first) @ (5.0, 3.3, 0.0, 1.0))
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        row(seed + 1, len(data) / 1e6, len(graph_of(ndt).keyframes), len(ndt), memory, 100 * creep)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", choices=["blackouts", "wings", "ring", "drives"])
    parser.add_argument("recordings", nargs="*", type=Path)
    parser.add_argument("--at", nargs="+", type=float, default=[0.15, 0.3, 0.45, 0.6, 0.75])
    parser.add_argument("--no-recognition", action="store_true")
    arguments = parser.parse_args()
    load_all()
    if arguments.section == "blackouts":
        heading("Recording", "Blackout at", "ATE (cm)", "Placed (%)", "False loops")
        for recording in arguments.recordings:
            blackouts(recording, arguments.at, not arguments.no_recognition)
    else:
        {"wings": wings, "ring": long_ring, "drives": many_drives}[arguments.section]()
