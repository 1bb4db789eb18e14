"""Finding the sensor in a map from a single view, or from the last few."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndt_loc.alignment.probe import probe_of
from ndt_loc.alignment.refinement import refine
from ndt_loc.alignment.uncertainty import UNKNOWN_VARIANCE
from ndt_loc.alignment.with_prior import align
from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import between, checked_pose, inverse, lever_jacobian
from ndt_loc.geometry.types import Array
from ndt_loc.localization.filter.changes import scene_changed
from ndt_loc.localization.filter.particles import SAME_PLACE, Particles, distinct
from ndt_loc.localization.filter.trail import MOST_PIECES, Trail
from ndt_loc.localization.filter.verdict import LEAST_CELLS, rejection
from ndt_loc.localization.parameters import OneShotParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.search.descriptor_search import Stance
from ndt_loc.localization.search.global_search import GlobalSearch, completed
from ndt_loc.localization.search.inlier_ratio import InlierRatios
from ndt_loc.localization.turn import join_views
from ndt_loc.motion.parameters import MotionParameters
from ndt_loc.motion.wheels import WheelModel
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters, view_of_cloud
from ndt_loc.trust.odds import AMBIGUOUS, AMBIGUOUS_ELSEWHERE, NOT_IN_MAP, TOO_LITTLE_STRUCTURE

_MOST_POSES = 400  # that are aligned and weighed
_POLISHING_CELLS = 1000  # of the last view, for the final alignment


@dataclass(frozen=True, eq=False)
class Fix:
    """Without `success`, the pose is only a best guess, and `reason` says why. A reason begins with
    "ambiguous", "too little structure" or "not in this map"."""

    success: bool
    T_map_sensor: Array
    reason: str
    score: float  # from 0 to 1: how well the map explains the view
    covariance: Array  # 6x6, as in RegistrationResult
    runners_up: tuple[tuple[Array, float], ...]  # the look-alikes with their scores, best first
    confidence: float = 0.0  # the probability that the pose is right


class OneShotLocalizer:
    """Prepares the map once, for any number of queries. `parameters`: see docs/parameters.md."""

    def __init__(self, ndt_map: NdtMap, preset: str = "rgbd", **parameters: Any) -> None:
        if not isinstance(ndt_map, NdtMap):
            raise InputError("the map must be an NdtMap: use NdtMap.load or NdtMap.from_points")
        self._parameters = OneShotParameters.create(preset, **parameters)
        self._views = ViewParameters.create(preset, cell_size=ndt_map.cell_size)
        self._map = PreparedMap(ndt_map).prepare(searchable=True)
        self._inlier_ratios = InlierRatios(ndt_map)

    def localize(
        self,
        points: Array | NdtMap,
        *,
        T_base_sensor: Array | None = None,
        base_height: float | None = None,
    ) -> Fix:
        """`points` are one view, in the sensor's frame.

        On a wheeled robot, give the sensor's pose on a base that stands level in the map, and
        that base's z in the map if it is known. Only such poses are then considered.
        """
        return self.localize_turn(
            [points], [np.eye(4)], T_base_sensor=T_base_sensor, base_height=base_height
        )

    def localize_turn(
        self,
        views: Sequence[Array | NdtMap],
        odometry: Sequence[Array],
        *,
        T_base_sensor: Array | None = None,
        base_height: float | None = None,
    ) -> Fix:
        """The pose at the last view of a turn in place, or of the last metres of driving.
        `odometry` is each view's T_odom_sensor."""
        if not len(views) == len(odometry) > 0:
            raise InputError(f"{len(views)} views and {len(odometry)} poses: give one pose a view")
        poses = [checked_pose(T, "an odometry pose") for T in odometry]
        if T_base_sensor is None and base_height is not None:
            raise InputError("base_height needs T_base_sensor, to know which way is up")
        if base_height is not None and not math.isfinite(base_height):
            raise InputError(f"base_height must be finite, not {base_height}")
        cells = [self._view(points) for points in views]
        if T_base_sensor is None:
            mount, stance = _about_the_view(cells[-1]), None
        else:
            mount, stance = checked_pose(T_base_sensor, "T_base_sensor"), Stance(base_height)
        on_base = [view.transform(mount) for view in cells]
        return self._fix(on_base, [T @ inverse(mount) for T in poses], mount, stance)

    def _view(self, points: Array | NdtMap) -> NdtMap:
        return points if isinstance(points, NdtMap) else view_of_cloud(points, self._views)

    def _fix(
        self, views: list[NdtMap], odometry: list[Array], mount: Array, stance: Stance | None
    ) -> Fix:
        size = self._map.ndt.cell_size
        coarse = [view.coarsen(max(view.cell_size, size)) for view in views]
        if sum(len(view.surfaces.means) for view in coarse) < LEAST_CELLS:
            return _no_fix(TOO_LITTLE_STRUCTURE)
        if self._parameters.paper:
            return self._by_inlier_ratio(join_views(coarse, odometry, size), mount)
        particles, trail = self._search(coarse, odometry, stance)
        reason = rejection(particles, trail)
        if len(particles) == 0:
            return _no_fix(reason)
        # The finer cells of the last view polish the pose. They have been counted once already.
        pose, covariance = particles.poses[:1].copy(), particles.covariances[:1] * 4.0
        fine = probe_of(views[-1], self._parameters.range_noise).sample(_POLISHING_CELLS)
        refine(fine, self._map.field, pose, covariance, True, False)
        # From 1 for a perfect fit, through a half where the evidence balances, towards 0.
        most = max(sum(piece.best_possible for piece in trail.pieces), 1e-9)
        scores = np.minimum(2.0 ** (particles.likelihoods / most - 1), 1.0).tolist()
        return Fix(
            success=not reason,
            T_map_sensor=pose[0] @ mount,
            reason=reason,
            score=scores[0],
            covariance=_covariance_at(mount, pose[0], covariance[0]),
            runners_up=tuple(zip(particles.poses[1:] @ mount, scores[1:], strict=True)),
            confidence=particles.odds().confidence,
        )

    def _search(
        self, views: list[NdtMap], odometry: list[Array], stance: Stance | None
    ) -> tuple[Particles, Trail]:
        trail = self._trail(views, odometry, level=stance is not None)
        particles = Particles(self._map.field, trail, _MOST_POSES)
        search = GlobalSearch(self._map, self._parameters, trail, particles)
        joined = None if stance else join_views(views, odometry, self._map.ndt.cell_size)
        completed(search.run(stance, _MOST_POSES, _MOST_POSES, joined))
        if stance and search.floor_in_view() is None and rejection(particles, trail) == NOT_IN_MAP:
            completed(search.by_descriptors(stance, _MOST_POSES))  # a level base may be up high
        if not stance and rejection(particles, trail) in (AMBIGUOUS, AMBIGUOUS_ELSEWHERE):
            search.around_the_leaders()
        if len(trail.pieces) > 1 and not rejection(particles, trail):
            particles.straighten()
            completed(search.run(stance, _MOST_POSES, _MOST_POSES, joined))
        return particles, trail

    def _trail(self, views: list[NdtMap], odometry: list[Array], level: bool) -> Trail:
        """Of views that are spread evenly over those given, and end with the last."""
        trail, noise = Trail(self._map.ndt.cell_size, level), self._parameters.range_noise
        kind = "omnidirectional" if level else "6dof"
        model, count = WheelModel(MotionParameters(robot_model_type=kind)), len(views)
        rows = np.linspace(count - 1, 0, min(count, MOST_PIECES)).round().astype(int)[::-1]
        for before, row in zip([rows[0], *rows], rows, strict=False):
            view, motion = views[row], between(odometry[before], odometry[row])
            if row != before and scene_changed(views[before], view, motion, level):
                trail.clear()
            view = trail.without_movers(view, motion)
            trail.add(
                view, probe_of(view, noise).completed(view, noise), motion, model.covariance(motion)
            )
        return trail

    def _by_inlier_ratio(self, view: NdtMap, mount: Array) -> Fix:
        """The paper's rule: the best fragment's ratio is at least α, and β times any rival's."""
        p, ndt = self._parameters, self._map.ndt
        fits = [(align(view, ndt, T), ratio) for T, ratio in self._inlier_ratios.of(view)]
        if not fits:
            return _no_fix(NOT_IN_MAP)
        apart = distinct(
            np.array([fit.T for fit, _ in fits]), SAME_PLACE[0] * ndt.cell_size, SAME_PLACE[1]
        )
        (best, ratio), *others = (fit for fit, kept in zip(fits, apart, strict=True) if kept)
        reason = (
            NOT_IN_MAP
            if ratio < p.alpha
            else AMBIGUOUS
            if others and ratio < p.beta * others[0][1]
            else ""
        )
        covariance = _covariance_at(mount, best.T, best.uncertainty.covariance)
        runners_up = tuple((other.T @ mount, score) for other, score in others)
        return Fix(not reason, best.T @ mount, reason, ratio, covariance, runners_up)


def _about_the_view(view: NdtMap) -> Array:
    """A mount that brings a cloud which is not in its sensor's frame to the origin."""
    mount = np.eye(4)
    if view.viewpoint is not None:
        mount[:3, 3] = -view.viewpoint
    elif len(view):
        mount[:3, 3] = -view.cells.means.mean(axis=0)
    return mount


def _covariance_at(mount: Array, T_map_base: Array, covariance: Array) -> Array:
    lever = lever_jacobian(tuple(T_map_base[:3, :3] @ mount[:3, 3]))
    return lever @ covariance @ lever.T


def _no_fix(reason: str) -> Fix:
    return Fix(False, np.eye(4), reason, 0.0, UNKNOWN_VARIANCE * np.eye(6), ())
