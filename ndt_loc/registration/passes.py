"""What the methods that need no guess share: passes that look harder, until one convinces."""

from collections.abc import Iterable

from ndt_loc.registration.candidates import rank_score
from ndt_loc.registration.evidence import Evidence
from ndt_loc.registration.job import Job
from ndt_loc.registration.result import RegistrationResult, failure, result_of
from ndt_loc.registration.verification import NO_MATCH

_BEYOND_DOUBT = 0.99  # the confidence that ends a search early


def first_convincing(job: Job, passes: Iterable[tuple[str, list[Evidence]]]) -> RegistrationResult:
    """Each pass gives its name, and the poses so far, best first."""
    verdict = None
    for number, (stage, ranked) in enumerate(passes, start=1):
        if not ranked:
            job.report(stage, number, 0.0, job.guess)
            continue
        job.report(stage, number, -rank_score(ranked[0]) if job.progress else 0.0, ranked[0].T)
        verdict = job.verify(ranked[0], ranked[1:])
        if verdict.confidence >= _BEYOND_DOUBT:
            break
    return result_of(verdict) if verdict else failure(job.guess, NO_MATCH)
