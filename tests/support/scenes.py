"""Small simulated scenes, each made once in a test run. Treat their files as read-only."""

import atexit
import shutil
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.simulation import sites
from terraroof.algorithms.simulation.pipeline import Options, simulate
from terraroof.algorithms.simulation.scene import Scene

SIZE = 160.0  # metres: about ten buildings


@dataclass(frozen=True)
class Simulation:
    """`simulation / "truth/dsm.tif"` is a file's path."""

    folder: Path
    scene: Scene

    def __truediv__(self, name):
        return self.folder / name


@cache
def small_town(seed=1, size=SIZE):
    """The scene alone, with no files."""
    return sites.town(seed, sites.Site(size))


@cache
def simulated(seed=1, size=SIZE, **options):
    """What the simulate tool writes for `small_town`. The options are those of `Options`."""
    folder = Path(tempfile.mkdtemp(prefix="terraroof-scene-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with Job(settings=Settings(processes=False)) as job:
        return Simulation(folder, simulate(folder, seed=seed, options=Options(size, **options), job=job))
