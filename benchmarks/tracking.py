"""Tracking in a map made at the reference poses, beside scan-to-map GICP. Odometry is synthetic."""

from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.common import heading, row, start, timed
from benchmarks.data import PLACEMENTS, Sequence, points_of
from ndt_loc.evaluation.metrics import Comparison
from ndt_loc.geometry.transforms import inverse, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracker import Tracker
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.ndt.frame import Frame


def compete(label: str, sequence: Sequence, mapped: Sequence) -> None:
    """We start from the depth image, and update on every frame. The peer is given its points."""
    frames = sequence.with_odometry()
    truth = np.array(list(map(sequence.pose, frames)))
    clouds = [transform_points(mapped.pose(f), points_of(f)[::7].copy()) for f in mapped.frames]
    peer = peers.ScanToMapGicp(np.vstack(clouds))
    parameters = TrackerParameters(update_min_d=0.0)
    tracker, front_end = Tracker(PreparedMap(mapped.map()).prepare(True), parameters), FrontEnd()
    tracker.set_pose(truth[0])

    def update(frame: Frame) -> Array | None:
        estimate = tracker.observe(front_end.process(frame).observation)
        tracker.look_for_rivals()
        return estimate.T_map_base

    ours, theirs = [], [(truth[0], 0.0)]
    for before, frame in zip([frames[0], *frames], frames, strict=False):
        assert before.T_odom_base is not None and frame.T_odom_base is not None
        guess = theirs[-1][0] @ inverse(before.T_odom_base) @ frame.T_odom_base
        theirs.append(timed(peer.align, points_of(frame), guess))
        ours.append(timed(update, frame))
    figures = []
    for run in (theirs[1:], ours):
        poses = np.array([pose for pose, _ in run])
        error = Comparison(np.arange(len(poses)), poses, truth).position_rmse()
        figures += [100 * error, float(np.median([milliseconds for _, milliseconds in run]))]
    row(label, *figures, figures[1] / figures[3], float(np.mean([ms for _, ms in ours])))


def main(data: Path) -> None:
    heading(
        "Frames",
        "GICP RMSE (cm)",
        "GICP ms",
        "IRON-MCL RMSE (cm)",
        "IRON-MCL ms",
        "Speed-up",
        "Mean ms",
    )
    for label, (tracked, mapped) in PLACEMENTS.items():
        compete(label, Sequence(data, *tracked), Sequence(data, *mapped))


if __name__ == "__main__":
    main(start(__doc__).data)
