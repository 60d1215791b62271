"""What a run may use of the machine."""

from __future__ import annotations

import os
import sys
from dataclasses import dataclass
from pathlib import Path

DEFAULT_MEMORY_MB = 4096
WHERE = "Settings > Options > Processing > Providers > TerraRoof"


@dataclass(frozen=True)
class Settings:
    """`workers` 0 means one for each core. `scheduler` is a Dask address. `processes` off keeps to threads."""

    workers: int = 0
    memory_mb: int = DEFAULT_MEMORY_MB
    scheduler: str = ""
    processes: bool = True

    @property
    def worker_count(self) -> int:
        """The number of workers, with 0 resolved to the cores that this process may use."""
        usable = getattr(os, "sched_getaffinity", None)
        return self.workers or (len(usable(0)) if usable else os.cpu_count() or 1)


def cache_folder() -> Path:
    """Where the finished tiles of interrupted runs are kept."""
    if chosen := os.environ.get("TERRAROOF_CACHE"):
        return Path(chosen)
    default = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    return Path(os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or default) / "terraroof"
