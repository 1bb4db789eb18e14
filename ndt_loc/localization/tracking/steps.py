"""The tracker's steps from view to view: by the map, or else by a recent view."""

from functools import cached_property

import numpy as np

from ndt_loc.alignment.evidence import Evidence
from ndt_loc.alignment.field import Field, field_of
from ndt_loc.alignment.probe import Probe, probe_of
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.transforms import inverse, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.localization.filter.changes import scene_changed, without_movers, without_narrow_things
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.motion.cell_reference import CellReference
from ndt_loc.motion.follower import Follower
from ndt_loc.motion.reference import Sighting
from ndt_loc.ndt.frame import Observation
from ndt_loc.ndt.map import NdtMap

_MOST_TRAVEL, _MOST_TURN = 0.3, 0.2  # m and rad, within which a later view shares most of an anchor
_MOST_AGE = 1.0  # seconds
_USUAL_CONFLICT, _LEAST_EXPLAINED = 0.025, 0.4  # shares of a view, against its anchor
_COVERED = 0.2  # share of a view; with less of it left, an anchor can refute nothing
_SLIP_REMEMBERED = 50  # views
_LIFT_RADIUS = 0.6  # m
_IDENTITY = np.eye(4)


class _Anchor:
    def __init__(self, view: NdtMap, observation: Observation) -> None:
        self.view, self.sensor, self.stamp = view, observation.sensor, observation.stamp

    @cached_property
    def field(self) -> Field:
        return field_of(self.view)


class Steps:
    """Views are in the base's frame, through the mount as it was then known."""

    def __init__(self, parameters: TrackerParameters, rng: np.random.Generator) -> None:
        self.follower, self._rng = Follower(parameters), rng
        self._upright, self._range_noise = parameters.planar, parameters.range_noise
        self._anchor: _Anchor | None = None
        self._since_slip = _SLIP_REMEMBERED
        self._is_refuted = False  # whether each reference that should have known the view did not

    def take(
        self,
        observation: Observation,
        mount: Array,
        view: NdtMap,
        probe: Probe,
        field: Field | None,
    ) -> Sighting | None:
        """`field` is the map's, if the follower's pose is in it."""
        is_covered = False  # by one narrow thing, such as a door from close by

        def earlier_view(is_alone: bool) -> CellReference | None:
            nonlocal is_covered
            anchor = self._anchor
            if anchor is None or anchor.sensor != observation.sensor:
                return None
            still = without_movers(view, [(anchor.view, self._from_anchor())], self._upright)
            if is_alone:
                before, still = still, without_narrow_things(still, self._upright)
                is_covered = len(still.surfaces.means) < _COVERED * len(before.surfaces.means)
            own = probe if still is view else probe_of(still, self._range_noise)
            return CellReference(own, anchor.field, self._rng, is_anchor=True)

        in_map = field and CellReference(probe, field, self._rng)
        sighting, is_witnessed = self.follower.follow(
            observation.sensor, observation.T_base_sensor, inverse(mount), in_map, earlier_view
        )
        self._is_refuted = sighting is not None and not is_witnessed and not is_covered
        self._since_slip = 0 if self.follower.fault else self._since_slip + 1
        return sighting

    def take_blindly(self, latest: Observation) -> None:
        stated = latest.T_base_sensor
        T_sensor_view = inverse(self.follower.mount(latest.sensor, stated))
        self.follower.follow(latest.sensor, stated, T_sensor_view, None, is_blind=True)

    def conclude(self, observation: Observation, view: NdtMap) -> None:
        """The view becomes the anchor, unless the last one will do for the views to come."""
        anchor = self._anchor
        if anchor and not self._is_refuted and abs(observation.stamp - anchor.stamp) <= _MOST_AGE:
            travel, turn = pose_distance(_IDENTITY, self._from_anchor())
            if observation.sensor != anchor.sensor or (travel < _MOST_TRAVEL and turn < _MOST_TURN):
                return
        self._anchor = _Anchor(view, observation)
        self.follower.anchor()

    def place(self, view: Belief, is_found: bool) -> None:
        (self.follower.relocate if is_found else self.follower.place)(view)
        self._anchor = None

    def is_broken(self, view: NdtMap) -> bool:
        """Whether the latest view does not follow from those before, as after a carry."""
        if self._anchor is None:
            return False
        return self._is_refuted or scene_changed(
            self._anchor.view, view, self._from_anchor(), self._upright
        )

    def may_be_broken(self, view: NdtMap) -> bool:
        """Whether anything speaks for that. If not, a poor fit is the building's doing."""
        if self._anchor is None or not self.is_smooth:
            return True
        fit = Evidence(view, self._anchor.view, self._from_anchor())
        return fit.conflict > _USUAL_CONFLICT or fit.explained < _LEAST_EXPLAINED

    @property
    def is_smooth(self) -> bool:
        """Whether wheels and views have agreed for a good while."""
        return not self._is_refuted and self._since_slip >= _SLIP_REMEMBERED

    @property
    def has_stood(self) -> bool:
        """Since the last view before the latest, so that it may have been in a lift."""
        return bool(self._anchor and np.linalg.norm(self._from_anchor()[:3, 3]) < _LIFT_RADIUS)

    def _from_anchor(self) -> Array:
        return self.follower.view_pose(from_anchor=True)
