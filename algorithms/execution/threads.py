"""Tasks on threads: free to start, and parallel while numpy or GDAL holds the work."""

from __future__ import annotations

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Callable

from ..errors import Cancelled

_current = threading.local()


def checkpoint() -> None:
    """Call this in a task's long loops. A thread cannot be killed, so this is how a cancel reaches it."""
    stop = getattr(_current, "stop", None)
    if stop is not None and stop.is_set():
        raise Cancelled


class Threads:
    """A pool of threads whose tasks stop at their next `checkpoint` when it is closed."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.description = f"{count} thread{'s' * (count != 1)}"
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(count, "terraroof", lambda: setattr(_current, "stop", self._stop))

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future:
        """Start `function(task)`."""
        return self._pool.submit(function, task)

    def close(self) -> None:
        """Stop the tasks, and wait until they have."""
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)
