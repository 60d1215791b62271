"""The program that a worker process runs. It is started by path, so it imports nothing of TerraRoof at the top."""

from __future__ import annotations

import importlib
import importlib.util
import json
import os
import sys
import threading
import traceback
from multiprocessing.connection import Listener
from pathlib import Path


def _exit_with_parent() -> None:
    """The pipe closes however the parent ends, a crash included."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _load_plugin(name: str) -> None:
    """Import the plugin under the parent's name for it, which need not be its folder's."""
    spec = importlib.util.spec_from_file_location(name, Path(__file__).parents[2] / "__init__.py")
    if spec is None or spec.loader is None:
        raise ImportError(name)
    sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])


def _match_parent(package: str, setup: dict) -> None:
    """End here, with the reason as the last words, unless this process can see what its parent sees."""
    gdal_setup = importlib.import_module(package + ".algorithms.execution.gdal_setup")
    importlib.import_module("osgeo.gdal_array")  # fails with the wrong numpy; and registers every driver, so is first
    importlib.import_module(package + ".algorithms.formats.rasters")
    gdal_setup.adopt(setup)
    if differences := gdal_setup.differences(setup):
        sys.exit(f"it differs from QGIS in {', '.join(differences)}")


def main() -> None:
    """Read the parent's order from stdin, connect to it, and run its tasks until it leaves."""
    order = json.loads(sys.stdin.readline())
    if list(sys.version_info[:2]) != order["version"]:
        sys.exit(f"Python {sys.version.split()[0]} is not the version that QGIS runs")
    sys.path[:] = order["path"]
    _load_plugin(order["package"])
    _match_parent(order["package"], order["setup"])
    with Listener(order["address"], authkey=bytes.fromhex(order["key"])) as listener:
        print("ready", flush=True)
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe from here on
        if sys.platform != "win32":  # there, a thread that waits on stdin can block the loading of libraries
            threading.Thread(target=_exit_with_parent, daemon=True).start()
        parent = listener.accept()
    kernels = importlib.import_module(order["package"] + ".algorithms.execution.kernels")
    kernels.allow_numba()
    while True:
        try:
            function, task = parent.recv()
            parent.send((function(task), None))
        except (EOFError, ConnectionError):
            return
        except Exception as error:
            parent.send((traceback.format_exc(), error))


if __name__ == "__main__":
    main()
