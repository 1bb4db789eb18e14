"""The papers' claims, measured with each method's `paper` setting."""

import itertools
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.common import NOT_WRONG, STRICT, errors, heading, percent, row, start, within
from benchmarks.data import PLACEMENTS, Sequence, laser_offsets, laser_pair, points_of, random_turn
from benchmarks.registration import LASER_LIMITS, Trial, compete, median_time, ours
from ndt_loc import NdtMap, OneShotLocalizer
from ndt_loc.alignment.solver import make_problem
from ndt_loc.features import oriented
from ndt_loc.geometry.neighbours import neighbours_within
from ndt_loc.geometry.transforms import inverse, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.registration.from_guess import descend, paper_levels, paper_target
from ndt_loc.registration.methods.oriented import PAPER_SCALES, PAPER_SPACING
from ndt_loc.registration.register import prepare

LASERS = ("apartment", "velodyne")


def summary(trials: list[Trial], limits: tuple[float, float]) -> str:
    return f"{percent(within(t.T, t.truth, limits) for t in trials)}, {median_time(trials):.0f} ms"


def d2d_with_fine_source(source: Array, target: Array, guess: Array) -> Array:
    """The paper's D2D, but only the target is coarsened."""
    request = prepare(source, target, "d2d", guess, "lidar", {"paper": True})
    *_, finest = paper_levels(request, request.source)
    levels = map(paper_target, paper_levels(request, request.target))
    return descend(
        request, [("", make_problem(finest.measured_surfaces, t)) for t in levels], guess
    )[0]


def d2d_against_p2d(data: Path) -> None:
    rivals = {name.upper(): ours(name, "lidar", paper=True) for name in ("d2d", "p2d")}
    rivals["D2D, source kept at 0.5 m"] = d2d_with_fine_source
    heading("343 offsets", *rivals)
    for name in LASERS:
        pair = laser_pair(data, name)
        results = compete(rivals, ((pair, guess) for guess in laser_offsets(pair)))
        row(name, *(summary(trials, LASER_LIMITS) for trials in results.values()))


def iron_over_gaps(data: Path) -> None:
    rivals = {
        "with keypoints": ours("iron", paper=True),
        "without": ours("iron", paper=True, entropy_threshold=0.0),
        "default iron": ours("iron"),
    }
    heading("fr1_rpy, frames apart", *rivals)
    sequence, rng = Sequence(data, "fr1_rpy"), np.random.default_rng(0)
    for gap in (1, 2, 5, 10):
        pairs = map(sequence.pair, sequence.frames[gap::3], sequence.frames[::3])
        results = compete(
            rivals, ((pair.with_source_moved(random_turn(rng)), np.eye(4)) for pair in pairs)
        )
        row(gap, *(summary(trials, STRICT) for trials in results.values()))


def one_shot_by_inlier_ratio(data: Path) -> None:
    """Every fourth frame in the whole map, and in a map of only the cells that it shows. The
    reference pose picks those, so that row is an experiment on the cause, and no localization."""
    heading("Frames", "Map", "Placed", "Wrong", "Median r")
    for label, (queried, mapped) in PLACEMENTS.items():
        sequence, ndt = Sequence(data, *queried), Sequence(data, *mapped).map()
        whole, fixes = OneShotLocalizer(ndt, paper=True), defaultdict(list)
        for frame in sequence.frames[::4]:
            points, truth = points_of(frame), sequence.pose(frame)
            gaps = cKDTree(transform_points(truth, points[::20])).query(ndt.cells.means)[0]
            shown = NdtMap(ndt.cells.take(np.flatnonzero(gaps < ndt.cell_size)), ndt.cell_size)
            fixes["whole"].append((whole.localize(points), truth))
            if len(shown.surfaces.means):
                fix = OneShotLocalizer(shown, paper=True).localize(points)
                fixes["cut to the view"].append((fix, truth))
        for name, judged in fixes.items():
            placed = percent(fix.success and within(fix.T_map_sensor, T) for fix, T in judged)
            wrong = sum(f.success and not within(f.T_map_sensor, T, NOT_WRONG) for f, T in judged)
            ratio = np.median([fix.score for fix, _ in judged])
            row(label, name, placed, f"{wrong} of {len(judged)}", f"{ratio:.2f}")


def sign_rules(data: Path) -> None:
    """The mean angle between the local frames of 250 places that both scans saw."""
    rules, radius = ("sensor", "mean", "support"), PAPER_SCALES.descriptor * PAPER_SPACING
    heading("Frame error (°)", "Keypoint type", *rules)
    for name, kind in itertools.product(LASERS, ("points", "normals")):
        source, target, truth = laser_pair(data, name)
        own = oriented.orient_cloud(
            transform_points(truth, source), truth[:3, 3].copy(), PAPER_SPACING
        )
        other = oriented.orient_cloud(target, np.zeros(3), PAPER_SPACING)
        distances, partners = cKDTree(other.points).query(own.points)
        rows = np.random.default_rng(0).choice(np.flatnonzero(distances < 0.1), 250, replace=False)
        rows = rows[np.unique(partners[rows], return_index=True)[1]]
        angles = []
        for rule in rules:
            frames = (
                oriented.local_frames(
                    cloud, places, neighbours_within(cloud.points, places, radius), kind, rule
                )
                for cloud, places in ((own, rows), (other, partners[rows]))
            )
            cosines = (np.einsum("nij,nij->n", *frames) - 1) / 2
            angles.append(float(np.degrees(np.arccos(cosines.clip(-1, 1))).mean()))
        row(name, kind, *angles)


def oriented_errors(data: Path) -> None:
    heading("Data", "Keypoint type", "A50, A75, A95 (m)", "A50, A75, A95 (°)")
    rng = np.random.default_rng(0)
    for name, kind in itertools.product((*LASERS, "fr1_rpy"), ("points", "normals")):
        pairs = (
            [laser_pair(data, name)] * 20
            if name in LASERS
            else itertools.islice(Sequence(data, name).listed_pairs(), 40)
        )
        method = ours(
            "oriented", "lidar" if name in LASERS else "rgbd", paper=True, keypoint_type=kind
        )
        trials = compete(
            {"": method}, ((pair.with_source_moved(random_turn(rng)), np.eye(4)) for pair in pairs)
        )[""]
        quantiles = np.percentile(
            [errors(t.T @ inverse(t.truth), np.eye(4)) for t in trials], (50, 75, 95), axis=0
        )
        row(name, kind, *(", ".join(f"{value:.2f}" for value in column) for column in quantiles.T))


if __name__ == "__main__":
    claims = {
        "d2d": d2d_against_p2d,
        "iron": iron_over_gaps,
        "one-shot": one_shot_by_inlier_ratio,
        "signs": sign_rules,
        "oriented": oriented_errors,
    }
    arguments = start(__doc__, *claims)
    for claim in arguments.only:
        claims[claim](arguments.data)
