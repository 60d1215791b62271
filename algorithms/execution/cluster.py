"""Tasks on a dask.distributed cluster, whose workers read the inputs from shared storage."""

from __future__ import annotations

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from typing import Any, Callable

from .. import packages
from ..errors import ResourceError, TerraRoofError
from .kernels import allow_numba
from .settings import WHERE

CONNECT_SECONDS = 4
DESERTED_SECONDS = 20.0  # with no worker; a nanny restarts one that died in far less
WATCH_SECONDS = 1.0  # between counts of the workers


def _run(function: Callable[[Any], Any], task: Any) -> Any:
    allow_numba()
    return function(task)


class Cluster:
    """Dask runs a task again if its worker dies. With none left it would wait for ever, so that is watched for."""

    def __init__(self, address: str) -> None:
        packages.require("distributed")
        self.count, self.description = 1, f"the Dask cluster at {address}"
        self._address = address
        self._client: Any = None
        self._closed = threading.Event()
        self._lock = threading.Lock()
        self._pending: set[Future] = set()
        self._failure: ResourceError | None = None
        starter = ThreadPoolExecutor(1, "terraroof")
        self.started: Future = starter.submit(self._connect)
        starter.shutdown(wait=False)

    def _connect(self) -> None:
        from distributed import Client

        try:
            self._client = Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False)
            self._client.wait_for_workers(1, timeout=CONNECT_SECONDS)
            able = self._client.run(find_spec, __name__.partition(".")[0])
            self.count = sum(self._client.nthreads().values())
        except Exception as error:  # Dask raises many kinds, for a bad address alone
            cause = "has no workers" if self._client else "cannot be reached"
            raise ResourceError(
                f"The Dask scheduler at {self._address} {cause} ({error}). Start it, or correct or clear its address "
                f"in {WHERE}."
            ) from error
        finally:
            if self._closed.is_set():
                self.close()
        if not all(able.values()):
            raise ResourceError(
                f"The workers of {self.description} lack TerraRoof. Install it with pip on them and on the scheduler."
            )
        threading.Thread(target=self._watch, name="terraroof-watch", daemon=True).start()

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.sync(self._client.scheduler.ncores, callback_timeout=CONNECT_SECONDS))
        except Exception:  # Dask raises many kinds for a scheduler that is gone
            return False

    def _watch(self) -> None:
        last_seen = time.monotonic()
        while not self._closed.wait(WATCH_SECONDS):
            if self._has_workers():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > DESERTED_SECONDS:
                self._give_up()
                return

    def _give_up(self) -> None:
        with self._lock:
            self._failure = ResourceError(
                f"No worker of {self.description} has answered for {DESERTED_SECONDS:.0f} seconds. Start its workers "
                f"again, or clear the scheduler's address in {WHERE}. A long run picks up where it stopped."
            )
            abandoned, self._pending = self._pending, set()
        for outcome in abandoned:
            outcome.set_exception(self._failure)

    def _settle(self, outcome: Future, remote: Any) -> None:
        result, failure = None, None
        try:
            result = remote.result()
        except TerraRoofError as error:
            failure = error
        except BaseException as error:  # a lost scheduler shows as a cancellation
            failure = ResourceError(
                f"A task failed on {self.description} ({type(error).__name__}: {error}). See its logs."
            )
        with self._lock:
            if outcome not in self._pending:
                return
            self._pending.remove(outcome)
        if failure:
            outcome.set_exception(failure)
        else:
            outcome.set_result(result)

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future:
        """Start `function(task)` on some worker."""
        outcome: Future = Future()
        with self._lock:
            if self._failure:
                raise self._failure
            self._pending.add(outcome)
        # As one callable, so that Dask does not take the task's tuples and dataclasses apart.
        remote = self._client.submit(partial(_run, function, task), pure=False)
        remote.add_done_callback(partial(self._settle, outcome))
        return outcome

    def close(self) -> None:
        """Leave the cluster, which drops our tasks."""
        self._closed.set()
        if self._client is not None:
            self._client.close()
