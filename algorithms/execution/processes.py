"""Tasks in worker processes: free of the GIL, safe for numba, and killed at once on a cancel.

`multiprocessing` would start its workers from `sys.executable` and run the parent's main script in them, and
inside QGIS both are wrong. So only its connections are used.
"""

from __future__ import annotations

import json
import os
import queue
import secrets
import subprocess  # nosec B404
import sys
import tempfile
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Client
from pathlib import Path
from typing import Any, Callable

from ..errors import ResourceError
from .interpreter import interpreters
from .settings import WHERE

START_SECONDS = 60  # a virus scanner can hold up the first import for this long


class _Worker:
    def __init__(self, python: Path, folder: Path) -> None:
        name = secrets.token_hex(6)
        self._address = rf"\\.\pipe\terraroof-{name}" if sys.platform == "win32" else str(folder / name)
        self._key = secrets.token_bytes(32)
        self._log = folder / f"{name}.log"
        self._connection: Any = None
        one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        with self._log.open("wb") as log:
            self._process: Any = subprocess.Popen(  # a fixed script, and no shell  # nosec B603
                [str(python), "-c", "import runpy, sys; runpy.run_path(sys.argv[1], run_name='__main__')", _SCRIPT],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env={**os.environ, **one_thread},
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )

    def connect(self, setup: dict[str, Any]) -> None:
        """Tell it who we are and how GDAL is set up, and wait until it has matched that."""
        order = {
            "setup": setup,
            "version": sys.version_info[:2],
            "path": [str(entry) for entry in sys.path],
            "package": __name__.partition(".algorithms.")[0],
            "address": self._address,
            "key": self._key.hex(),
        }
        patience = threading.Timer(START_SECONDS, self._process.kill)
        patience.start()
        try:
            with suppress(OSError):  # it has ended already, and its last words say why
                self._process.stdin.write(json.dumps(order).encode() + b"\n")
                self._process.stdin.flush()
            if not any(line.strip() == b"ready" for line in self._process.stdout):
                raise OSError(self._last_words())
            self._connection = Client(self._address, authkey=self._key)
        finally:
            patience.cancel()

    def run(self, function: Callable[[Any], Any], task: Any) -> Any:
        try:
            self._connection.send((function, task))
            result, error = self._connection.recv()
        except (EOFError, OSError) as broken:
            raise ResourceError(
                f"A worker process died ({self._last_words()}). It most likely ran out of memory: lower the number "
                f"of workers in {WHERE}, and run again."
            ) from broken
        if error is not None:
            raise error from RuntimeError(f"In the worker:\n{result}")
        return result

    def _last_words(self) -> str:
        self._process.kill()
        code = self._process.wait()
        lines = self._log.read_text(errors="replace").strip().splitlines()
        return f"exit code {code}" + (f": {lines[-1]}" if lines else "")

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def release(self) -> None:
        for stream in (self._connection, self._process.stdout, self._process.stdin.raw):
            if stream is not None:
                stream.close()


_SCRIPT = str(Path(__file__).resolve().with_name("worker.py"))  # resolved, since numba keys its cache by path


class Processes:
    """The workers start in the background; `started` fails with the reason if no Python would serve."""

    def __init__(self, count: int, warm_up: Callable[[None], object] | None = None) -> None:
        self.count, self._warm_up = count, warm_up
        self.description = f"{count} worker process{'es' * (count != 1)}"
        self._folder = tempfile.TemporaryDirectory(prefix="terraroof-")
        self._workers: list[_Worker] = []
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._closed = False
        self._couriers = ThreadPoolExecutor(count, "terraroof")
        self.started: Future = self._couriers.submit(self._start)

    def _start(self) -> None:
        from .gdal_setup import describe  # needs GDAL, which the plugin must load without

        enlist = partial(self._enlist, describe())
        reasons = []
        for python in interpreters():
            try:
                with self._lock:
                    if self._closed:
                        return
                    for _ in range(self.count):
                        self._workers.append(_Worker(python, Path(self._folder.name)))
                    team = self._workers[-self.count :]
                with ThreadPoolExecutor(self.count) as starters:
                    list(starters.map(enlist, team))
            except (OSError, EOFError) as error:
                reasons.append(f"{python}: {error}")
            else:
                for worker in team:
                    self._idle.put(worker)
                return
        raise ResourceError(reasons[0] if reasons else "no Python interpreter was found beside QGIS")

    def _enlist(self, setup: dict[str, Any], worker: _Worker) -> None:
        worker.connect(setup)
        if self._warm_up:
            worker.run(self._warm_up, None)

    def _run(self, function: Callable[[Any], Any], task: Any) -> Any:
        worker = self._idle.get()
        try:
            return worker.run(function, task)
        finally:
            self._idle.put(worker)

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future:
        """Start `function(task)` on the next idle worker."""
        return self._couriers.submit(self._run, function, task)

    def close(self) -> None:
        """Kill the workers, whatever they are doing."""
        with self._lock:
            self._closed = True
            for worker in self._workers:
                worker.kill()
        self._couriers.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.release()
        self._folder.cleanup()
