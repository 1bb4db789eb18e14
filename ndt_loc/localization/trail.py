"""The last metres of driving, and where in the map they can have been.

One view cannot tell identical cubicles apart. Several, joined by odometry, often can.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import (
    between,
    compose,
    pose_distance,
    transform_points,
    translation,
)
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.localization.level_search import LevelSearch
from ndt_loc.ndt.cells import concatenate, merge_cells
from ndt_loc.ndt.map import NdtMap
from ndt_loc.registration.evidence import Evidence
from ndt_loc.registration.guided import Belief, align, fuse

_VIEWS = 20
_SPACING = 5.0, 0.5  # cell sizes or rad between the views that are kept
_PEAK_SHARE, _MOST_PEAKS = 0.75, 40
_SECOND_CHANCES = 10
_CELLS = 150  # of a view, that align it
_LEVEL_COSINE = 0.9
_MOST_BASE_HEIGHT = 3.5  # cell sizes that the base's frame may be above the floor
_UNEXPLAINED, _INTRUDING, _SEEN_THROUGH = 0.5, 0.5, 1.5  # what a cell costs
_LEAST_AGREEING, _MOST_SEEN_THROUGH = 0.8, 0.03
_FOREIGN = 0.3  # cost a cell
_CLEAR_LEAD, _SURE_LEAD, _CHANCE = 50.0, 80.0, 0.25
_GIVE_UP = 3 * _SURE_LEAD  # cost behind the best, at which a place is followed no further


class Place(NamedTuple):
    """Where the views may have been, and what they say of it. Each surface counts once."""

    path: tuple[Array, ...]  # of the views, newest first
    cells: float  # off the floor
    agreeing: float
    intruding: float
    seen_through: float

    @property
    def pose(self) -> Array:
        return self.path[0]

    @property
    def cost(self) -> float:
        unexplained = _UNEXPLAINED * (self.cells - self.agreeing)
        return unexplained + _INTRUDING * self.intruding + _SEEN_THROUGH * self.seen_through

    @property
    def explains(self) -> bool:
        """Whether the views are of this map at all. People intrude, so those cells are left out."""
        fits = self.agreeing > _LEAST_AGREEING * (self.cells - self.intruding)
        return fits and self.seen_through < _MOST_SEEN_THROUGH * self.cells


class Ranking(NamedTuple):
    places: list[Place]  # best first
    complete: bool  # whether no other was worth a look

    def is_decisive(self) -> bool:
        """What the best place leaves unexplained is chance, which may as well favour a rival."""
        if not self.places or not self.places[0].explains:
            return False
        return self.lead > _SURE_LEAD * (1 if self.complete else 2) + _CHANCE * self.places[0].cost

    def bears_out(self, pose: Array, cell_size: float) -> bool:
        """Whether a pose that was found another way has no look-alike."""
        same = bool(self.places) and is_same_place(self.places[0].pose, pose, cell_size)
        return same and self.lead > _CLEAR_LEAD

    @property
    def lead(self) -> float:
        best, *rivals = self.places
        return (rivals[0].cost if rivals else _UNEXPLAINED * best.cells) - best.cost


class Trail:
    def __init__(self) -> None:
        self._kept: deque[tuple[NdtMap, Array]] = deque(maxlen=_VIEWS)  # oldest first
        self._latest: tuple[NdtMap, Array] | None = None
        self._pose = np.eye(4)

    def clear(self) -> None:
        self._kept.clear()
        self._latest = None

    def add(self, view: NdtMap, step: Array) -> None:
        """`view` is in the base's frame, and has the map's cell size."""
        if self._latest and len(self._latest[0].surfaces.means):
            metres, radians = (
                pose_distance(self._kept[-1][1], self._latest[1]) if self._kept else (np.inf, 0)
            )
            if metres > _SPACING[0] * view.cell_size or radians > _SPACING[1]:
                self._kept.append(self._latest)
        self._pose = compose(self._pose, step)
        self._latest = view, self._pose

    def rank(self, search: LevelSearch, ndt: NdtMap) -> Ranking:
        """If no place comes near explaining the views, the older half is dropped: the robot may
        have been carried, or have come from where nothing is mapped."""
        assert self._latest
        views = [
            (view, between(self._pose, T)) for view, T in (self._latest, *reversed(self._kept))
        ]
        ranking = _ranked(views, search, ndt, [])
        if ranking.places and ranking.lead > _CLEAR_LEAD:
            # Odometry blurs the trail, and can lead a look-alike astray. So the views are joined as
            # the best place has them, and all places get another chance.
            path = ranking.places[0].path
            views = [(view, between(path[0], T)) for (view, _), T in zip(views, path, strict=False)]
            ranking = _ranked(views, search, ndt, ranking.places)
        if not ranking.places or ranking.places[0].cost > _FOREIGN * ranking.places[0].cells:
            self._kept = deque(list(self._kept)[(len(self._kept) + 1) // 2 :], _VIEWS)
        return ranking


def _ranked(
    views: list[tuple[NdtMap, Array]], search: LevelSearch, ndt: NdtMap, known: list[Place]
) -> Ranking:
    """With places already `known`, the views are taken to be joined exactly."""
    floor, weights, points = _shares(views, ndt.cell_size)
    starts, complete = search.poses(points - (0, 0, floor), _PEAK_SHARE, _MOST_PEAKS)
    starts, places = [translation([0, 0, -floor]) @ start for start in starts], list(known)
    if known:
        cells = concatenate([view.cells.transformed(T) for view, T in views])
        joined = NdtMap(merge_cells(cells, ndt.cell_size), ndt.cell_size)
        starts = [
            align(joined, ndt, start, coarse_levels=1).T for start in starts[:_SECOND_CHANCES]
        ] + starts
    for start in starts:
        limit = (1 + _CHANCE) * min((place.cost for place in places), default=np.inf) + _GIVE_UP
        places.append(_follow(views, weights, start, ndt, limit))
    distinct: list[Place] = []
    for place in sorted(places, key=lambda place: place.cost):
        if not any(is_same_place(place.pose, other.pose, ndt.cell_size) for other in distinct):
            distinct.append(place)
    return Ranking(distinct, complete)


def is_same_place(T_a: Array, T_b: Array, cell_size: float) -> bool:
    metres, radians = pose_distance(T_a, T_b)
    return metres < 3 * cell_size and radians < 0.15


def _shares(views: list[tuple[NdtMap, Array]], size: float) -> tuple[float, list[Array], Array]:
    """The floor's z on the base; for each view its cells' shares of the surfaces that they show,
    which is none for floor and ceiling; and the cells that have a share."""
    clouds = [transform_points(T, view.surfaces.means) for view, T in views]
    points = np.concatenate(clouds)
    level = np.concatenate(
        [
            view.surfaces.flat & (np.abs(view.surfaces.normals[:, 2]) > _LEVEL_COSINE)
            for view, _ in views
        ]
    )
    low = points[
        level & (points[:, 2] < 0.5 * size) & (points[:, 2] > -_MOST_BASE_HEIGHT * size), 2
    ]
    floor = float(np.median(low)) if len(low) else 0.0
    heights = (points[:, 2] - floor) / size
    counted = (heights > 1.0) & ~(level & (heights > 20))
    voxels = VoxelTable(2 * size)
    labels = np.split(voxels.insert(points), np.cumsum([len(cloud) for cloud in clouds])[:-1])
    sightings = np.bincount(
        np.concatenate([np.unique(own) for own in labels]), minlength=len(voxels)
    )
    shares = counted / sightings[np.concatenate(labels)]
    return (
        floor,
        np.split(shares, np.cumsum([len(cloud) for cloud in clouds])[:-1]),
        points[counted],
    )


def _follow(
    views: list[tuple[NdtMap, Array]], weights: list[Array], start: Array, ndt: NdtMap, limit: float
) -> Place:
    """Track the views backwards from a pose of the newest."""
    size = ndt.cell_size
    belief = Belief(start, np.diag([1.5 * size, 1.5 * size, 0.5 * size, 0.02, 0.02, 0.04]) ** 2)
    drift = np.diag([0.3 * size, 0.3 * size, 0.1 * size, 0.01, 0.01, 0.025]) ** 2
    place, previous = Place((), float(sum(map(np.sum, weights))), 0.0, 0.0, 0.0), np.eye(4)
    ahead = place.cells  # may all still agree
    for (view, T), shares in zip(views, weights, strict=True):
        belief = Belief(compose(belief.pose, between(previous, T)), belief.covariance + drift)
        if len(view.surfaces.means):
            belief = fuse(belief, align(view, ndt, belief.pose, cells=_CELLS))[0]
            evidence, counted = Evidence(view, ndt, belief.pose), shares[shares > 0]
            fits = evidence.agreement.weights > 0
            intruding = (
                ndt.free_space.is_free(view.surfaces.means, belief.pose)
                if ndt.free_space
                else False
            )
            place = Place(
                place.path,
                place.cells,
                place.agreeing + float(shares @ fits),
                place.intruding + float(shares @ (intruding & ~fits)),
                place.seen_through
                + evidence.seen_through * (counted.mean() if len(counted) else 0.5),
            )
        place = place._replace(path=(*place.path, belief.pose))
        previous, ahead = T, ahead - float(shares.sum())
        if place.cost - _UNEXPLAINED * ahead > limit:
            break
    return place
