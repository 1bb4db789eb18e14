"""The signals that ask a program to save its work and stop."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Step = TypeVar("Step")


def stop_signals() -> list[signal.Signals]:
    """Under nohup, a closed terminal is no such request."""
    hangup = [] if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN else [signal.SIGHUP]
    return [signal.SIGINT, signal.SIGTERM, *hangup]


@contextmanager
def deferred_stop() -> Iterator[Callable[[Iterable[Any]], Iterator[Any]]]:
    """Gives a wrapper for a loop's steps, between which a stop signal raises KeyboardInterrupt.
    After the last step the work is left to finish. Only a second Ctrl-C does not wait."""
    received: list[int] = []

    def note(number: int, _: object) -> None:
        if received and number == signal.SIGINT:
            raise KeyboardInterrupt
        received.append(number)

    def between(steps: Iterable[Step]) -> Iterator[Step]:
        for step in steps:
            yield step
            if received:
                raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, note) for number in stop_signals() if is_main}
    try:
        yield between
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
