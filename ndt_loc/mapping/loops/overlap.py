"""Where one whole map lies in another, by the fragments that they share."""

import itertools
import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import inverse, pose_distance, transform_points, translation
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.loops.fragments import Appearance
from ndt_loc.mapping.loops.prior import ANYWHERE
from ndt_loc.mapping.loops.recognition import Candidate, Query, recognize
from ndt_loc.motion.movers import LEVEL_COSINE
from ndt_loc.ndt.cells import merge_cells
from ndt_loc.ndt.free_space import FreeSpace
from ndt_loc.ndt.ground import Ground
from ndt_loc.ndt.map import NdtMap

_COARSER = 2.0  # a fragment's cells, in the map's
_SMALL = 3000  # such cells, below which a hand-held camera's map keeps its own
_SPACING, _RADIUS, _AROUND = 15, 17, 32  # of fragments and their surroundings, in their cell sizes
_LEAST_CELLS = 100  # of a fragment
_SAME = 3.0, 0.02, 0.06  # two poses agree within: cell sizes, a share of their distance, and rad
_SOUGHT_AGAIN = 12  # fragments
_CLEAR_LEAD = 2.0  # of the best pose's evidence over that of any other
_MOST_CONFLICT = 0.2  # share of the upright surfaces that both maps know the place of


class SharedPlace(NamedTuple):
    T: Array  # T_first_second, as this place has it
    centre: Array  # in the first map
    nats: float


class _Fragments:
    """Balls of a map's cells. Each has a frame at its middle, or in a level map on the floor."""

    def __init__(self, ndt: NdtMap, cell_size: float, is_level: bool) -> None:
        cells, self.is_level = merge_cells(ndt.cells, cell_size), is_level
        free = ndt.free_space and FreeSpace(cell_size, ndt.free_space.centres())
        self.ndt = NdtMap(cells, cell_size, free_space=free and free.without(cells.means))
        self._free = self.ndt.free_space.centres() if self.ndt.free_space else np.empty((0, 3))
        spacing = _SPACING * cell_size
        while True:  # a small map is cut finer, as it takes two fragments to place one
            groups = merge_cells(cells._replace(counts=np.ones(len(cells.means))), spacing)
            centres = groups.means[groups.counts >= _LEAST_CELLS]
            if len(centres) >= 4 or spacing < 0.5 * _SPACING * cell_size:
                break
            spacing *= 0.7
        self.centres, origins = centres, centres.copy()
        if is_level and len(centres):
            origins[:, 2] -= Ground(ndt).heights_above(centres)
        self.frames = [translation(origin) for origin in origins]

    def map(self, number: int, radius: float = _RADIUS) -> NdtMap:
        size, T = self.ndt.cell_size, inverse(self.frames[number])
        cells = self.ndt.crop(self.centres[number], radius * size).cells
        near = np.linalg.norm(self._free - self.centres[number], axis=1) < radius * size
        free = FreeSpace(size, transform_points(T, self._free[near]))
        moved = cells.transformed(T)
        return NdtMap(moved, size, free_space=free.without(moved.means))

    def appearance(self, number: int) -> Appearance:
        return Appearance(self.map(number), self.is_level)

    def candidate(self, number: int) -> Candidate:
        appearance, around = partial(self.appearance, number), partial(self.map, number, _AROUND)
        return Candidate(self.frames[number], cache(appearance), around, lambda _: ANYWHERE)


def shared_places(first: NdtMap, second: NdtMap) -> list[SharedPlace]:
    """Those that agree on one pose, the best first. An InputError says why there is none."""
    if not math.isclose(first.cell_size, second.cell_size):
        raise InputError(f"its cells are {second.cell_size:g} m, and not {first.cell_size:g} m")
    is_level = all(len(ndt.survey.route) for ndt in (first, second))  # as wheels have driven both
    size = _COARSER * first.cell_size
    if (
        not is_level
        and min(len(merge_cells(m.cells, size).means) for m in (first, second)) < _SMALL
    ):
        size = first.cell_size
    own, other = _Fragments(first, size, is_level), _Fragments(second, size, is_level)
    found = sorted(_sightings(own, other), key=lambda place: -place.nats)
    clusters = []
    while found:
        clusters.append(cluster := _agreeing(found, size))
        found = [place for place in found if all(place is not member for member in cluster)]
    clusters = [cluster for cluster in clusters if len(cluster) > 1]
    if not clusters:
        raise InputError("the maps share no place that could be recognized")
    fitting = [one for one in clusters if _conflict(own.ndt, other.ndt, one) < _MOST_CONFLICT]
    if not fitting:
        raise InputError(
            "the maps share only a look-alike: around it, each has walls where the other saw none"
        )
    best, *rivals = sorted(fitting, key=_evidence, reverse=True)
    if rivals and _evidence(best) < _CLEAR_LEAD * _evidence(rivals[0]):
        raise InputError("it is ambiguous: it fits the other map in more than one place")
    return best


def _sightings(own: _Fragments, other: _Fragments) -> list[SharedPlace]:
    """The best ones are sought again elsewhere, since a twin that was mapped less well fits less
    well for that alone."""
    candidates = [own.candidate(number) for number in range(len(own.frames))]

    def sighting(number: int, candidates: list[Candidate]) -> SharedPlace | None:
        best = recognize(Query(other.map(number), other.appearance(number)), candidates)
        if not (best and best.is_witness):
            return None
        T = (
            candidates[best.candidate].frame
            @ best.T_candidate_query
            @ inverse(other.frames[number])
        )
        return SharedPlace(T, transform_points(T, other.centres)[number], best.nats)

    found = {n: place for n in range(len(other.frames)) if (place := sighting(n, candidates))}
    rivals = []
    for number in sorted(found, key=lambda n: -found[n].nats)[:_SOUGHT_AGAIN]:
        apart = np.linalg.norm(own.centres - found[number].centre, axis=1)
        elsewhere = itertools.compress(candidates, apart > _AROUND * own.ndt.cell_size)
        rivals.append(sighting(number, list(elsewhere)))
    return [*found.values(), *filter(None, rivals)]


def _agreeing(places: list[SharedPlace], cell_size: float) -> list[SharedPlace]:
    """The first, and those that agree with it or with each other in a chain: maps bend."""
    cluster = places[:1]
    for member in cluster:
        for place in places:
            there = (member.T @ inverse(place.T) @ (*place.centre, 1.0))[:3]
            reach = _SAME[0] * cell_size + _SAME[1] * np.linalg.norm(place.centre - member.centre)
            if (
                all(place is not other for other in cluster)
                and np.linalg.norm(there - place.centre) < reach
                and pose_distance(member.T, place.T)[1] < _SAME[2]
            ):
                cluster.append(place)
    return cluster


def _evidence(cluster: list[SharedPlace]) -> float:
    return sum(place.nats for place in cluster)


def _conflict(first: NdtMap, second: NdtMap, cluster: list[SharedPlace]) -> float:
    """The larger share of one map's upright surfaces that stand in the other's free space. Each
    is placed by the nearest shared place."""
    shares = []
    for own, other, is_forward in ((second, first, True), (first, second, False)):
        cells = own.surfaces
        points = cells.means[np.abs(cells.normals[:, 2]) < LEVEL_COSINE]
        poses = np.array([place.T if is_forward else inverse(place.T) for place in cluster])
        centres = np.array([place.centre for place in cluster])
        in_first = transform_points(poses[0], points) if is_forward else points
        chosen = poses[KDTree(centres).query(in_first)[1]]
        placed = np.einsum("nij,nj->ni", chosen[:, :3, :3], points) + chosen[:, :3, 3]
        is_near = KDTree(other.surfaces.means).query(placed)[0] < 1.5 * other.cell_size
        is_free = other.free_space.is_free(placed, np.eye(4)) if other.free_space else False
        conflicting = np.count_nonzero(is_free & ~is_near)
        shares.append(conflicting / (conflicting + np.count_nonzero(is_near) + 1))
    return max(shares)
