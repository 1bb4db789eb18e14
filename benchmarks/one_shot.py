"""One-shot localization: real frames in their own map and in others, and a large building."""

import itertools
import resource
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.common import NOT_WRONG, heading, percent, row, start, timed, within
from benchmarks.data import ALL, EVEN, ODD, PLACEMENTS, Sequence, points_of
from benchmarks.simulated import random_stand, surveyed, turning
from ndt_loc import NdtMap, OneShotLocalizer
from ndt_loc.geometry.transforms import transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracker import Tracker
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.ndt.frame import Frame
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive

COLUMNS = "Placed", "Accepted, but wrong", "Declined", "ms"


def place(
    label: str, localizer: OneShotLocalizer, frames: list[Frame], truths: list[Array]
) -> None:
    fixes, times = zip(*(timed(localizer.localize, points_of(f)) for f in frames), strict=True)
    judged = list(zip(fixes, truths, strict=True))
    placed = percent(fix.success and within(fix.T_map_sensor, T) for fix, T in judged)
    wrong = sum(fix.success and not within(fix.T_map_sensor, T, NOT_WRONG) for fix, T in judged)
    reasons = Counter(fix.reason.split(":")[0] for fix in fixes if not fix.success)
    declined = ", ".join(f"{count} {reason}" for reason, count in reasons.most_common())
    row(label, placed, f"{wrong} of {len(frames)}", declined, float(np.median(times)))


def bare_map(sequence: Sequence) -> NdtMap:
    """From a merged cloud, which says nothing of free space or of a surface's front."""
    clouds = [
        transform_points(sequence.pose(f), points_of(f)[::13].copy()) for f in sequence.frames
    ]
    return NdtMap.from_points(np.vstack(clouds))


def own_maps(data: Path, bare: bool = False, paper: bool = False) -> None:
    heading("Bare cloud maps" if bare else "The paper's rule" if paper else "Frames", *COLUMNS)
    cases = {**PLACEMENTS, "cabinet odd in even": (("cabinet", ODD), ("cabinet", EVEN))}
    for label, (queried, mapped) in cases.items():
        sequence, other = Sequence(data, *queried), Sequence(data, *mapped)
        localizer = OneShotLocalizer(bare_map(other) if bare else other.map(), paper=paper)
        place(label, localizer, sequence.frames, list(map(sequence.pose, sequence.frames)))


def foreign_maps(data: Path) -> None:
    heading("Frames", "Map of another place", "Accepted")
    names = "fr1_xyz", "fr1_rpy", "hololens_room", "cabinet"
    sequences = {name: Sequence(data, name, ALL) for name in names}
    localizers = {name: OneShotLocalizer(sequence.map()) for name, sequence in sequences.items()}
    for queried, mapped in itertools.permutations(names, 2):
        if {queried, mapped} != {"fr1_xyz", "fr1_rpy"}:
            frames = sequences[queried].frames
            accepted = sum(localizers[mapped].localize(points_of(f)).success for f in frames)
            row(queried, mapped, f"{accepted} of {len(frames)}")


def building() -> None:
    rng, updates = np.random.default_rng(0), []
    heading("Simulated", *COLUMNS)
    for side in (1, 10):
        seeds = (1 + np.arange(side * side)).reshape(side, side).tolist()
        ndt, scene = surveyed(seeds), scenes.building(seeds)
        localizer, preparing = timed(OneShotLocalizer, ndt)
        drive = Drive(scene, [random_stand(rng, *rng.integers(side, size=2)) for _ in range(100)])
        place(
            f"{side * side} rooms",
            localizer,
            list(drive.frames()),
            [T @ MOUNT for T in drive.poses],
        )
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        updates.append(
            (side * side, len(ndt), preparing / 1000, tracking_time(ndt, scene), megabytes)
        )
    heading("Rooms", "Cells", "Preparing (s)", "Tracking update (ms)", "Peak memory (MB)")
    for figures in updates:
        row(*figures)


def tracking_time(ndt: NdtMap, scene: Array) -> float:
    """The same turn in the same first room, whatever is built around it."""
    drive = Drive(scene, turning(random_stand(np.random.default_rng(0)), 84), width=640)
    tracker, front_end = Tracker(PreparedMap(ndt).prepare(True), TrackerParameters()), FrontEnd()
    tracker.set_pose(drive.poses[0])
    frames = list(drive.frames())
    return float(
        np.median(
            [
                timed(lambda f: tracker.observe(front_end.process(f).observation), f)[1]
                for f in frames
            ]
        )
    )


if __name__ == "__main__":
    arguments = start(__doc__, "building", "own", "bare", "paper", "foreign")
    if "building" in arguments.only:
        building()
    for kind in ("own", "bare", "paper"):
        if kind in arguments.only:
            own_maps(arguments.data, kind == "bare", kind == "paper")
    if "foreign" in arguments.only:
        foreign_maps(arguments.data)
