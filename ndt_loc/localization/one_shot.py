"""Finding the sensor in a map from a single view."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import checked_pose, lever_jacobian
from ndt_loc.geometry.types import Array
from ndt_loc.localization import acceptance
from ndt_loc.localization.acceptance import Candidate, Scorer
from ndt_loc.localization.global_search import Stance, pairings, search_map
from ndt_loc.localization.parameters import OneShotParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.turn import join_views
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.views import ViewParameters, view_of_cloud
from ndt_loc.registration.uncertainty import UNKNOWN_VARIANCE


@dataclass(frozen=True, eq=False)
class Fix:
    """Without `success`, the pose is only a best guess, and `reason` says why. A reason begins with
    "ambiguous", "too little structure" or "not in this map"."""

    success: bool
    T_map_sensor: Array
    reason: str
    score: float  # from 0 to 1: how much of what is distinctive in the view the map explains
    covariance: Array  # 6x6, as in RegistrationResult
    runners_up: tuple[tuple[Array, float], ...]  # other poses with their scores, best first


class OneShotLocalizer:
    """Prepares the map once, for any number of queries. `parameters`: see docs/parameters.md."""

    def __init__(self, ndt_map: NdtMap, preset: str = "rgbd", **parameters: Any) -> None:
        if not isinstance(ndt_map, NdtMap):
            raise InputError("the map must be an NdtMap: use NdtMap.load or NdtMap.from_points")
        self._parameters = OneShotParameters.create(preset, **parameters)
        self._views = ViewParameters.create(preset, cell_size=ndt_map.cell_size)
        self._map = PreparedMap(ndt_map).prepare(searchable=True)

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
        view = self._view(points)
        if T_base_sensor is None:
            if base_height is not None:
                raise InputError("base_height needs T_base_sensor, to know which way is up")
            return self._fix(view, np.eye(4), None)
        if base_height is not None and not math.isfinite(base_height):
            raise InputError(f"base_height must be finite, not {base_height}")
        mount = checked_pose(T_base_sensor, "T_base_sensor")
        return self._fix(view.transform(mount), mount, Stance(base_height))

    def localize_turn(
        self,
        views: Sequence[Array | NdtMap],
        odometry: Sequence[Array],
        *,
        T_base_sensor: Array | None = None,
        base_height: float | None = None,
    ) -> Fix:
        """The pose at the last view of a turn in place. `odometry` is each one's T_odom_sensor."""
        if not len(views) == len(odometry) > 0:
            raise InputError(f"{len(views)} views and {len(odometry)} poses: give one pose a view")
        poses = [checked_pose(T, "an odometry pose") for T in odometry]
        joined = join_views(list(map(self._view, views)), poses, self._map.ndt.cell_size)
        return self.localize(joined, T_base_sensor=T_base_sensor, base_height=base_height)

    def _view(self, points: Array | NdtMap) -> NdtMap:
        return points if isinstance(points, NdtMap) else view_of_cloud(points, self._views)

    def _fix(self, view: NdtMap, mount: Array, stance: Stance | None) -> Fix:
        scorer = Scorer(view, self._map.ndt)
        if self._parameters.paper and scorer.has_structure:
            ranked, reason = self._by_inlier_ratio(scorer)
        else:
            ranked, reason = search_map(scorer, self._map, self._parameters, stance)
        if not ranked:
            return Fix(False, np.eye(4), reason, 0.0, UNKNOWN_VARIANCE * np.eye(6), ())
        (score, evidence), *others = ranked
        lever = lever_jacobian(tuple(evidence.T[:3, :3] @ mount[:3, 3]))
        covariance = lever @ evidence.uncertainty.covariance @ lever.T
        runners_up = tuple((other.evidence.T @ mount, other.score) for other in others)
        return Fix(not reason, evidence.T @ mount, reason, score, covariance, runners_up)

    def _by_inlier_ratio(self, scorer: Scorer) -> tuple[list[Candidate], str]:
        """The paper's rule: the best fragment's ratio is at least α, and β times any rival's."""
        p, ranked = self._parameters, list[Candidate]()
        for _, poses, ratio in pairings(scorer.coarse, self._map, p):
            if len(poses):
                evidence = scorer.candidate(poses[0]).evidence
                if not any(scorer.same(evidence.T, other.evidence.T) for other in ranked):
                    ranked.append(Candidate(ratio, evidence))
        if not ranked or ranked[0].score < p.alpha:
            return ranked, acceptance.NOT_IN_MAP
        leads = len(ranked) == 1 or ranked[0].score >= p.beta * ranked[1].score
        return ranked, "" if leads else acceptance.AMBIGUOUS
