"""Place recognition on kitti00_places: recall at the threshold that admits no false match."""

from pathlib import Path

import numpy as np

import ndt_loc
from benchmarks.common import heading, row, start, timed
from ndt_loc.geometry.types import Array
from ndt_loc.localization.places.database import SAME_PLACE
from ndt_loc.localization.places.threshold import difference_threshold

RADIUS, LOOP_SIZE = 10.0, 30  # metres, and scans


def best_matches(data: Path, **parameters: int) -> Array:
    """Rows of difference, whether the match is right, whether the scan is a revisit, and ms."""
    folder = data / "lidar" / "kitti00_places"
    positions = np.loadtxt(folder / "poses.txt").reshape(-1, 3, 4)[:, :, 3]
    database, rows = ndt_loc.PlaceDatabase("lidar", **parameters), []
    for number, path in enumerate(sorted((folder / "scans").iterdir())):
        points = ndt_loc.read_cloud(path)
        matches, milliseconds = timed(database.query, points, LOOP_SIZE)
        if matches:
            near = (
                np.linalg.norm(positions[: number - LOOP_SIZE] - positions[number], axis=1) < RADIUS
            )
            rows.append((matches[0].difference, near[matches[0].index], near.any(), milliseconds))
        database.add(points)
    return np.array(rows)


def best_recall(rows: Array) -> float:
    differences, right, revisit, _ = rows.T
    return float((differences < differences[right == 0].min()).sum() / revisit.sum())


if __name__ == "__main__":
    data = start(__doc__).data
    heading("Method", "Best recall (%)", "Own threshold", "Recall there (%)", "False there", "ms")
    for name, settings in (("verified", {}), ("paper's histogram", {"verified_candidates": 0})):
        rows = best_matches(data, **settings)
        threshold = difference_threshold(rows[:, 0]) if settings else SAME_PLACE
        accepted = rows[rows[:, 0] < threshold, 1]
        recall, false = 100 * accepted.sum() / rows[:, 2].sum(), int((accepted == 0).sum())
        row(name, 100 * best_recall(rows), f"{threshold:.2f}", recall, false, np.median(rows[:, 3]))
