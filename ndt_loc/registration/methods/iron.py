"""IRON (Schmiedel et al.): poses from matched descriptors. In doubt, planes vote for more."""

from collections.abc import Iterator

import numpy as np

from ndt_loc.alignment.evidence import Evidence
from ndt_loc.features.iron import Features, Layout, default_layout, describe
from ndt_loc.features.planes import largest_planes
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.lookup import lookup_of
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import Surfaces
from ndt_loc.registration import from_guess
from ndt_loc.registration.passes import first_convincing
from ndt_loc.registration.request import Request
from ndt_loc.registration.result import RegistrationResult, failure
from ndt_loc.registration.search.candidates import Candidates
from ndt_loc.registration.search.cliques import Cliques, clique_poses
from ndt_loc.registration.search.matching import match_features
from ndt_loc.registration.search.plane_voting import height_map_of, plane_poses, source_height_maps
from ndt_loc.registration.search.ransac import ransac
from ndt_loc.trust.verification import LEAST_CELLS, NO_MATCH

_NEIGHBOURS = 2  # matches of each keypoint
_QUICK_KEYPOINTS, _QUICK_CLIQUES, _QUICK_STRIDE = 120, 8, 2  # the first pass, on every other cell
_KEYPOINTS, _CLIQUES = 500, 64  # the second pass
_SOURCE_VOTERS, _TARGET_VOTERS = 300, 600  # cells above each plane, in the third
_PLANES, _PEAKS = 4, 40  # of each map, and of each pair of planes
_FINALISTS, _REFINED = 24, 4  # screened on all cells, and then aligned by D2D
_PAPER_CELL = 0.5  # times `paper_scale`: the paper's 0.1 m for a Kinect
_PAPER_ITERATIONS = 1000  # of the paper's RANSAC


def register(request: Request) -> RegistrationResult:
    if request.parameters.paper:
        T = as_published(request)
        return failure(request.guess, NO_MATCH) if T is None else from_guess.judged(request, T)
    return first_convincing(request, search(request))


def search(request: Request) -> Iterator[tuple[str, list[Evidence]]]:
    """Yields each pass's name and the poses so far, best first. Stop when they are convincing."""
    quick = Candidates(*request.maps)
    quick.refine_cliques(_cliques(*request.maps, _QUICK_KEYPOINTS, _QUICK_CLIQUES, _QUICK_STRIDE))
    yield "descriptors", quick.ranked
    source, target = request.finer_maps
    if min(len(source.surfaces.means), len(target.surfaces.means)) < LEAST_CELLS:
        return
    candidates = Candidates(source, target)
    lookup = lookup_of(target.surfaces.means, target.cell_size, np.empty((0, 3)))
    matched = _cliques(source, target, _KEYPOINTS, _CLIQUES).poses
    poses = np.concatenate([matched, *(entry.T[None] for entry in quick.ranked)])
    candidates.refine(*candidates.screen(poses, lookup, target.surfaces, _FINALISTS), _REFINED)
    yield "finer descriptors", candidates.ranked
    poses = _planar_poses(source.surfaces, target.surfaces)
    candidates.refine(*candidates.screen(poses, lookup, target.surfaces, _FINALISTS), _REFINED)
    yield "planes", candidates.ranked


def _cliques(
    source: NdtMap, target: NdtMap, keypoints: int, limit: int, stride: int = 1
) -> Cliques:
    layout = default_layout(target.cell_size)
    own = describe(source.surfaces, layout, stride=stride).most_salient(keypoints)
    matches = match_features(own, describe(target.surfaces, layout), _NEIGHBOURS)
    return clique_poses(matches, target.cell_size, limit)


def _planar_poses(own: Surfaces, other: Surfaces) -> Array:
    signed = own.oriented and other.oriented
    sources = source_height_maps(own, largest_planes(own, _PLANES), signed, _SOURCE_VOTERS)
    targets = [
        height_map_of(other, T, _TARGET_VOTERS, not signed) for T in largest_planes(other, _PLANES)
    ]
    return plane_poses(sources, targets, other.cell_size, _PEAKS)


def as_published(request: Request) -> Array | None:
    """Keypoints by an entropy threshold, one-to-one matches, and RANSAC."""
    p = request.parameters
    size = p.cell_size or _PAPER_CELL * p.paper_scale
    source, target = (
        paper_keypoints(from_guess.paper_map(side, size), p.entropy_threshold)
        for side in (request.source, request.target)
    )
    matches = match_features(source, target, 1, mutual=True)
    request.report("matches", 0, 0.0, request.guess)
    return ransac(matches, size / 2, _PAPER_ITERATIONS, request.rng(), local=False)


def paper_keypoints(ndt: NdtMap, least_entropy: float) -> Features:
    features = describe(ndt.surfaces, Layout(5 * ndt.cell_size, 3, 3), rooted=False)
    return features.take(np.flatnonzero(features.saliency >= least_entropy))
