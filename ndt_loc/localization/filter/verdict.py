"""Whether the particles have found the pose, and if not, why not."""

import numpy as np

from ndt_loc.alignment.evidence import Evidence
from ndt_loc.localization.filter.particles import Particles
from ndt_loc.localization.filter.trail import Trail
from ndt_loc.ndt.map import NdtMap
from ndt_loc.trust.odds import (
    AMBIGUOUS,
    AMBIGUOUS_ELSEWHERE,
    NOT_IN_MAP,
    TOO_LITTLE_STRUCTURE,
)

LEAST_CELLS = 30  # a view with fewer has too little structure
FIX_ODDS = 4.0  # nats
_SPURIOUS_SHARE = 0.001  # of a view's cells, that noise alone may turn to face a direction


def rejection(particles: Particles, trail: Trail, least_odds: float = FIX_ODDS) -> str:
    """Empty if the first particle may be trusted, provided that the map has been searched."""
    odds = particles.odds() if len(particles) else None
    if odds and odds.log_odds >= least_odds and particles.likelihoods[0] > 0:
        return ""
    if len(trail.pieces) == 1 and not _has_structure(trail.pieces[0].view):
        return TOO_LITTLE_STRUCTURE
    if odds is None or particles.likelihoods[0] < 0:
        return NOT_IN_MAP
    return AMBIGUOUS if odds.elsewhere > odds.right - least_odds else AMBIGUOUS_ELSEWHERE


def _has_structure(view: NdtMap) -> bool:
    """Laid on itself, a rough wall would seem to hold. On coarser cells its noise differs."""
    if len(view.surfaces.means) < LEAST_CELLS:
        return False
    fit = Evidence(view, view.coarsen(2 * view.cell_size), np.eye(4))
    return fit.uncertainty.weakest > _SPURIOUS_SHARE * len(view)
