"""Poses in six degrees of freedom at which a view might lie, from descriptors and planes."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ndt_loc.features.iron import default_layout, describe
from ndt_loc.features.planes import largest_planes
from ndt_loc.geometry.transforms import translation
from ndt_loc.geometry.types import Array
from ndt_loc.localization.parameters import SearchParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.search.fragments import Fragment
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.search.candidates import Candidates
from ndt_loc.registration.search.cliques import clique_poses
from ndt_loc.registration.search.matching import match_features
from ndt_loc.registration.search.plane_voting import HeightMap, plane_poses, source_height_maps

_KEYPOINTS, _VOTING_KEYPOINTS = 250, 100  # of the view: matched, and choosing the shortlist
_NEIGHBOURS = 3  # matches of each keypoint, in each fragment
_VIEW_PLANES = 2  # the view's largest, which vote
_POSES_PER_QUERY = 64  # cliques, shared among the fragments
_LEAST_POSES = 8  # cliques of a fragment, and peaks of a pair of planes
_VOTING_FRAGMENTS = 3  # and a tenth of the shortlist
_FINALISTS = 6  # of each fragment
_REFINED = 8  # poses that D2D aligns
_COVERAGE = 4.0  # log-support that a pose gains by explaining all of the view
_UPRIGHT_COSINE = 0.966  # 15°, which allows for a mount that was only guessed
_HEIGHT_CELLS = 2.0  # cell sizes by which a pose may miss the known height


class Stance(NamedTuple):
    """The view is in a base frame whose z axis points up, perhaps at a known height in the map."""

    height: float | None


def _matched(
    view: NdtMap, prepared: PreparedMap, parameters: SearchParameters
) -> Iterator[tuple[Fragment, Array]]:
    """Promising fragments, each with the poses that its descriptors suggest. The view has the
    map's cell size."""
    size = prepared.ndt.cell_size
    keypoints = describe(view.surfaces, default_layout(size)).most_salient(_KEYPOINTS)
    voters = keypoints.most_salient(_VOTING_KEYPOINTS)
    fragments = prepared.fragments.shortlist(voters, parameters.shortlist)
    limit = max(_POSES_PER_QUERY // max(len(fragments), 1), _LEAST_POSES)
    for fragment in fragments:
        matches = match_features(keypoints, fragment.keypoints, _NEIGHBOURS)
        yield fragment, clique_poses(matches, size, limit).poses


def proposed_poses(
    view: NdtMap, prepared: PreparedMap, parameters: SearchParameters, stance: Stance | None
) -> Generator[None, None, Array]:
    """Distinct refined poses. It yields after each fragment."""
    ndt = prepared.ndt
    candidates = Candidates(view, ndt, _COVERAGE)

    def screen(fragment: Fragment, poses: Array) -> tuple[Array, Array]:
        poses = poses[allowed(poses, stance, ndt.cell_size)]
        return candidates.screen(poses, prepared.field.lookup, fragment.surfaces, _FINALISTS)

    found, screened = [], []
    for fragment, poses in _matched(view, prepared, parameters):
        found.append(fragment)
        screened.append(screen(fragment, poses))
        yield
    # Planes find poses that descriptors miss, but cost more: they get the promising fragments.
    promise = np.array([scores.max(initial=-np.inf) for _, scores in screened])
    height_maps = _view_height_maps(view, ndt, stance)
    for i in np.argsort(-promise, kind="stable")[: _VOTING_FRAGMENTS + len(found) // 10]:
        fragment = found[i]
        if stance and stance.height is not None:
            theirs = [fragment.height_map_above(translation([0, 0, -stance.height]))]
        else:
            theirs = fragment.height_maps
        screened.append(
            screen(fragment, plane_poses(height_maps, theirs, ndt.cell_size, _LEAST_POSES))
        )
        yield
    if screened:
        poses, scores = map(np.concatenate, zip(*screened, strict=True))
        candidates.refine(poses, scores, _REFINED)
    return np.array([entry.T for entry in candidates.ranked]).reshape(-1, 4, 4)


def _view_height_maps(view: NdtMap, ndt: NdtMap, stance: Stance | None) -> list[HeightMap]:
    if stance and stance.height is not None:
        return source_height_maps(view.surfaces, [np.eye(4)], signed=True)
    signed = view.surfaces.oriented and ndt.surfaces.oriented
    return source_height_maps(view.surfaces, largest_planes(view.surfaces, _VIEW_PLANES), signed)


def allowed(poses: Array, stance: Stance | None, cell_size: float) -> Array:
    fitting = np.ones(len(poses), bool)
    if stance:
        fitting &= poses[:, 2, 2] > _UPRIGHT_COSINE
    if stance and stance.height is not None:
        fitting &= np.abs(poses[:, 2, 3] - stance.height) < _HEIGHT_CELLS * cell_size
    return fitting
