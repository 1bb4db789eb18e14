"""The likelihood of a pose between two clouds, where neither is a full map of the other.

Each is laid on the other in turn, and the two log-likelihoods are averaged. What only one of them
shows says nothing, since they need not overlap in full.
"""

import math
from collections.abc import Callable

import numpy as np

from ndt_loc.alignment.probe import FULL_VIEW, Probe, probe_of_cells
from ndt_loc.alignment.uncertainty import slid_poses
from ndt_loc.geometry.blocks import bounding_ball
from ndt_loc.geometry.nearest import nearest
from ndt_loc.geometry.transforms import inverses
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import add, dot, rotate, rotation_of, sub, translation_of, vec_at
from ndt_loc.jit import kernel
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import Surfaces, Target
from ndt_loc.trust.likelihood import CLOSE, INTRUDING, MODEL, UNMAPPED, match_outcome
from ndt_loc.trust.odds import SLIDES, Odds, pair_odds

_CELLS = 200  # of each cloud, that are laid on the other
_MOST_NOISE = 0.25  # cell sizes at the median range; cells that sharp are from a better sensor
_FAR_SIDE = -0.3  # the cosine between two normals
_MUCH_LARGER = 3  # times the other's cells


@kernel
def pair_tallies(
    probe: Probe, other: Target, poses: Array, in_free_space: Array, two_sided: bool
) -> Array:
    """(pose, kind of cell, outcome), as `tallies`. `in_free_space` is (pose, cell). If `two_sided`,
    a surface that faces the other way is the far side of a wall, and says nothing."""
    sums = np.zeros((len(poses), 3, UNMAPPED + 1))
    for k in range(len(poses)):
        R, t = rotation_of(poses[k]), translation_of(poses[k])
        for i in range(len(probe.means)):
            point, outcome = add(rotate(R, vec_at(probe.means, i)), t), UNMAPPED
            j = nearest(other.search, point)
            if j >= 0:
                normal = rotate(R, vec_at(probe.normals, i))
                outcome = match_outcome(probe, i, other.surfaces, j, point, normal)
                if two_sided and dot(normal, vec_at(other.surfaces.normals, j)) < _FAR_SIDE:
                    outcome = UNMAPPED
            if outcome > CLOSE and in_free_space[k, i]:
                outcome = INTRUDING
            sums[k, probe.kinds[i], outcome] += probe.weights[i]
    return sums


@kernel
def _median_squared_range(means: Array, viewpoint: Array) -> float:
    """Of a sample, by insertion sort."""
    squares, count = np.empty(32), 0
    for i in range(0, len(means), len(means) // 32 + 1):
        ray = sub(vec_at(means, i), (viewpoint[0], viewpoint[1], viewpoint[2]))
        rank, count = count, count + 1
        while rank > 0 and squares[rank - 1] > dot(ray, ray):
            squares[rank], rank = squares[rank - 1], rank - 1
        squares[rank] = dot(ray, ray)
    return squares[count // 2]


def nats_of(sums: Array) -> Array:
    return (sums[:, :, :UNMAPPED] * MODEL.unchanged[:, :UNMAPPED]).sum(axis=1)


class PairLikelihood:
    """`range_noise` is that of one depth. Poses are T_target_source."""

    def __init__(self, source: NdtMap, target: NdtMap, range_noise: float) -> None:
        self._source, self._target = source, target
        self._range_noise = math.sqrt(2.0) * range_noise  # both sides have it
        self._probes: dict[NdtMap, Probe] = {}

    def weigh(
        self, poses: Array, covariance: Array, prior: Callable[[Array], float] | None = None
    ) -> tuple[Odds, Array]:
        """The odds of the first pose against the others, and against itself slid along the
        direction that its `covariance` holds least: any two streets of one width fit each other,
        but they fit as well a few metres on. Also its nats from each outcome.
        `prior` gives the nats by which a pose is likelier than another place."""
        cells = self._source.surfaces
        slid = slid_poses(poses[0], covariance, cells.means, cells.cell_size, SLIDES)
        poses = np.concatenate([poses, slid])
        sums = self.tallies(poses)
        nats = nats_of(sums)
        priors = np.array([prior(T) if prior else 0.0 for T in poses])
        shared = float(sums[0, :, :UNMAPPED].sum()) / FULL_VIEW
        return pair_odds(nats.sum(axis=1), priors, shared), nats[0]

    def nats(self, poses: Array) -> Array:
        """(pose, outcome): the log-likelihood, in its parts."""
        return nats_of(self.tallies(poses))

    def tallies(self, poses: Array) -> Array:
        back = inverses(poses)
        return 0.5 * (
            self._one_way(self._source, self._target, poses, back[0])
            + self._one_way(self._target, self._source, back, poses[0])
        )

    def _one_way(self, own: NdtMap, other: NdtMap, poses: Array, T_own_other: Array) -> Array:
        probe = self._probe(own, other, T_own_other)
        if other.emptiness:
            free = other.emptiness.are_free(probe.means, poses)
        else:
            free = np.zeros((len(poses), len(probe.means)), bool)
        are_drives = all(ndt.viewpoint is None and ndt.surfaces.oriented for ndt in (own, other))
        return pair_tallies(probe, other.target, poses, free, are_drives)

    def _probe(self, own: NdtMap, other: NdtMap, T_own_other: Array) -> Probe:
        """Of a large map, only the part around the other cloud."""
        if len(own.surfaces.means) > _MUCH_LARGER * len(other.surfaces.means):
            centre, radius = bounding_ball(other.surfaces.means)
            near = own.surfaces_near(T_own_other[:3, :3] @ centre + T_own_other[:3, 3], radius)
            return self._probe_of(own.surfaces.take(near), own.viewpoint)
        if own not in self._probes:
            self._probes[own] = self._probe_of(own.surfaces, own.viewpoint)
        return self._probes[own]

    def _probe_of(self, cells: Surfaces, viewpoint: Array | None) -> Probe:
        noise = self._range_noise
        if viewpoint is not None and noise and len(cells.means):
            squared = _median_squared_range(cells.means, viewpoint)
            noise = min(noise, _MOST_NOISE * cells.cell_size / (squared + 1e-12))
        return probe_of_cells(cells, viewpoint, noise).sample(_CELLS)
