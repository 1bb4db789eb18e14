"""I-NDT beside single-scale NDT, on the frames of a driving robot, as in its paper.

Each recording is a TUM folder with odometry.txt, as for benchmarks.buildings.
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import RIGHT, heading, row
from benchmarks.data import Pair, points_of
from benchmarks.papers import summary
from benchmarks.registration import compete, ours
from ndt_loc.geometry.transforms import between
from ndt_loc.geometry.types import Array
from ndt_loc.io.recordings.tum import TumFolder
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.precompile import load_all
from ndt_loc.registration.from_guess import PAPER_POINTS, descend, judged, paper_map
from ndt_loc.registration.methods.indt import density_filter, paper_stages
from ndt_loc.registration.methods.p2d import paper_problem
from ndt_loc.registration.register import prepare
from ndt_loc.registration.result import RegistrationResult

_GAP, _EVERY = 3, 9  # frames: at 5 Hz, up to 0.3 m or 24°


def single_scale(source: Array, target: Array, guess: Array) -> RegistrationResult:
    """The paper's baseline: a filter of 5 cm, cells of 1 m, and up to 135 iterations."""
    request = prepare(source, target, "p2d", guess, "rgbd", {"max_iterations": 135})
    points = density_filter(request.source.points(PAPER_POINTS), 0.05, 1)
    return judged(
        request,
        *descend(request, [("", paper_problem(points, paper_map(request.target, 1.0)))], guess),
    )


def without_split(source: Array, target: Array, guess: Array) -> RegistrationResult:
    request = prepare(source, target, "indt", guess, "rgbd", {"paper": True})
    points = density_filter(request.source.points(PAPER_POINTS), 0.035, 2)
    stages = [
        next(paper_stages(request)),
        ("", paper_problem(points, paper_map(request.target, 0.45))),
    ]
    return judged(request, *descend(request, stages, guess))


def cases(recording: Path, with_odometry: bool) -> Iterator[tuple[Pair, Array]]:
    truth, wheels = (read_trajectory(recording / f"{n}.txt") for n in ("groundtruth", "odometry"))
    frames = TumFolder(recording).frames()
    while len(stretch := list(itertools.islice(frames, _EVERY))) > _GAP:
        target, source = stretch[0], stretch[_GAP]
        true, rolled = (
            between(poses.poses[first], poses.poses[first + _GAP])
            for poses in (truth, wheels)
            for first in [int(np.abs(poses.stamps - target.stamp).argmin())]
        )
        yield (
            Pair(points_of(source), points_of(target), true),
            rolled if with_odometry else np.eye(4),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path)
    rivals = {
        "Single scale": single_scale,
        "I-NDT, paper": ours("indt", paper=True),
        "Its second pass on all points": without_split,
        "I-NDT": ours("indt"),
    }
    load_all()
    heading("Simulated", "Guess", *rivals)
    for path, with_odometry in itertools.product(parser.parse_args().recordings, (True, False)):
        results = compete(rivals, cases(path, with_odometry))
        guess = "wheels" if with_odometry else "none"
        row(path.name, guess, *(summary(trials, RIGHT) for trials in results.values()))
