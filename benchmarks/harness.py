"""What the benchmarks share: running a tool as a user would, measuring it, scoring it and printing rows."""

from __future__ import annotations

import contextlib
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
SCORER = ROOT.parent / "shared" / "bin" / "score"
Row = tuple[str, str]  # what was measured, and the figures


@dataclass(frozen=True)
class Cost:
    """Wall and CPU seconds, and the peak resident memory of all processes together."""

    wall: float
    cpu: float
    megabytes: float
    output: str

    def __str__(self) -> str:
        return f"{self.wall:.1f} s, {self.cpu:.1f} s CPU, {self.megabytes:.0f} MB"


def _resident(process: psutil.Process) -> int:
    total = 0
    with contextlib.suppress(psutil.Error):
        for member in [process, *process.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                total += member.memory_info().rss
    return total


def measure(command: Sequence[object], environment: Mapping[str, str] | None = None) -> Cost:
    before, start, peak = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(
            list(map(str, command)), stdout=log, stderr=log, env={**os.environ, **(environment or {})}
        )
        while process.poll() is None:
            peak = max(peak, _resident(process))
            time.sleep(0.05)
        wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
        log.seek(0)
        output = log.read()
    if process.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{output[-3000:]}")
    return Cost(wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, peak / 2**20, output)


def run_tool(tool: str, *, workers: Any = 0, numba: Any = True, **parameters: Any) -> Cost:
    """Run a tool through qgis_process in a clean profile. A list gives a multiple input."""
    with workspace() as home:
        profile = home / "profiles" / "default"
        (profile / "python" / "plugins").mkdir(parents=True)
        (profile / "python" / "plugins" / "terraroof").symlink_to(ROOT)
        environment = {
            "QGIS_CUSTOM_CONFIG_PATH": str(home),
            "XDG_RUNTIME_DIR": str(home),
            "QT_QPA_PLATFORM": "offscreen",
            "PATH": "/usr/bin:" + os.environ["PATH"],
            "PYTHONPATH": str(next(ROOT.glob(".venv/lib/python3*/site-packages"))),
            "TERRAROOF_NO_NUMBA": "" if numba else "1",
        }
        (profile / "QGIS").mkdir()
        (profile / "QGIS" / "QGIS3.ini").write_text(
            f"[PythonPlugins]\nterraroof=true\n[Processing]\nConfiguration\\TERRAROOF_WORKERS={workers}\n"
        )
        lists = {name: value if isinstance(value, list) else [value] for name, value in parameters.items()}
        arguments = [f"{name}={value}" for name, values in lists.items() for value in values]
        program = shutil.which("qgis_process.bin") or "qgis_process"
        name = tool if tool.endswith(".model3") else f"terraroof:{tool}"
        return measure([program, "run", name, "--", *arguments], environment)


def peer(name: str, program: str) -> Path | None:
    """A program in the virtual environment of this name, if the folder that PEERS names holds one."""
    path = Path(os.environ.get("PEERS", ""), name, "bin", program)
    return path if path.exists() else None


def score(kind: str, *paths: object) -> dict[str, Any]:
    """The figures of the independent scorer that comes with the evaluation data."""
    return json.loads(subprocess.check_output([sys.executable, str(SCORER), kind, *map(str, paths)]))


@contextlib.contextmanager
def workspace() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="terraroof-bench-") as folder:
        yield Path(folder)


def report(*sections: Callable[[], Iterator[Row]]) -> None:
    """Print each section's rows as a Markdown table. Names on the command line pick sections.

    A section whose name starts with `real` needs the evaluation data, and is skipped without it.
    """
    for section in sections:
        if sys.argv[1:] and section.__name__ not in sys.argv[1:]:
            continue
        if section.__name__.startswith("real") and not DATA.is_dir():
            print(f"| {section.__name__} | skipped: no evaluation data in {DATA} |")
            continue
        for subject, figures in section():
            print(f"| {subject} | {figures} |", flush=True)
