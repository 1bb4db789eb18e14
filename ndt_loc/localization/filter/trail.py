"""The last metres of driving, as pieces of evidence in which each surface counts once.

One view cannot tell identical cubicles apart. Several, joined by odometry, often can.
"""

from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.probe import FULL_VIEW, Probe
from ndt_loc.alignment.uncertainty import weakest_changes
from ndt_loc.geometry.transforms import between, compose, pose_distance, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.localization.filter.changes import without_movers
from ndt_loc.localization.search.level_search import Sketch
from ndt_loc.ndt.map import NdtMap
from ndt_loc.trust.likelihood import best_possible

MOST_PIECES = 16  # about 6 m of driving
_REMEMBERED = 48  # pieces, within which a surface is not new again
_VOXEL = 2.0  # cell sizes: surfaces this near are one
_RANGE_BAND = 25.0  # ... unless one was seen from nearer than this, and the other was not
_NEWS = 0.3  # share of a view
_SWEEP = 15.0, 0.9  # cell sizes and rad that make all of a view new
_NOVELTY_CELLS = 200  # of a view, from which its new share is estimated
_COMPARED_PIECES = 3  # pieces that a view is compared with, to find movers
_ROUGH_CELLS, _FINE_CELLS = (90, 130), (350, 450)  # that align a view, and that weigh it


class Samples(NamedTuple):
    aligning: Probe  # of the whole view
    weighing: Probe  # of what is new in it


class Piece(NamedTuple):
    view: NdtMap  # in the base's frame, with the map's cell size
    rough: Samples
    fine: Samples
    share: float  # of the view that is new
    pose: Array  # in the trail's own frame
    noise: Array  # the covariance of the motion from the piece before
    best_possible: float

    def weakest_changes(self, covariances: Array) -> Array:
        """Of poses of this piece."""
        means = self.rough.aligning.means
        radius = np.sqrt(np.vdot(means, means) / max(len(means), 1))
        return weakest_changes(covariances, radius, self.view.cell_size)


class Trail:
    def __init__(self, cell_size: float, upright: bool) -> None:
        """`upright` says that the base's z axis points up."""
        self._cell_size, self._upright = cell_size, upright
        self.clear()

    def clear(self) -> None:
        self.pieces: list[Piece] = []  # oldest first
        self._seen: list[Array] = []
        self._last_look: tuple[float, Array] | None = None
        self._voxels = VoxelTable(_VOXEL * self._cell_size)

    @property
    def views(self) -> float:
        """How many views' worth of surfaces it holds."""
        return sum(piece.share for piece in self.pieces)

    def is_news(self, view: NdtMap, motion: Array) -> bool:
        """Whether enough of a view is new for it to be weighed. A step that is too short to bring
        that much into view is not looked at, once."""
        if self._last_look:
            (novelty, then), self._last_look = self._last_look, None
            travel, turn = pose_distance(then, motion)
            if novelty + travel / (_SWEEP[0] * self._cell_size) + turn / _SWEEP[1] < _NEWS:
                return False
        novelty = self.novelty(view, motion)
        self._last_look = (novelty, motion) if novelty < _NEWS else None
        return novelty >= _NEWS

    def novelty(self, view: NdtMap, motion: Array) -> float:
        """The share of a view's cells that are new, after this motion from the last piece."""
        means = view.cells.means[:: len(view) // _NOVELTY_CELLS + 1].copy()
        places = self._places(view, means, self._after(motion))
        return np.count_nonzero(self._voxels.find(places) < 0) / max(len(places), 1)

    def without_movers(self, view: NdtMap, motion: Array) -> NdtMap:
        pose = self._after(motion)
        earlier = [
            (piece.view, between(piece.pose, pose)) for piece in self.pieces[-_COMPARED_PIECES:]
        ]
        return without_movers(view, earlier, self._upright)

    def add(self, view: NdtMap, probe: Probe, motion: Array, noise: Array) -> None:
        """`probe` is the view's, and complete."""
        pose = self._after(motion)
        new = (self._voxels.find(self._places(view, probe.means, pose)) < 0).astype(float)
        rough, fine = (
            Samples(probe.sample(aligning), probe.sample(weighing, new))
            for aligning, weighing in (_ROUGH_CELLS, _FINE_CELLS)
        )
        share = float(probe.weights @ new / max(probe.weights.sum(), 0.8 * FULL_VIEW))
        piece = Piece(view, rough, fine, share, pose, noise, best_possible(fine.weighing))
        self.pieces = [*self.pieces[1 - MOST_PIECES :], piece]
        self._remember(view, pose)
        self._last_look = 0.0, np.eye(4)

    def rejoin(self, path: list[Array]) -> None:
        """With the pieces' poses in some other frame, which are better known than odometry's."""
        newest, known = (
            self.pieces[-1].pose,
            np.diag([0.15 * self._cell_size] * 3 + [0.005] * 3) ** 2,
        )
        self.pieces = [
            piece._replace(pose=compose(newest, between(path[-1], T)), noise=known)
            for piece, T in zip(self.pieces, path, strict=True)
        ]

    def sketch(self, T_level_base: Array) -> Sketch:
        """For the newest piece's base at this pose. Later pieces count for more, in case the
        earlier ones are of where nothing is mapped."""
        surfaces, weights, space = [], [], []
        for age, piece in enumerate(reversed(self.pieces)):
            T, probe = (
                T_level_base @ between(self.pieces[-1].pose, piece.pose),
                piece.rough.weighing,
            )
            rays = probe.means - probe.viewpoint
            # Golden-ratio steps spread the samples evenly over the rays' fan.
            along = np.sqrt(np.arange(len(rays)) * 0.618 % 1) * (probe.clear - self._cell_size)
            passed = probe.viewpoint + rays * (along / np.linalg.norm(rays, axis=1))[:, None]
            surfaces.append(transform_points(T, probe.means))
            weights.append(probe.weights * 0.93**age)
            space.append(transform_points(T, passed[along > 0]))
        return Sketch(*map(np.concatenate, (surfaces, weights, space)))

    def _after(self, motion: Array) -> Array:
        return compose(self.pieces[-1].pose, motion) if self.pieces else np.eye(4)

    def _places(self, view: NdtMap, means: Array, pose: Array) -> Array:
        """A far view of it is kept apart from a near one, by lifting it out of the building."""
        rays, places = (
            means - (0.0 if view.viewpoint is None else view.viewpoint),
            transform_points(pose, means),
        )
        far = np.einsum("ij,ij->i", rays, rays) > (_RANGE_BAND * self._cell_size) ** 2
        places[:, 2] += far * (1e4 * self._cell_size)
        return places

    def _remember(self, view: NdtMap, pose: Array) -> None:
        """With a rim, or a surface along a voxel's wall would be new again after a small error."""
        places = self._places(view, view.cells.means, pose)
        rim = 0.4 * self._cell_size
        self._seen.append(np.concatenate([places - rim, places, places + rim]))
        if len(self._seen) > _REMEMBERED:
            self._seen, self._voxels = (
                self._seen[-MOST_PIECES:],
                VoxelTable(self._voxels.voxel_size),
            )
            for earlier in self._seen[:-1]:
                self._voxels.insert(earlier)
        self._voxels.insert(self._seen[-1])
