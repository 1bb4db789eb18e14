"""A second opinion on a pose that fits poorly: what a tracker that began just then would say.

The particles cannot give it. A robot that was carried has a trail that fits no place whole.
"""

from ndt_loc.alignment.probe import probe_of
from ndt_loc.alignment.with_prior import Belief
from ndt_loc.geometry.types import Array
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracking.belief import GlobalBelief
from ndt_loc.ndt.map import NdtMap
from ndt_loc.trust.likelihood import MODEL, tallies

_FITS_AGAIN = 0.4  # share of a piece's best possible likelihood
_MOST_PIECES = 8
# Nats by which another place must lead: if it is likelier than not, and if it has rivals.
_LEAD, _CRUSHING_LEAD = 20.0, 70.0


class FreshStart:
    def __init__(self, prepared: PreparedMap, parameters: TrackerParameters) -> None:
        self._map, self._parameters = prepared, parameters
        self._belief: GlobalBelief | None = None
        self._followed, self._is_judged = 0.0, True  # the followed pose's nats since the start

    def begin(self) -> None:
        """Unless it has."""
        if self._belief is None:
            self._belief, self._followed = GlobalBelief(self._map, self._parameters), 0.0

    def stop(self) -> None:
        self._belief = None

    def add(self, view: NdtMap, motion: Belief, pose: Array, nats: float) -> None:
        """A view that has become a piece of the trail. The followed `pose` got these `nats` for it,
        with people left out. They are left in here, as after a carry anything may pass for one."""
        if self._belief is None:
            return
        view, noise = (
            self._belief.trail.without_movers(view, motion.pose),
            self._parameters.range_noise,
        )
        if len(view.surfaces.means) == 0:
            self.stop()
            return
        self._belief.add(view, probe_of(view, noise).completed(view, noise), motion, None)
        pieces = self._belief.trail.pieces
        sums = tallies(pieces[-1].fine.weighing, self._map.field, pose[None])
        own = float(MODEL.log_likelihoods(sums, pieces[-1].share)[0] + MODEL.filled_in(sums)[0])
        self._followed, self._is_judged = self._followed + max(own, nats), False
        if own > _FITS_AGAIN * pieces[-1].best_possible or len(pieces) > _MOST_PIECES:
            self.stop()

    def overrules(self) -> GlobalBelief | None:
        """A short stretch of its search. Returns its belief, once that should be taken."""
        belief = self._belief
        if belief is None or self._is_judged or belief.search_briskly():
            return None
        self._is_judged, particles = True, belief.particles
        if not len(particles) or particles.likelihoods[0] < 0:
            self.stop()
            return None
        lead = particles.likelihoods[0] - self._followed
        if lead < _LEAD:
            return None
        if particles.odds().log_odds < 0 and lead < _CRUSHING_LEAD:
            return None
        self.stop()
        return belief
