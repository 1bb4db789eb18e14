"""The likelihood of a pose between two clouds, where neither is a full map of the other.

Each is laid on the other in turn, and the two log-likelihoods are averaged. What only one of them
shows says nothing, since they need not overlap in full.
"""

import math
from collections.abc import Callable

import numpy as np

from ndt_loc.geometry.blocks import bounding_ball
from ndt_loc.geometry.nearest import nearest
from ndt_loc.geometry.transforms import inverse, lever_jacobian, place, translation
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import add, rotate, rotation_of, translation_of, vec_at
from ndt_loc.jit import kernel
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import Surfaces, Target
from ndt_loc.registration.likelihood import CLOSE, INTRUDING, MODEL, UNMAPPED, match_outcome
from ndt_loc.registration.odds import SLIDES, Odds, pair_odds
from ndt_loc.registration.probe import FULL_VIEW, Probe, probe_of_cells
from ndt_loc.registration.uncertainty import weakest_changes

_CELLS = 200
_MOST_NOISE = 0.25  # cell sizes at the median range; cells that sharp are from a better sensor
_MUCH_LARGER = 3  # times the other's cells


@kernel
def pair_tallies(probe: Probe, other: Target, poses: Array, in_free_space: Array) -> Array:
    """(pose, kind of cell, outcome), as `tallies`. `in_free_space` is (pose, cell)."""
    sums = np.zeros((len(poses), 3, UNMAPPED + 1))
    for k in range(len(poses)):
        R, t = rotation_of(poses[k]), translation_of(poses[k])
        for i in range(len(probe.means)):
            point, outcome = add(rotate(R, vec_at(probe.means, i)), t), UNMAPPED
            j = nearest(other.search, point)
            if j >= 0:
                normal = rotate(R, vec_at(probe.normals, i))
                outcome = match_outcome(probe, i, other.surfaces, j, point, normal)
            if outcome > CLOSE and in_free_space[k, i]:
                outcome = INTRUDING
            sums[k, probe.kinds[i], outcome] += probe.weights[i]
    return sums


class PairLikelihood:
    """`range_noise` is that of one depth. Poses are T_target_source."""

    def __init__(self, source: NdtMap, target: NdtMap, range_noise: float) -> None:
        self._source, self._target = source, target
        self._range_noise = math.sqrt(2.0) * range_noise  # both sides have it
        self._probes: dict[int, Probe] = {}

    def weigh(
        self, poses: Array, covariance: Array, prior: Callable[[Array], float] | None = None
    ) -> tuple[Odds, Array]:
        """The odds of the first pose against the others, and against itself slid along the
        direction that its `covariance` holds least: any two streets of one width fit each other,
        but they fit as well a few metres on. Also its nats from each outcome.
        `prior` gives the nats by which a pose is likelier than another place."""
        poses = np.concatenate([poses, self._slid(poses[0], covariance)])
        sums = self.tallies(poses)
        nats = (sums[:, :, :UNMAPPED] * MODEL.unchanged[:, :UNMAPPED]).sum(axis=1)
        priors = np.array([prior(T) if prior else 0.0 for T in poses])
        shared = float(sums[0, :, :UNMAPPED].sum()) / FULL_VIEW
        return pair_odds(nats.sum(axis=1), priors, shared), nats[0]

    def tallies(self, poses: Array) -> Array:
        back = np.array([inverse(T) for T in poses])
        return 0.5 * (
            self._one_way(self._source, self._target, poses, back[0])
            + self._one_way(self._target, self._source, back, poses[0])
        )

    def _one_way(self, own: NdtMap, other: NdtMap, poses: Array, T_own_other: Array) -> Array:
        probe = self._probe(own, other, T_own_other)
        if other.emptiness:
            placed = probe.means @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]
            free = other.emptiness.is_free(placed.reshape(-1, 3), np.eye(4))
        else:
            free = np.zeros(len(poses) * len(probe.means), bool)
        return pair_tallies(probe, other.target, poses, free.reshape(len(poses), -1))

    def _probe(self, own: NdtMap, other: NdtMap, T_own_other: Array) -> Probe:
        """Of a large map, only the part around the other cloud."""
        if len(own.surfaces.means) > _MUCH_LARGER * len(other.surfaces.means):
            centre, radius = bounding_ball(other.surfaces.means)
            near = own.surfaces_near(T_own_other[:3, :3] @ centre + T_own_other[:3, 3], radius)
            return self._probe_of(own.surfaces.take(near), own.viewpoint)
        if id(own) not in self._probes:
            self._probes[id(own)] = self._probe_of(own.surfaces, own.viewpoint)
        return self._probes[id(own)]

    def _probe_of(self, cells: Surfaces, viewpoint: Array | None) -> Probe:
        noise = self._range_noise
        if viewpoint is not None and noise and len(cells.means):
            rays = cells.means[:: len(cells.means) // 32 + 1] - viewpoint
            squared = np.sort(np.einsum("ij,ij->i", rays, rays))[len(rays) // 2]
            noise = min(noise, _MOST_NOISE * cells.cell_size / (float(squared) + 1e-12))
        return probe_of_cells(cells, viewpoint, noise).sample(_CELLS)

    def _slid(self, T: Array, covariance: Array) -> Array:
        means, size = self._source.surfaces.means, self._source.cell_size
        centre = means.mean(axis=0)
        lever, offsets = lever_jacobian(tuple(T[:3, :3] @ centre)), means - centre
        radius = math.sqrt(np.vdot(offsets, offsets) / len(means))
        change = weakest_changes((lever @ covariance @ lever.T)[None], radius, size)
        return place(T @ translation(centre), SLIDES[:, None] * change) @ translation(-centre)
