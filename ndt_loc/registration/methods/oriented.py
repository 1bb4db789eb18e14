"""Oriented features (Petricek and Svoboda): poses from descriptors in local reference frames."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.evidence import Evidence
from ndt_loc.features.iron import Features
from ndt_loc.features.oriented import describe_oriented, detect_keypoints, orient_cloud
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.lookup import lookup_of
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration import from_guess
from ndt_loc.registration.passes import first_convincing
from ndt_loc.registration.request import Request
from ndt_loc.registration.result import RegistrationResult, failure
from ndt_loc.registration.search.candidates import Candidates
from ndt_loc.registration.search.cliques import clique_poses
from ndt_loc.registration.search.matching import Matches, match_features
from ndt_loc.registration.search.ransac import ransac
from ndt_loc.trust.verification import NO_MATCH


class Scales(NamedTuple):
    """Radii are in spacings of the thinned cloud."""

    keypoint: float
    suppression: float
    descriptor: float
    most_keypoints: int


PAPER_SPACING, PAPER_SCALES = 0.1, Scales(3.5, 2.0, 20.0, 2000)  # m, for a laser
_PAPER_ITERATIONS = 5000  # at most; LO-RANSAC ends sooner once it is sure
_NEIGHBOURS = 3  # the paper's: a match is among each other's three nearest
# The spacing in cell sizes, and the scales. Two depth views share less than two laser scans do, so
# small descriptors at many keypoints match best: 98 % right on fr1_rpy, against 81 % with radii of
# 10 spacings. The second pass runs only in doubt.
_PASSES = [(0.7, Scales(2.2, 0.7, 4.0, 300)), (0.4, Scales(2.2, 0.8, 5.0, 1500))]
_POINTS = 25_000  # of each cloud: a few for each voxel of the finer pass
_CLIQUES, _FINALISTS, _REFINED = 64, 24, 4  # proposed, screened on all cells, and aligned


def register(request: Request) -> RegistrationResult:
    if request.parameters.paper:
        T = as_published(request)
        return failure(request.guess, NO_MATCH) if T is None else from_guess.judged(request, T)
    return first_convincing(request, _search(request))


def _search(request: Request) -> Iterator[tuple[str, list[Evidence]]]:
    earlier = np.empty((0, 4, 4))
    for number, (share, scales) in enumerate(_PASSES):
        source, target = request.finer_maps if number else request.maps
        candidates, spacing = (
            Candidates(source, target),
            _spacing(request, share * request.cell_size),
        )
        if matches := _matches(request, spacing, scales, _POINTS, rooted=True):
            poses = np.concatenate(
                [clique_poses(matches, request.cell_size, _CLIQUES).poses, earlier]
            )
            lookup = lookup_of(target.surfaces.means, target.cell_size, np.empty((0, 3)))
            screened = candidates.screen(poses, lookup, target.surfaces, _FINALISTS)
            candidates.refine(*screened, _REFINED)
        yield "finer descriptors" if number else "descriptors", candidates.ranked
        earlier = np.array([entry.T for entry in candidates.ranked]).reshape(-1, 4, 4)


def as_published(request: Request) -> Array | None:
    """The paper's scales, and LO-RANSAC on pairs of matches."""
    spacing = _spacing(request, request.parameters.paper_scale * PAPER_SPACING)
    matches = _matches(request, spacing, PAPER_SCALES, from_guess.PAPER_POINTS, rooted=False)
    threshold = 2 * PAPER_SCALES.suppression * spacing
    return matches and ransac(matches, threshold, _PAPER_ITERATIONS, request.rng(), local=True)


def _spacing(request: Request, wanted: float) -> float:
    """A map's means are no denser than its cells, so the features grow to match."""
    maps = [
        side.finest for side in (request.source, request.target) if isinstance(side.given, NdtMap)
    ]
    return max([wanted, *(0.7 * size for size in maps)])


def _matches(
    request: Request, spacing: float, scales: Scales, points: int, rooted: bool
) -> Matches | None:
    p, viewpoints = request.parameters, [ndt.viewpoint for ndt in request.maps]
    known = all(viewpoint is not None for viewpoint in viewpoints)
    rule = p.sign_rule if p.sign_rule != "auto" else "sensor" if known else "mean"
    features: list[Features] = []
    for side, viewpoint in zip((request.source, request.target), viewpoints, strict=True):
        request.report("keypoints", len(features), 0.0, request.guess)
        origin = np.zeros(3) if viewpoint is None else viewpoint
        cloud = orient_cloud(side.points(points), origin, spacing)
        radii = scales.keypoint * spacing, scales.suppression * spacing
        rows = detect_keypoints(cloud, *radii, p.keypoint_type, p.saliency)[: scales.most_keypoints]
        if len(rows) == 0:
            return None
        found = describe_oriented(cloud, rows, scales.descriptor * spacing, p.keypoint_type, rule)
        features.append(found._replace(descriptors=np.sqrt(found.descriptors)) if rooted else found)
    return match_features(features[0], features[1], _NEIGHBOURS, mutual=True)
