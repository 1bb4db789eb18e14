"""The jobs of a node that failed when they were last tried."""

from collections.abc import Iterator
from contextlib import contextmanager

from diagnostic_msgs.msg import DiagnosticStatus

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class Health:
    """A failure stands until the same job succeeds. Any thread may use it."""

    def __init__(self) -> None:
        self._failures: dict[str, tuple[bytes, str]] = {}

    @contextmanager
    def watch(self, job: str, level: bytes = ERROR) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.fail(job, error, level)
            raise
        self.clear(job)

    def fail(self, job: str, error: Exception, level: bytes = ERROR) -> None:
        self._failures[job] = level, f"{job} failed: {error}"

    def clear(self, job: str) -> None:
        self._failures.pop(job, None)

    @property
    def worst(self) -> tuple[bytes, str]:
        return max(self._failures.copy().values(), default=(OK, ""))
