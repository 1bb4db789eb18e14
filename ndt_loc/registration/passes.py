"""What the methods that need no guess share: passes that look harder, until one convinces."""

from collections.abc import Iterable

from ndt_loc.alignment.evidence import Evidence
from ndt_loc.registration.request import Request
from ndt_loc.registration.result import RegistrationResult, failure, result_of
from ndt_loc.registration.search.candidates import rank_score
from ndt_loc.trust.verification import NO_MATCH

_CONVINCING = 0.99  # the confidence that ends a search early


def first_convincing(
    request: Request, passes: Iterable[tuple[str, list[Evidence]]]
) -> RegistrationResult:
    """Each pass gives its name, and the poses so far, best first."""
    verdict = None
    for number, (stage, ranked) in enumerate(passes, start=1):
        if not ranked:
            request.report(stage, number, 0.0, request.guess)
            continue
        request.report(
            stage, number, -rank_score(ranked[0]) if request.progress else 0.0, ranked[0].T
        )
        verdict = request.verify(ranked[0], ranked[1:])
        if verdict.confidence >= _CONVINCING:
            break
    return result_of(verdict) if verdict else failure(request.guess, NO_MATCH)
