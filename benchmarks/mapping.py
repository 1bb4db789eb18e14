"""Mapping with no reference poses, beside frame-to-model VGICP; long loops; and many laps."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from benchmarks import peers
from benchmarks.common import heading, row, start, timed
from benchmarks.data import FOLDERS, Sequence, points_of
from benchmarks.loops import false_loops, mapped, ring
from ndt_loc.evaluation.metrics import Comparison
from ndt_loc.evaluation.simulator import MOUNT
from ndt_loc.evaluation.warm_up import warm_up
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.front_end import FrontEnd
from ndt_loc.mapping.mapper import Mapper
from ndt_loc.mapping.parameters import MapperParameters


def aligned_error(poses: list[Array], truth: list[Array]) -> float:
    """In centimetres."""
    comparison = Comparison(np.arange(len(poses)), np.array(poses), np.array(truth))
    return 100 * comparison.aligned().position_rmse()


def poses_of(mapper: Mapper) -> list[Array]:
    return [pose for _, pose in mapper.sensor_poses()]


def real(data: Path) -> None:
    """Times are means, so that ours include closing loops and making the map at the end."""
    heading("Aligned ATE", "VGICP (cm)", "VGICP ms", "Depth alone (cm)", "ms", "With odometry (cm)")
    for name in FOLDERS:
        sequence, peer = Sequence(data, name), peers.FrameToModelVgicp()
        frames = sequence.with_odometry()
        truth = list(map(sequence.pose, frames))
        theirs, their_times = zip(*(timed(peer.add, points_of(f)) for f in frames), strict=True)
        mapper, spent = timed(mapped, [replace(frame, T_odom_base=None) for frame in frames])
        spent += timed(mapper.snapshot())[1]
        ours = aligned_error(poses_of(mapper), truth), spent / len(frames)
        aided = aligned_error(poses_of(mapped(frames)), truth)
        row(name, aligned_error(list(theirs), truth), np.mean(their_times), *ours, aided)


def loops() -> None:
    heading("Simulated 100 m loop, seed", "Wheels alone (cm)", "ATE (cm)", "Loops", "False loops")
    for seed in range(5):
        drive = ring(6, seed=seed)
        mapper, truth = mapped(drive.frames()), [T @ MOUNT for T in drive.poses]
        errors = (
            aligned_error(drive.odometry, list(drive.poses)),
            aligned_error(poses_of(mapper), truth),
        )
        row(seed, *errors, len(mapper.atlas.graph.loops), false_loops(mapper, drive))


def laps() -> None:
    heading("Simulated lap of 20 m", "ms a frame", "Submaps", "Memory (MB)")
    drive, front_end, mapper = (
        ring(2, laps=10),
        FrontEnd(mapping=True),
        Mapper(0.1, MapperParameters()),
    )
    length = len(drive) // 10
    for lap in range(10):
        spent = 0.0
        for frame in map(drive.frame, range(lap * length, (lap + 1) * length)):
            began = time.perf_counter()
            mapper.add(*front_end.process(frame))
            spent += time.perf_counter() - began
        megabytes = psutil.Process().memory_info().rss / 2**20
        row(lap + 1, 1000 * spent / length, len(mapper.atlas.placed()), megabytes)


if __name__ == "__main__":
    arguments = start(__doc__, "laps", "real", "loops")
    warm_up()
    if "laps" in arguments.only:
        laps()
    if "real" in arguments.only:
        real(arguments.data)
    if "loops" in arguments.only:
        loops()
