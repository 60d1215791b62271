"""A job: the one object through which a method reports, is cancelled, and has its tasks run."""

from __future__ import annotations

import copy
import logging
import weakref
from collections import deque
from collections.abc import Iterable, Iterator, Sized
from concurrent.futures import Future, wait
from typing import Any, Callable, Protocol, TypeVar

from ..errors import Cancelled, ResourceError
from .processes import Processes
from .settings import Settings
from .threads import Threads

Task = TypeVar("Task")
Result = TypeVar("Result")

WORTH_PROCESSES = 2.0  # seconds of work; less than this is done before workers have started
POLL = 0.05  # seconds between looks at the cancel button


class Listener:
    """Hears how a job goes. This one writes to the `terraroof` logger; subclass it to show progress or cancel."""

    def info(self, message: str) -> None:
        logging.getLogger("terraroof").info(message)

    def warn(self, message: str) -> None:
        logging.getLogger("terraroof").warning(message)

    def progress(self, fraction: float) -> None:
        pass

    def cancelled(self) -> bool:
        return False


class Executor(Protocol):
    count: int
    description: str

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future: ...

    def close(self) -> None: ...


def _close_all(executors: dict[str, Any]) -> None:
    while executors:
        executor = executors.popitem()[1]
        if executor is not None:
            executor.close()


class Job:
    """Use it in a `with` block, so that its workers end with it."""

    def __init__(self, listener: Listener | None = None, settings: Settings | None = None) -> None:
        self.listener = listener or Listener()
        self.settings = settings or Settings()
        self._start, self._span = 0.0, 1.0
        self._root: Job | None = None
        self._executors: dict[str, Any] = {}
        self._said: set[str] = set()
        weakref.finalize(self, _close_all, self._executors)

    def __enter__(self) -> Job:
        return self

    def __exit__(self, *_: object) -> None:
        _close_all(self._executors)

    def info(self, message: str) -> None:
        self.listener.info(message)

    def warn(self, message: str) -> None:
        self.listener.warn(message)

    def check(self) -> None:
        if self.listener.cancelled():
            raise Cancelled

    def progress(self, fraction: float) -> None:
        """Report how much of this job, or this part of it, is done, and stop if it was cancelled."""
        self.listener.progress(self._start + self._span * fraction)
        self.check()

    def part(self, start: float, end: float) -> Job:
        """The same job, with its progress from 0 to 1 mapped onto a stretch of this one's."""
        part = copy.copy(self)
        part._root = self  # keeps the workers alive as long as any part is
        part._start, part._span = self._start + self._span * start, self._span * (end - start)
        return part

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        *,
        seconds: float = 0.0,
        count: int | None = None,
        resume: object = None,
    ) -> Iterator[Result]:
        """Run `function` on every task in parallel, and yield the results in the tasks' order.

        `function` is a module's function, or a `functools.partial` of one; tasks and results are picklable. Tasks
        are drawn only a little ahead, so a generator (whose length is `count`) keeps memory flat. `seconds` is a
        rough guess at all the tasks' CPU time: it decides between threads and workers. `resume` describes all that
        the results depend on, with `Path`s for the input files; given that, a long run picks up where it stopped.
        """
        total = len(tasks) if isinstance(tasks, Sized) else count or 0
        executor = self._executor(seconds)
        pending: deque[Future] = deque()
        waiting, done = iter(tasks), 0
        try:
            while True:
                for task in waiting:
                    pending.append(executor.submit(function, task))
                    if len(pending) > 2 * executor.count:
                        break
                if not pending:
                    return
                yield self._result(pending.popleft())
                done += 1
                self.progress(done / max(total, done))
        except BaseException:
            _close_all(self._executors)
            raise

    def _result(self, future: Future) -> Any:
        while not wait([future], POLL).done:
            self.check()
        return future.result()

    def _executor(self, seconds: float) -> Executor:
        executors, count = self._executors, self.settings.worker_count
        if self.settings.processes and seconds >= WORTH_PROCESSES and "processes" not in executors:
            executors["processes"] = Processes(count)
        if executors.get("processes"):
            try:
                self._result(executors["processes"].started)
                return executors["processes"]
            except ResourceError as error:
                self.warn(f"Worker processes could not start ({error}). Threads do the work, more slowly.")
                executors["processes"].close()
                executors["processes"] = None
        if "threads" not in executors:
            executors["threads"] = Threads(count)
        return executors["threads"]
