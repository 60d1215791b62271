"""A job: the one object through which a method reports, is cancelled, and has its tasks run."""

from __future__ import annotations

import copy
import logging
import shutil
import weakref
from collections import deque
from collections.abc import Iterable, Iterator, Sized
from concurrent.futures import Future, wait
from dataclasses import replace
from pathlib import Path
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

    def require_disk(self, path: Path, size: float, remedy: str) -> None:
        """Refuse at once a job whose files, of about `size` bytes, would not fit beside `path`."""
        free = shutil.disk_usage(path.parent).free
        if size > free:
            raise ResourceError(
                f"This run needs about {size / 2**20:,.0f} MB of disk for {path.name}, and {free / 2**20:,.0f} MB are "
                f"free. {remedy}, or put the output on another disk."
            )

    def require_memory(self, each: float, remedy: str) -> None:
        """Refuse at once a job whose workers, each using about `each` bytes, would pass the memory budget."""
        count, budget = self.settings.worker_count, self.settings.memory_mb
        fitting = int(budget * 2**20 // each)
        if self.settings.scheduler or fitting >= count:
            return
        if fitting and not self.settings.workers:
            self.info(f"{fitting} of {count} cores are used, to stay within the memory budget of {budget:,} MB.")
            self.settings = replace(self.settings, workers=fitting)
            return
        raise ResourceError(
            f"This run needs about {each / 2**20:,.0f} MB for each of its {count} workers, and the memory budget is "
            f"{budget:,} MB. {remedy + ', or raise' if remedy else 'Raise'} the budget or lower the number of workers in "
            "Settings > Options > Processing > Providers > TerraRoof."
        )

    def prepare(self, seconds: float) -> None:
        """Start the workers in the background, if work of about this many CPU seconds is to come."""
        if self.settings.processes and seconds >= WORTH_PROCESSES and "processes" not in self._executors:
            self._executors["processes"] = Processes(self.settings.worker_count)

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
        self.prepare(seconds)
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
