"""Mapping with no reference poses, beside frame-to-model VGICP; long loops; many laps."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from benchmarks import peers
from benchmarks.common import errors, heading, row, start, timed
from benchmarks.data import FOLDERS, Sequence, points_of
from benchmarks.loops import STEREO_SETTINGS, false_matches, mapped, ring, true_misfits
from ndt_loc.evaluation.metrics import Comparison
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.mapping.graph.edges import Kind
from ndt_loc.mapping.mapper import Mapper
from ndt_loc.mapping.parameters import MapperParameters
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.simulation.render import KINECT, STEREO
from ndt_loc.simulation.simulator import Robot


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
    """The misfit is a match's squared error in its own standard deviations: about 5 if honest."""
    heading(
        "Simulated 100 m loop",
        "Wheels (cm)",
        "ATE (cm)",
        "Mount (cm)",
        "(°)",
        "Delay (ms)",
        "Median misfit",
        "False matches",
    )
    for seed in range(100, 106):
        stereo = seed % 3 == 2
        drive = ring(6, seed=seed, robot=Robot.random(seed, STEREO if stereo else KINECT))
        mapper, truth = (
            mapped(drive.frames(), **STEREO_SETTINGS if stereo else {}),
            drive.groundtruth(),
        )
        calibration = mapper.atlas.drive.calibration()
        assert calibration
        metres, degrees = errors(calibration.mount, drive.robot.mount)
        row(
            f"{'stereo' if stereo else 'Kinect'}, seed {seed}",
            aligned_error(drive.odometry, list(drive.poses)),
            aligned_error(poses_of(mapper), list(truth.poses)),
            100 * metres,
            f"{degrees:.2f}",
            1000 * abs(calibration.delay - drive.robot.delay),
            float(np.median(true_misfits(mapper, truth, Kind.VIEW))),
            false_matches(mapper, truth),
        )


def lengths() -> None:
    """All of mapping is timed, and none of the simulator."""
    heading("Simulated loop", "Frames", "ms a frame", "ATE (cm)")
    for side in (3, 21):
        drive = ring(side, seed=100, robot=Robot.random(100))
        mapper, spent = timed(mapped, list(drive.frames()))
        spent += timed(mapper.snapshot())[1]
        error = aligned_error(poses_of(mapper), list(drive.groundtruth().poses))
        row(f"{20 * (side - 1)} m", len(drive), spent / len(drive), error)


def laps() -> None:
    heading("Simulated lap of 20 m", "ms a frame", "Keyframes", "Memory (MB)")
    drive, front_end, mapper = (
        ring(2, laps=10),
        FrontEnd(),
        Mapper(ViewParameters(), MapperParameters()),
    )
    length = len(drive) // 10
    for lap in range(10):
        spent = 0.0
        for frame in map(drive.frame, range(lap * length, (lap + 1) * length)):
            began = time.perf_counter()
            mapper.add(front_end.process(frame))
            spent += time.perf_counter() - began
        megabytes = psutil.Process().memory_info().rss / 2**20
        row(lap + 1, 1000 * spent / length, len(mapper.atlas.keyframes), megabytes)


if __name__ == "__main__":
    arguments = start(__doc__, "laps", "real", "loops", "lengths")
    if "laps" in arguments.only:
        laps()
    if "real" in arguments.only:
        real(arguments.data)
    if "loops" in arguments.only:
        loops()
    if "lengths" in arguments.only:
        lengths()
