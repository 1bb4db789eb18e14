"""A thread that does a node's slow work, so that its executor keeps answering."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from ndt_loc.errors import InputError

Job = Callable[[], Any]


class Worker:
    """Submitted jobs run in order. Of offered jobs only the newest few wait, and they run last."""

    def __init__(
        self, on_error: Callable[[Exception], None], capacity: int = 16, backlog: int = 1
    ) -> None:
        self.dropped = 0
        self._on_error, self._capacity = on_error, capacity
        self._queue: deque[tuple[Job, Future[Any] | None]] = deque()
        self._newest: deque[Job] = deque(maxlen=backlog)
        self._wake = threading.Condition()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def offer(self, job: Job) -> None:
        with self._wake:
            self.dropped += len(self._newest) == self._newest.maxlen
            self._newest.append(job)
            self._wake.notify()

    def submit(self, job: Job) -> "Future[Any]":
        """The job's result or error goes to the future."""
        future: Future[Any] = Future()
        if not self._enqueue(job, future):
            future.set_exception(InputError("the node is busy or stopping; try again"))
        return future

    def post(self, job: Job) -> None:
        """Like `submit`, for a job that nobody waits for. One that waits already is not added."""
        if not self._enqueue(job, None) and not self._stopping:
            self._on_error(InputError("a request was dropped, because too many are waiting"))

    def stop(self) -> None:
        """Returns when the submitted jobs are done."""
        with self._wake:
            self._stopping = True
            self._wake.notify()
        self._thread.join()
        self._newest.clear()

    def _enqueue(self, job: Job, future: "Future[Any] | None") -> bool:
        with self._wake:
            self._queue = deque(
                entry for entry in self._queue if not (entry[1] and entry[1].cancelled())
            )
            # Each kind has the capacity to itself, so callers never crowd out the node's own jobs.
            alike = [other for other, waiter in self._queue if (waiter is None) == (future is None)]
            if future is None and job in alike:
                return True
            if self._stopping or len(alike) >= self._capacity:
                return False
            self._queue.append((job, future))
            self._wake.notify()
            return True

    def _run(self) -> None:
        while True:
            with self._wake:
                self._wake.wait_for(lambda: self._queue or self._newest or self._stopping)
                if self._queue:
                    job, future = self._queue.popleft()
                elif self._newest and not self._stopping:
                    job, future = self._newest.popleft(), None
                else:
                    return
            if future and not future.set_running_or_notify_cancel():
                continue
            try:
                result = job()
                if future:
                    future.set_result(result)
            except Exception as error:  # one bad frame or request must not end the node
                (future.set_exception if future else self._on_error)(error)
