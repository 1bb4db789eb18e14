"""Whether two scans are of one place: one is localized in the other, as a view is in a map."""

import numpy as np

from ndt_loc.alignment.field import field_of
from ndt_loc.alignment.probe import probe_of
from ndt_loc.geometry.types import Array
from ndt_loc.localization.filter.particles import Particles
from ndt_loc.localization.filter.trail import Trail
from ndt_loc.localization.search.global_search import slid_poses
from ndt_loc.ndt.map import NdtMap


def match_confidence(
    source: NdtMap, target: NdtMap, T_target_source: Array, range_noise: float
) -> float:
    """It asks more than a registration does, whose two clouds are expected to be of one place."""
    size = target.cell_size
    trail, source = Trail(size, upright=False), source.coarsen(max(size, source.cell_size))
    probe = probe_of(source, range_noise).completed(source, range_noise)
    trail.add(source, probe, np.eye(4), np.zeros((6, 6)))
    particles, spread = Particles(field_of(target), trail, 8), np.diag([size] * 3 + [0.02] * 3) ** 2
    particles.admit(T_target_source[None].copy(), spread)
    particles.admit(slid_poses(particles, trail), spread)
    return particles.odds().confidence if particles.is_at(T_target_source) else 0.0
