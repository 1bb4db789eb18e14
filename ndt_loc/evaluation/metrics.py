"""Trajectory errors, as the TUM benchmark and evo define them."""

from typing import NamedTuple

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.rigid_fit import fit_rigid
from ndt_loc.geometry.transforms import inverse, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.io.trajectory import Trajectory


class Comparison(NamedTuple):
    """Estimated and reference poses at the same stamps."""

    stamps: Array
    estimate: Array
    reference: Array

    def aligned(self) -> "Comparison":
        """With the estimate moved rigidly to fit the reference's positions best."""
        ours, theirs = (poses[:, :3, 3].copy() for poses in (self.estimate, self.reference))
        return self._replace(estimate=fit_rigid(ours, theirs, np.arange(len(ours))) @ self.estimate)

    def from_same_start(self) -> "Comparison":
        return self._replace(estimate=self.reference[0] @ inverse(self.estimate[0]) @ self.estimate)

    def absolute_errors(self) -> Array:
        """(N, 2) metres and radians."""
        return _distances(self.estimate, self.reference)

    def relative_errors(self, frames: int = 1) -> Array:
        """(N, 2) metres and radians, of the motion over so many frames."""
        ours, theirs = (
            np.linalg.inv(poses[:-frames]) @ poses[frames:]
            for poses in (self.estimate, self.reference)
        )
        return _distances(ours, theirs)

    def position_rmse(self) -> float:
        return rmse(self.absolute_errors()[:, 0])


def _distances(poses: Array, others: Array) -> Array:
    return np.array(list(map(pose_distance, poses, others))).reshape(-1, 2)


def rmse(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def compare(estimate: Trajectory, reference: Trajectory) -> Comparison:
    """The reference is interpolated at the estimate's stamps; those in its gaps are left out."""
    truths = [reference.at(stamp) for stamp in estimate.stamps]
    known = [i for i, truth in enumerate(truths) if truth is not None]
    if not known:
        raise InputError("the estimate and the reference share no moment in time")
    return Comparison(
        estimate.stamps[known], estimate.poses[known], np.array([truths[i] for i in known])
    )
