"""The papers' claims, measured with each method's `paper` setting."""

import itertools
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.common import STRICT, errors, heading, percent, row, start, within
from benchmarks.data import Sequence, laser_offsets, laser_pair, random_offset, random_turn
from benchmarks.registration import LASER_LIMITS, Trial, compete, median_time, ours
from ndt_loc.features import oriented
from ndt_loc.geometry.transforms import inverse, moved, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.surfaces import target_of
from ndt_loc.registration import local, methods
from ndt_loc.registration.cost import Problem

LASERS = ("apartment", "velodyne")


def summary(trials: list[Trial], limits: tuple[float, float]) -> str:
    return f"{percent(within(t.T, t.truth, limits) for t in trials)}, {median_time(trials):.0f} ms"


def d2d_against_p2d(data: Path) -> None:
    heading("343 offsets", "D2D", "P2D")
    rivals = {name: ours(name, "lidar", paper=True) for name in ("d2d", "p2d")}
    for name in LASERS:
        pair = laser_pair(data, name)
        results = compete(rivals, ((pair, guess) for guess in laser_offsets(pair)))
        row(name, *(summary(trials, LASER_LIMITS) for trials in results.values()))


def single_scale(source: Array, target: Array, guess: Array) -> Array:
    """I-NDT's second stage, on all points."""
    job = methods.prepare(source, target, "p2d", guess, "rgbd", {"cell_size": 0.45})
    points = local.density_filter(job.source.points(50_000), 0.035, 2)
    cells, search = target_of(job.maps[1].measured_surfaces, 2.0)
    return local.descend(
        job,
        [("", Problem(points, np.zeros((len(points), 6)), search, cells.covariances, 0.3))],
        guess,
    )[0]


def indt_against_one_scale(data: Path) -> None:
    splits = {
        f"I-NDT, split at {far or 'the median'}": ours("indt", paper=True, far_range=far)
        for far in (0, 1.5, 3.0)
    }
    rivals = {"single scale": single_scale, **splits, "default indt": ours("indt")}
    heading("Frames 5 apart", "Odometry", *rivals)
    rng = np.random.default_rng(0)
    for name, good in itertools.product(("fr1_rpy", "hololens_room"), (True, False)):
        sequence = Sequence(data, name)
        pairs = map(sequence.pair, sequence.frames[5::4], sequence.frames[::4])
        cases = (
            (p, moved(p.truth, random_offset(rng, 0.03, 2)) if good else np.eye(4)) for p in pairs
        )
        results = compete(rivals, cases)
        row(
            name,
            "3 cm, 2° off" if good else "zero",
            *(summary(trials, (0.15, 10)) for trials in results.values()),
        )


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


def sign_rules(data: Path) -> None:
    """The mean angle between the local frames of 250 places that both scans saw."""
    rules = ("sensor", "mean", "support")
    heading("Frame error (°)", "Keypoint type", *rules)
    for name, kind in itertools.product(LASERS, ("points", "normals")):
        source, target, truth = laser_pair(data, name)
        own = oriented.orient_cloud(transform_points(truth, source), truth[:3, 3].copy(), 1.0)
        other = oriented.orient_cloud(target, np.zeros(3), 1.0)
        distances, partners = cKDTree(other.points).query(own.points)
        rows = np.random.default_rng(0).choice(np.flatnonzero(distances < 0.1), 250, replace=False)
        angles = []
        for rule in rules:
            frames = (
                oriented.local_frames(cloud, places, kind, rule)[0]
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
        "indt": indt_against_one_scale,
        "iron": iron_over_gaps,
        "signs": sign_rules,
        "oriented": oriented_errors,
    }
    arguments = start(__doc__, *claims)
    for claim in arguments.only:
        claims[claim](arguments.data)
