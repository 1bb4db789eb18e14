"""IRON's default search. A quick pass matches descriptors; in doubt, planes vote for more poses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ndt_loc.features.iron import Features, default_layout, describe
from ndt_loc.features.planes import largest_planes
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import Surfaces
from ndt_loc.registration.cliques import clique_poses
from ndt_loc.registration.contest import Contest
from ndt_loc.registration.evidence import Evidence
from ndt_loc.registration.job import Job
from ndt_loc.registration.matching import match_features
from ndt_loc.registration.plane_voting import Relief, relief_of, voted_poses
from ndt_loc.registration.verification import LEAST_CELLS


class _Effort(NamedTuple):
    keypoints: int
    cliques: int
    refined: int


_UPSIDE_DOWN = np.diag([1.0, -1.0, -1.0, 1.0])
_SOURCE_VOTERS, _TARGET_VOTERS = 150, 600
_NEIGHBOURS = 2  # matches of each keypoint
_PLANES, _PEAKS = 4, 30  # of each map, and of each pair of planes
_QUICK, _THOROUGH = _Effort(200, 24, 2), _Effort(500, 64, 10)


def descriptor_poses(
    keypoints: Features, features: Features, cell_size: float, limit: int
) -> Array:
    return clique_poses(match_features(keypoints, features, _NEIGHBOURS), cell_size, limit)[0]


def source_reliefs(surfaces: Surfaces, planes: list[Array], signed: bool) -> list[Relief]:
    planes = planes if signed else [*planes, *(_UPSIDE_DOWN @ T for T in planes)]
    return [relief_of(surfaces, T, _SOURCE_VOTERS) for T in planes]


def plane_poses(
    sources: list[Relief], targets: list[Relief], cell_size: float, limit: int
) -> Array:
    poses = [voted_poses(own, other, cell_size, limit) for own in sources for other in targets]
    return np.concatenate([np.empty((0, 4, 4)), *poses])


def _matched_poses(source: NdtMap, target: NdtMap, effort: _Effort) -> Array:
    own, other = (
        describe(ndt.surfaces, default_layout(target.cell_size)) for ndt in (source, target)
    )
    return descriptor_poses(
        own.most_salient(effort.keypoints), other, target.cell_size, effort.cliques
    )


def _planar_poses(own: Surfaces, other: Surfaces) -> Array:
    signed = own.oriented and other.oriented
    sources = source_reliefs(own, largest_planes(own, _PLANES), signed)
    targets = [
        relief_of(other, T, _TARGET_VOTERS, not signed) for T in largest_planes(other, _PLANES)
    ]
    return plane_poses(sources, targets, other.cell_size, _PEAKS)


def _enter(contest: Contest, poses: Array, refined: int) -> list[Evidence]:
    own, other = contest.source.surfaces, contest.target.surfaces
    witnesses = other.thinned(100 * len(other.means) // len(own.means) + 1).means
    contest.refine(*contest.screen(poses, witnesses), refined)
    return contest.ranked


def search(job: Job) -> Iterator[tuple[str, list[Evidence]]]:
    """Yields each pass's name and the poses so far, best first. Stop when they are convincing."""
    quick = _enter(Contest(*job.maps), _matched_poses(*job.maps, _QUICK), _QUICK.refined)
    yield "descriptors", quick
    source, target = job.finer_maps
    if min(len(source.surfaces.means), len(target.surfaces.means)) >= LEAST_CELLS:
        contest, matched = Contest(source, target), _matched_poses(source, target, _THOROUGH)
        poses = np.concatenate([matched, *(entry.T[None] for entry in quick)])
        yield "finer descriptors", _enter(contest, poses, _THOROUGH.refined)
        yield (
            "planes",
            _enter(contest, _planar_poses(source.surfaces, target.surfaces), _THOROUGH.refined),
        )
