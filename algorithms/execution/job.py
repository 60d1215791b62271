"""A job: the one object through which a method reports, is cancelled, and has its tasks run."""

from __future__ import annotations

import copy
import logging
import shutil
import time
import weakref
from collections import deque
from collections.abc import Iterable, Iterator, Sized
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable, Protocol, TypeVar

from ..errors import Cancelled, ResourceError
from .bugs import collecting_bugs
from .cluster import Cluster
from .kernels import kernel_kind
from .processes import Processes
from .settings import WHERE, Settings
from .threads import Threads

if TYPE_CHECKING:
    from .journal import Journal

Task = TypeVar("Task")
Result = TypeVar("Result")

WORTH_PROCESSES = 2.0  # CPU seconds; less than this is done before workers have started
LONG_RUN = 20.0  # CPU seconds; from here on a run says how long it will take, and can be resumed
POLL = 0.05  # seconds between looks at the cancel button
_SHORTEST_FORECAST = 5  # seconds, and the step to which short forecasts are rounded
_MOST_IN_A_UNIT = 90  # seconds or minutes, from which a forecast is given in the next unit
_TASKS_AHEAD = 2  # for each worker, so that none waits for its next
_PACE_SHARE = 10  # the forecast is reviewed after one in so many tasks


class Listener:
    """Hears how a job goes. This one writes to the `terraroof` logger; subclass it to show progress or cancel."""

    def info(self, message: str) -> None:
        """A line for the log."""
        logging.getLogger("terraroof").info(message)

    def warn(self, message: str) -> None:
        """Something that the user must know before trusting the result."""
        logging.getLogger("terraroof").warning(message)

    def progress(self, fraction: float) -> None:
        """How much is done, from 0 to 1."""
        pass

    def cancelled(self) -> bool:
        """Whether the user has asked to stop."""
        return False


class Executor(Protocol):
    """What runs tasks, `count` at a time: threads, worker processes or a cluster."""

    count: int
    description: str

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future:
        """Start `function(task)`."""

    def close(self) -> None:
        """Stop every task, and free the workers."""


def _close_all(executors: dict[str, Any]) -> None:
    while executors:
        executor = executors.popitem()[1]
        if executor is not None:
            executor.close()


def _duration(seconds: float) -> str:
    if seconds < _MOST_IN_A_UNIT:
        steps = max(1, round(seconds / _SHORTEST_FORECAST))
        return f"{steps * _SHORTEST_FORECAST} seconds"
    minutes = seconds / 60
    return f"{minutes:.0f} minutes" if minutes < _MOST_IN_A_UNIT else f"{minutes / 60:.1f} hours"


class Job:
    """Use it in a `with` block, so that its workers end with it."""

    def __init__(self, listener: Listener | None = None, settings: Settings | None = None) -> None:
        self.listener = listener or Listener()
        self.settings = settings or Settings()
        self._start, self._span = 0.0, 1.0
        self._whole: Job | None = None
        self._executors: dict[str, Any] = {}
        self._announced: set[str] = set()
        self._journals: list[Journal] | None = None  # within a `with` block, kept until the whole job succeeds
        weakref.finalize(self, _close_all, self._executors)

    def __enter__(self) -> Job:
        self._journals = []
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        _close_all(self._executors)
        if not failure:
            for journal in self._journals or []:
                journal.discard()

    def info(self, message: str) -> None:
        """Log a line."""
        self.listener.info(message)

    def warn(self, message: str) -> None:
        """Log something that the user must know before trusting the result."""
        self.listener.warn(message)

    def check(self) -> None:
        """Raise Cancelled if the user has asked to stop."""
        if self.listener.cancelled():
            raise Cancelled

    def checking(self, items: Iterable[Task]) -> Iterator[Task]:
        """The items, with a look at the cancel button before each."""
        for item in items:
            self.check()
            yield item

    def progress(self, fraction: float) -> None:
        """Report how much of this job, or this part of it, is done, and stop if it was cancelled."""
        self.listener.progress(self._start + self._span * fraction)
        self.check()

    def part(self, start: float, end: float) -> Job:
        """The same job, with its progress from 0 to 1 mapped onto a span of this one's."""
        part = copy.copy(self)
        part._whole = self  # keeps the workers alive as long as any part is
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

    def require_memory(self, each: float, remedy: str = "") -> None:
        """Refuse at once a job whose workers, each using about `each` bytes, would pass the memory budget."""
        count, budget = self.settings.worker_count, self.settings.memory_mb
        fitting = int(budget * 2**20 // each)
        if self.settings.scheduler or fitting >= count:
            return
        if fitting and not self.settings.workers:
            self.info(f"{fitting} of {count} cores are used, to stay within the memory budget of {budget:,} MB.")
            self.settings = replace(self.settings, workers=fitting)
            return
        advice = "the budget or lower the number of workers" if fitting else "the budget"
        raise ResourceError(
            f"This run needs about {each / 2**20:,.0f} MB for each of its {count} workers, and the memory budget is "
            f"{budget:,} MB. {remedy + ', or raise' if remedy else 'Raise'} {advice} in {WHERE}."
        )

    def prepare(self, seconds: float, warm_up: Callable[[None], object] | None = None) -> None:
        """Start the workers in the background, if work of about this many CPU seconds is to come."""
        if self.settings.scheduler:
            if seconds and "cluster" not in self._executors:
                self._executors["cluster"] = Cluster(self.settings.scheduler)
        elif self.settings.processes and seconds >= WORTH_PROCESSES and "processes" not in self._executors:
            self._executors["processes"] = Processes(self.settings.worker_count, warm_up)

    def report_kernels(self, seconds: float) -> None:
        """Log whether work of about this many CPU seconds will run as numpy or as numba."""
        kind = self._result(self._executor(seconds).submit(kernel_kind, None))
        self.info(f"The {kind} kernels are used.")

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
        long = seconds >= LONG_RUN
        if long:
            self.info(f"{total:,} tasks: expect about {_duration(seconds / min(executor.count, total or 1))}.")
        name = getattr(function, "func", function).__qualname__
        journal = self._journal((name, total, resume)) if long and resume is not None else None
        review = max(total // _PACE_SHARE, _TASKS_AHEAD * executor.count) if long and not journal else 0
        start = time.monotonic()
        for done, result in enumerate(self._results(executor, function, tasks, journal), 1):
            yield result
            self.progress(done / max(total, done))
            if done == review and done < total:
                remaining = (time.monotonic() - start) * (total / done - 1)
                self.info(f"At this pace, about {_duration(remaining)} remain.")
        if journal is not None and self._journals is None:
            journal.discard()

    def _results(
        self, executor: Executor, function: Any, tasks: Iterable[Any], journal: Journal | None
    ) -> Iterator[Any]:
        pending: deque[tuple[int, Future | list[Any]]] = deque()
        waiting = enumerate(tasks)
        try:
            while True:
                for index, task in waiting:
                    known = journal.recall(index) if journal is not None else []
                    pending.append((index, known or executor.submit(partial(collecting_bugs, function), task)))
                    if len(pending) > _TASKS_AHEAD * executor.count:
                        break
                if not pending:
                    return
                index, outcome = pending[0]
                if isinstance(outcome, list):  # recalled from the journal
                    (result,) = outcome
                else:
                    result, bugs = self._result(outcome)
                    self._log_bugs(bugs)
                    if journal is not None and not bugs:
                        journal.keep(index, result)
                pending.popleft()
                yield result
        finally:
            if pending:  # stopped early: nothing may go on working, or writing, behind the caller's back
                _close_all(self._executors)

    def _log_bugs(self, reports: list[str]) -> None:
        """Each traceback once, however many buildings meet it."""
        for report in reports:
            frames = "".join(line for line in report.splitlines() if line.startswith("  File "))
            if frames not in self._announced:
                self._announced.add(frames)
                self.warn(report)

    def _journal(self, recipe: object) -> Journal:
        from .journal import Journal  # needs numpy, which the plugin must load without

        journal = Journal(recipe)
        if len(journal):
            self.info(f"Resuming: {len(journal):,} tasks were finished by an earlier run.")
        if self._journals is not None:
            self._journals.append(journal)
        return journal

    def _result(self, future: Future) -> Any:
        while not wait([future], POLL).done:
            self.check()
        return future.result()

    def _executor(self, seconds: float) -> Executor:
        executor = self._choose(seconds)
        if seconds and executor.description not in self._announced:
            self._announced.add(executor.description)
            self.info(f"Running on {executor.description}.")
        return executor

    def _choose(self, seconds: float) -> Executor:
        executors = self._executors
        self.prepare(seconds)
        if seconds and self.settings.scheduler:
            self._result(executors["cluster"].started)
            return executors["cluster"]
        if seconds and executors.get("processes"):
            try:
                self._result(executors["processes"].started)
                return executors["processes"]
            except ResourceError as error:
                self.warn(f"Worker processes could not start ({error}). Threads do the work, more slowly.")
                executors["processes"].close()
                executors["processes"] = None
        if "threads" not in executors:
            executors["threads"] = Threads(self.settings.worker_count)
        return executors["threads"]
