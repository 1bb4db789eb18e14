"""How far a pose that is being followed can be relied on."""

import math

import numpy as np

from ndt_loc.alignment.field import Field
from ndt_loc.alignment.probe import Probe
from ndt_loc.geometry.types import Array
from ndt_loc.localization.tracking import estimate
from ndt_loc.motion.reference import Sighting
from ndt_loc.trust.likelihood import CLOSE, outcome_shares

_PIXEL_CELLS = 24  # samples of a view
_SUDDEN_LOSS = 0.15  # of fitness, from one view to the next
_SUDDEN_WORSENING = 0.4  # of quality
_POOR_FITNESS = 0.5  # the share of mapped cells that must agree
_LEAST_OVERLAP = 0.25
_DEGRADED_SIGMA, _LOST_SIGMA = 2.0, 3.0  # cell sizes
_LOST_SWING = 0.2  # rad
_FAULT_SHOWN = 1.0  # seconds, so that a status topic's reader sees it


class Standing:
    def __init__(self, covariance: Array, is_given: bool) -> None:
        """A pose that `is_given` has not been seen to fit."""
        self._least_sigma, self._least_swing = sigma_of(covariance), swing_of(covariance)
        # Shares of the view: what is mapped; of that, what agrees; and of its points, what agrees.
        self.overlap, self.fitness, self._explained = 1.0, 1.0 if is_given else _POOR_FITNESS, 1.0
        self.fit_has_dropped = False  # whether the fit has suddenly got worse
        self.has_worsened, self._quality = False, -math.inf  # ... or has in the details
        self._fault = "", -math.inf

    @property
    def is_in_doubt(self) -> bool:
        return self.fit_has_dropped or self._fits_poorly

    @property
    def _fits_poorly(self) -> bool:
        return min(self.fitness, self._explained) < _POOR_FITNESS

    def note_fit(self, sighting: Sighting, probe: Probe, counts: Array, field: Field) -> None:
        """`counts` are the points in each of the probe's cells."""
        self.fit_has_dropped = sighting.fitness < self.fitness - _SUDDEN_LOSS
        self.has_worsened = (
            self.fit_has_dropped or sighting.quality < self._quality - _SUDDEN_WORSENING
        )
        self.overlap, self.fitness, self._quality = (
            sighting.overlap,
            sighting.fitness,
            sighting.quality,
        )
        # A person close by is few cells, but most points.
        by_points = probe._replace(weights=counts).sample(_PIXEL_CELLS)
        self._explained = float(outcome_shares(by_points, field, sighting.pose)[: CLOSE + 1].sum())

    def note_fault(self, fault: str, stamp: float) -> None:
        if fault:
            self._fault = fault, stamp
        elif abs(stamp - self._fault[1]) > _FAULT_SHOWN:
            self._fault = "", stamp

    def has_drifted(self, covariance: Array, cell_size: float) -> bool:
        """A pose that a user gave as rough may stay as rough."""
        sigma = sigma_of(covariance)
        self._least_sigma = min(self._least_sigma, sigma)
        self._least_swing = min(self._least_swing, swing := swing_of(covariance))
        has_slid = sigma > _LOST_SIGMA * cell_size + self._least_sigma
        return has_slid or swing > _LOST_SWING + self._least_swing

    def trouble(self, covariance: Array, cell_size: float) -> str:
        if self._fault[0]:
            return self._fault[0]
        if self.overlap < _LEAST_OVERLAP:
            return estimate.UNMAPPED
        if self._fits_poorly:
            return estimate.POOR_FIT
        return estimate.UNCERTAIN if sigma_of(covariance) > _DEGRADED_SIGMA * cell_size else ""


def sigma_of(covariance: Array) -> float:
    return float(np.sqrt(covariance.diagonal()[:3].sum()))


def swing_of(covariance: Array) -> float:
    return float(np.sqrt(covariance[5, 5]))
