"""One-shot localization as the IRON paper has it: fragments of the map compete by Eq. 6.

r = |M| / max(|D_A|, |D_B|) can be high only where a fragment has about as many keypoints as the
view. So a fragment is that many of the map's keypoints, the nearest to a centre.
"""

from functools import cached_property

import numpy as np
import scipy

from ndt_loc.features.iron import Features, Layout, describe
from ndt_loc.geometry.transforms import transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.cells import cells_of_points
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.search.matching import match_features, nearest_descriptors
from ndt_loc.registration.search.ransac import ransac

_RADIUS, _SHELLS, _BINS = 6, 6, 6  # the finer of the paper's descriptors: 0.6 m at cells of 0.1 m
_LEAST_ENTROPY, _ITERATIONS = 0.6, 1000  # the paper's
# The map holds surfaces that the view cannot see, which change a descriptor. With one match for
# each keypoint, about a third fewer views are placed than with five.
_NEIGHBOURS = 5
_CENTRE_SPACING = 5  # cell sizes
_MOST_FRAGMENTS = 24  # that RANSAC tries


class InlierRatios:
    def __init__(self, ndt: NdtMap) -> None:
        self._ndt = ndt

    @cached_property
    def _stored(self) -> Features:
        return _keypoints(self._ndt)

    def of(self, view: NdtMap) -> list[tuple[Array, float]]:
        """The pose and r of each promising fragment, highest r first."""
        own, size = _keypoints(view), self._ndt.cell_size
        if min(len(own.positions), len(self._stored.positions)) < _NEIGHBOURS:
            return []
        rng, found = np.random.default_rng(0), []
        for fragment in self._fragments(own):
            matches = match_features(own, fragment, _NEIGHBOURS)
            # Two grids put the same surface's means up to a cell apart.
            if (T := ransac(matches, size, _ITERATIONS, rng, local=False)) is None:
                continue
            gaps = transform_points(T, matches.source_positions) - matches.target_positions
            close = np.linalg.norm(gaps, axis=1) < size
            inliers = min(  # a keypoint counts once, on either side
                int(close.reshape(-1, _NEIGHBOURS).any(axis=1).sum()),
                len(np.unique(matches.target_positions[close], axis=0)),
            )
            found.append((T, inliers / max(len(own.positions), len(fragment.positions))))
        return sorted(found, key=lambda entry: -entry[1])

    def _fragments(self, own: Features) -> list[Features]:
        """Those that hold most of the descriptors nearest to the view's."""
        stored = self._stored
        centres = cells_of_points(stored.positions, _CENTRE_SPACING * self._ndt.cell_size).means
        count = min(len(own.positions), len(stored.positions))
        members = scipy.spatial.cKDTree(stored.positions).query(centres, count)[1]
        nearest = nearest_descriptors(own.descriptors, stored.descriptors, _NEIGHBOURS)
        votes = np.bincount(nearest.ravel(), minlength=len(stored.positions))[members].sum(axis=1)
        return [stored.take(members[i]) for i in np.argsort(-votes)[:_MOST_FRAGMENTS]]


def _keypoints(ndt: NdtMap) -> Features:
    features = describe(ndt.surfaces, Layout(_RADIUS * ndt.cell_size, _SHELLS, _BINS), rooted=False)
    return features.take(np.flatnonzero(features.saliency >= _LEAST_ENTROPY))
