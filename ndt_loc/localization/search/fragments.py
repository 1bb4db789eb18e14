"""The map cut into overlapping fragments, each with what a search needs worked out once."""

from functools import cached_property

import numpy as np

from ndt_loc.features.iron import Features
from ndt_loc.features.planes import largest_planes
from ndt_loc.geometry.blocks import Blocks
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import Surfaces
from ndt_loc.registration.search.matching import nearest_descriptors
from ndt_loc.registration.search.plane_voting import HeightMap, height_map_of

_SPACING, _MARGIN = 45, 11  # in cell sizes: a fragment is a cube of the grid, and this rim
_PLANES, _LAYERS = 5, 2  # a fragment's largest, which vote; and how many of one direction
_PARALLEL = 0.87  # the cosine of 30°
_MOST_VOTERS = 1500  # cells above each plane
_LEAST_CELLS = 30  # of a fragment
_LEAST_ENTROPY = 0.4  # the middle of a plain wall matches everything
_MOST_INDEXED = 150_000  # keypoints that take part in the shortlist's vote
_BALLOTS = 40  # nearest descriptors of each of the view's keypoints


class Fragment:
    def __init__(self, surfaces: Surfaces, keypoints: Features) -> None:
        self.surfaces, self.keypoints = surfaces, keypoints

    @cached_property
    def height_maps(self) -> list[HeightMap]:
        both_sides = not self.surfaces.oriented
        return [height_map_of(self.surfaces, T, _MOST_VOTERS, both_sides) for T in self._planes()]

    def _planes(self) -> list[Array]:
        """A floor and a table top may both vote. The further layers of an uneven floor would
        leave no room for the walls."""
        rest, planes = self.surfaces, list[Array]()
        while len(planes) < _PLANES and (found := largest_planes(rest, 1)):
            normal = found[0][2, :3]
            is_parallel = np.abs(rest.normals @ normal) > _PARALLEL
            planes += largest_planes(rest.take(np.flatnonzero(is_parallel)), _LAYERS) or found
            rest = rest.take(np.flatnonzero(~is_parallel))
        return planes[:_PLANES]

    def height_map_above(self, T_plane_map: Array) -> HeightMap:
        return height_map_of(self.surfaces, T_plane_map, _MOST_VOTERS, not self.surfaces.oriented)


class Fragments:
    def __init__(self, ndt: NdtMap, features: Features) -> None:
        keypoints = features.take(np.flatnonzero(features.saliency >= _LEAST_ENTROPY))
        means, self._keypoints = ndt.surfaces.means, keypoints
        # Per axis, the grid divides the map evenly, so that one storey is one layer.
        low, high = np.percentile(means, (0.5, 99.5), axis=0)
        counts = np.maximum(np.ceil((high - low) / (_SPACING * ndt.cell_size)), 1)
        steps = np.maximum((high - low) / counts, ndt.cell_size)
        margin = _MARGIN * ndt.cell_size / steps

        def grid_of(points: Array) -> tuple[Array, Blocks]:
            places = np.clip((points - low) / steps, 0, counts - 1e-6)
            return places, Blocks(places, 1.0)

        def rows_around(centre: Array, places: Array, blocks: Blocks) -> Array:
            rows = blocks.near(centre, 1.0)
            return rows[(np.abs(places[rows] - centre) <= 0.5 + margin).all(axis=1)]

        cell_grid, keypoint_grid = grid_of(means), grid_of(keypoints.positions)
        self.all: list[Fragment] = []
        self._members: list[Array] = []
        for centre in cell_grid[1].centres:
            cells, own = rows_around(centre, *cell_grid), rows_around(centre, *keypoint_grid)
            if len(cells) >= _LEAST_CELLS:
                self.all.append(Fragment(ndt.surfaces.take(cells), keypoints.take(own)))
                self._members.append(own)

    def shortlist(self, keypoints: Features, limit: int) -> list[Fragment]:
        """The fragments in which most of the keypoints find one of their nearest descriptors."""
        if len(self.all) <= limit:
            return self.all
        descriptors, membership = self._index
        found = nearest_descriptors(keypoints.descriptors, descriptors, _BALLOTS)
        votes = np.unpackbits(np.bitwise_or.reduce(membership[found], axis=1), axis=1).sum(axis=0)
        order = np.argsort(-votes[: len(self.all)].astype(np.int64), kind="stable")
        return [self.all[i] for i in order[:limit]]

    @cached_property
    def _index(self) -> tuple[Array, Array]:
        """The most salient descriptors, each with a bit for every fragment that holds it."""
        chosen = np.argsort(-self._keypoints.saliency)[:_MOST_INDEXED]
        membership = np.zeros((len(self._keypoints.saliency), len(self.all) // 8 + 1), np.uint8)
        for number, rows in enumerate(self._members):
            membership[rows, number // 8] |= 128 >> number % 8
        return self._keypoints.descriptors[chosen], membership[chosen]
