"""Runs a person's actions in order, with their slow parts off the main thread, so that the canvas never freezes.

An action is a function, or a generator that yields functions of a `Job`. Each of those runs on a worker thread, and
its result or its exception comes back at the `yield`. All between the yields runs on the main thread, and only that
may touch layers and widgets.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Callable, Optional, TypeVar

from qgis.core import QgsCsException
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ...algorithms.errors import Cancelled, TerraRoofError
from ...algorithms.execution.job import Job, Listener
from ...algorithms.execution.settings import Settings

_Result = TypeVar("_Result")
Steps = Generator[Callable[[Job], Any], Any, _Result]
Action = Callable[[], Optional[Steps[None]]]

POLL = 5  # milliseconds between looks at the worker
THREADS = 3  # one works; the others take over while work that was stopped runs out


class _Progress(Listener):
    def __init__(self) -> None:
        self.fraction = 0.0
        self.is_stopped = False

    def progress(self, fraction: float) -> None:
        self.fraction = fraction

    def cancelled(self) -> bool:
        return self.is_stopped


def _with_job(work: Callable[[Job], Any], listener: Listener) -> Any:
    with Job(listener, Settings(processes=False)) as job:
        return work(job)


class ActionRunner(QObject):
    """Actions that come while one is at work wait their turn, so that no key or click is lost."""

    busy_changed = pyqtSignal(bool)
    failed = pyqtSignal(str)  # with a sentence for the person; a bug is raised instead

    def __init__(self) -> None:
        super().__init__()
        self._waiting: deque[Action] = deque()
        self._steps: Steps[None] | None = None
        self._future: Future | None = None
        self._listener = _Progress()
        self._is_busy = False
        self._threads = ThreadPoolExecutor(THREADS, "terraroof-dock")
        self._timer = QTimer(self)
        self._timer.setInterval(POLL)
        self._timer.timeout.connect(self._poll)

    @property
    def is_busy(self) -> bool:
        """Whether an action is unfinished."""
        return self._is_busy

    @property
    def fraction(self) -> float:
        """How much of the work in hand is done; 0 if it does not tell."""
        return self._listener.fraction

    def run(self, action: Action) -> None:
        """Start an action now, or after those before it."""
        self._waiting.append(action)
        if not self._is_busy:
            self._is_busy = True
            self._advance(None)

    def stop(self) -> None:
        """Drop the action that is at work and those that wait. What they have done already stays."""
        self._waiting.clear()
        if self._future is not None:
            self._listener.is_stopped = True
            stopped: Future = Future()
            stopped.set_exception(Cancelled())
            self._advance(stopped)

    def close(self) -> None:
        """Stop, and let the threads go."""
        self.stop()
        self._threads.shutdown(wait=False)

    def _poll(self) -> None:
        if self._future is not None and self._future.done():
            self._advance(self._future)

    def _advance(self, finished: Future | None) -> None:
        """Go on until some work has to be waited for, or nothing is left."""
        self._future = None
        try:
            while self._future is None and (self._steps is not None or self._waiting):
                self._step(finished)
                finished = None
        finally:
            self._is_busy = self._future is not None
            if self._is_busy:
                self._timer.start()
            else:
                self._waiting.clear()  # only after a bug is anything left
                self._timer.stop()
            self.busy_changed.emit(self._is_busy)

    def _step(self, finished: Future | None) -> None:
        steps, self._steps = self._steps, None
        try:
            steps = steps or self._waiting.popleft()()
            if steps is None:
                return
            error = finished.exception() if finished else None
            work = steps.throw(error) if error else steps.send(finished.result() if finished else None)
        except (StopIteration, Cancelled):
            return
        except TerraRoofError as fault:
            self.failed.emit(str(fault))
        except QgsCsException:
            self.failed.emit("That place has no coordinates in the image's CRS. Zoom to the image.")
        else:
            self._steps = steps
            self._listener = _Progress()
            self._future = self._threads.submit(_with_job, work, self._listener)
