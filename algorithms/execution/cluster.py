"""Tasks on a dask.distributed cluster, whose workers read the inputs from shared storage."""

from __future__ import annotations

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from typing import Any, Callable

from .. import packages
from ..errors import ResourceError, TerraRoofError
from .kernels import allow_numba
from .settings import WHERE

CONNECT_SECONDS = 4


def _run(function: Callable[[Any], Any], task: Any) -> Any:
    allow_numba()
    return function(task)


class Cluster:
    """Dask itself runs a task again if its worker dies."""

    def __init__(self, address: str) -> None:
        packages.require("distributed")
        self.count, self.description = 1, f"the Dask cluster at {address}"
        self._address = address
        self._client: Any = None
        self._closed = threading.Event()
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

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future:
        """Start `function(task)` on some worker."""
        outcome: Future = Future()

        def settle(remote: Any) -> None:
            try:
                outcome.set_result(remote.result())
            except TerraRoofError as error:
                outcome.set_exception(error)
            except BaseException as error:  # a lost scheduler shows as a cancellation
                message = f"A task failed on {self.description} ({type(error).__name__}: {error}). See its logs."
                outcome.set_exception(ResourceError(message))

        # As one callable, so that Dask does not take the task's tuples and dataclasses apart.
        self._client.submit(partial(_run, function, task), pure=False).add_done_callback(settle)
        return outcome

    def close(self) -> None:
        """Leave the cluster, which drops our tasks."""
        self._closed.set()
        if self._client is not None:
            self._client.close()
