"""How far the tracker's best pose can be trusted, from the way its recent views have fitted.

Furniture that was moved comes into view bit by bit, and odometry then has the last word. A robot
that is carried off sees everything change at once.
"""

from enum import Enum

from ndt_loc.localization.correction import Correction, Verdict

SUDDEN_LOSS = 0.15  # of fit, from one view to the next, that makes a pose suspect
_SHOCK = 0.25  # ... and that withholds it
_REFUTED, _POOR, _GOOD = -0.2, 0.65, 0.75  # qualities
_STRIKES_TO_LOSE, _SECONDS_TO_DISOWN = 3, 2.0  # of contradiction


class State(Enum):
    INITIALIZING = "initializing"
    TRACKING = "tracking"
    DEGRADED = "degraded"
    LOST = "lost"


class Confidence:
    """`confirmed` means that the pose descends from one that was given, or found beyond doubt."""

    def __init__(self, confirmed: bool, suspect: bool = True) -> None:
        self.confirmed, self.strikes = confirmed, 0
        self._suspect, self._shaken = suspect, False
        self._verdict, self._quality, self._soundness = Verdict.FITS, 1.0, 0.0
        self._first_strike = 0.0

    @property
    def is_lost(self) -> bool:
        refuted = self.strikes > 0 and self._quality < _REFUTED
        return not self.confirmed or refuted or self._shaken or self.strikes >= _STRIKES_TO_LOSE

    @property
    def trouble(self) -> str:
        """What is wrong with the last view's fit, if anything."""
        poor = self._suspect and self._quality < _POOR
        return self._verdict.value or ("the view fits poorly" if poor else "")

    @property
    def wants_search(self) -> bool:
        return bool(self.trouble) and self._verdict is not Verdict.EMPTY

    def suspect(self) -> None:
        """Odometry no longer vouches for the pose, so a view has to."""
        self._suspect = True

    def note(self, correction: Correction, stamp: float, may_disown: bool) -> None:
        verdict, evidence, self._quality, _ = correction
        self._verdict = verdict
        if verdict in (Verdict.FITS, Verdict.CONTRADICTS):
            # Unlike quality, this does not fall when the view turns to where nothing is mapped.
            before, self._soundness = self._soundness, evidence.fitness - evidence.conflict
            loss = before - self._soundness
            self._suspect = loss > SUDDEN_LOSS or (self._suspect and self._quality < _GOOD)
            self._shaken = (self._shaken or loss > _SHOCK) and self._soundness < _POOR
        if verdict is Verdict.FITS:
            self.strikes = 0
        elif verdict in (Verdict.CONTRADICTS, Verdict.JUMPS):
            self._first_strike = self._first_strike if self.strikes else stamp
            self.strikes += 1
            lasting = abs(stamp - self._first_strike) >= _SECONDS_TO_DISOWN
            if may_disown and lasting and self.strikes >= _STRIKES_TO_LOSE:
                self.confirmed = False
