"""Giving a particle to every place in the map where the trail may have been."""

from collections.abc import Generator
from typing import TypeVar

import numpy as np

from ndt_loc.features.planes import largest_planes
from ndt_loc.geometry.transforms import between, inverse, place, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.localization.filter.particles import SAME_PLACE, Particles, distinct
from ndt_loc.localization.filter.trail import Trail
from ndt_loc.localization.parameters import SearchParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.search.descriptor_search import Stance, allowed, proposed_poses
from ndt_loc.localization.search.storeys import stood_on
from ndt_loc.ndt.map import NdtMap
from ndt_loc.trust.odds import SLIDES

Outcome = TypeVar("Outcome")
_PEAK_SHARE = 0.6  # of the best gain on the plans: the true pose's is seldom less
_LOOK_ALIKES = 60  # poses, where descriptors have found the first
_LEVEL_COSINE = 0.98  # 11°, within which a plane may be the floor
_BASE_HEIGHTS = -1.0, 5.0  # cell sizes that a base's frame may be above its floor
_LEADERS, _NUDGE = 3, (1.6, 0.09)  # places, and cell sizes and rad: just beyond one particle
_SAME_STANCE = 0.1  # m and rad


def completed(work: Generator[None, None, Outcome]) -> Outcome:
    """Do all of a piece of work that could have been spread out."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]


class GlobalSearch:
    def __init__(
        self,
        prepared: PreparedMap,
        parameters: SearchParameters,
        trail: Trail,
        particles: Particles,
    ) -> None:
        self._map, self._parameters = prepared, parameters
        self._trail, self._particles = trail, particles
        size = prepared.ndt.cell_size
        self._on_floor = np.diag([size, size, 0.5 * size, 0.02, 0.02, 0.04]) ** 2
        self._anywhere = np.diag([size, size, size, 0.05, 0.05, 0.05]) ** 2

    def run(
        self, stance: Stance | None, limit: int, at_once: int, view: NdtMap | None = None
    ) -> Generator[None, None, None]:
        """Tries up to `limit` poses, `at_once` between two yields. Descriptors are matched for the
        newest piece, or for a wider `view` in its frame."""
        storeys = self._map.storeys
        if stance and storeys.is_upright and storeys.searches:
            yield from self._on_the_floor(stance, limit, at_once)
        else:
            yield from self.by_descriptors(stance, at_once, view)
        if len(self._particles):
            slid = slid_poses(self._particles, self._trail)
            yield from self._admit(
                slid, self._on_floor if stance else self._anywhere, stance, at_once
            )

    def by_descriptors(
        self, stance: Stance | None, at_once: int, view: NdtMap | None = None
    ) -> Generator[None, None, None]:
        """Descriptors may miss a look-alike, so every place with the best one's tilt and height
        above the floor is then tried."""
        newest, storeys, searched = self._trail.pieces[-1], self._map.storeys, list[Array]()
        poses = yield from proposed_poses(view or newest.view, self._map, self._parameters, stance)
        since = between(newest.pose, self._trail.pieces[-1].pose)
        yield from self._admit(poses @ since, self._anywhere, stance, at_once)
        while len(self._particles) and len(searched) < 3:
            level = _without_heading(storeys.above_floor(self._particles.poses[0]))
            if any(max(pose_distance(level, other)) < _SAME_STANCE for other in searched):
                break
            searched.append(level)
            yield from self._like(level, self._anywhere, stance, _LOOK_ALIKES, at_once)

    def around_the_leaders(self) -> None:
        """In clutter, where an alignment ends depends on where it began. So the best few places
        are aligned again from every side, before a view is declined for a poor one."""
        poses, size = self._particles.poses, self._map.ndt.cell_size
        leaders = poses[distinct(poses, SAME_PLACE[0] * size, SAME_PLACE[1])][:_LEADERS]
        steps = np.diag(np.repeat([_NUDGE[0] * size, _NUDGE[1]], 3))
        for pose in leaders:
            self._particles.admit(place(pose, np.vstack([steps, -steps])), self._anywhere)

    def _on_the_floor(
        self, stance: Stance, limit: int, at_once: int
    ) -> Generator[None, None, None]:
        level, covariance = self.floor_in_view(), self._on_floor
        if level is None:
            level, covariance = np.eye(4), covariance + np.diag([0, 0, covariance[0, 0], 0, 0, 0])
            if len(self._particles) and self._particles.priors[0]:
                level = self._map.storeys.above_floor(self._particles.poses[0])
            elif stance.height is not None:
                level[2, 3] = self._map.storeys.height_above_floor(stance.height)
        yield from self._like(level, covariance, stance, limit, at_once)

    def _like(
        self, level: Array, covariance: Array, stance: Stance | None, limit: int, at_once: int
    ) -> Generator[None, None, None]:
        """Every pose that stands as the newest piece does in this level frame."""
        newest = self._trail.pieces[-1]
        poses = yield from self._map.storeys.search(self._trail.sketch(level), _PEAK_SHARE, limit)
        since = between(newest.pose, self._trail.pieces[-1].pose)
        yield from self._admit(poses @ (level @ since), covariance, stance, at_once)

    def _admit(
        self, poses: Array, covariance: Array, stance: Stance | None, at_once: int
    ) -> Generator[None, None, None]:
        poses = poses[allowed(poses, stance, self._map.ndt.cell_size)]
        yield from self._particles.admit_slowly(poses, covariance, at_once)

    def floor_in_view(self) -> Array | None:
        """The base's pose above the floor that it last saw: right even if the mount is off."""
        pieces, size = self._trail.pieces, self._map.ndt.cell_size
        for piece in reversed(pieces):
            cells = piece.view.surfaces
            low = (np.abs(cells.normals[:, 2]) > 0.9) & (cells.means[:, 2] < 3 * size)
            for T in largest_planes(cells.take(np.flatnonzero(low)), 1):
                normal, height = T[2, :3] * np.sign(T[2, 2]), T[2, 3] * np.sign(T[2, 2])
                if (
                    normal[2] > _LEVEL_COSINE
                    and _BASE_HEIGHTS[0] < height / size < _BASE_HEIGHTS[1]
                ):
                    level = inverse(stood_on(np.eye(4), normal, np.zeros(3)))
                    level[2, 3] = height
                    return level
        return None


def slid_poses(particles: Particles, trail: Trail) -> Array:
    """Rivals of the first particle, along the direction that is held least. Along a wall the
    plans' scores have no peaks, and descriptors no matches."""
    change = trail.pieces[-1].weakest_changes(particles.covariances[:1])
    return place(particles.poses[0], SLIDES[:, None] * change)


def _without_heading(T: Array) -> Array:
    """The pose with the same tilt and height, whatever its heading was."""
    level = inverse(stood_on(np.eye(4), T[2, :3] + (1e-9, 0, 0), np.zeros(3)))
    level[2, 3] = T[2, 3]
    return level
