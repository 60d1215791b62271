"""The Python packages that TerraRoof uses, and what to tell a user who lacks one."""

from __future__ import annotations

from dataclasses import dataclass
from importlib.util import find_spec

from .errors import MissingPackageError


@dataclass(frozen=True)
class Package:
    """A package by its `module`, its `name` for pip, and the `purpose` that a user is told."""

    module: str
    name: str
    purpose: str
    apt: str = ""  # set for what must come with QGIS: a second copy from pip would break GDAL's bindings

    @property
    def installed(self) -> bool:
        """Whether Python can find it. Nothing is imported."""
        try:
            return find_spec(self.module) is not None
        except (ImportError, ValueError):
            return False


PACKAGES = (
    Package("numpy", "numpy", "every tool", "python3-numpy"),
    Package("scipy", "scipy", "every tool", "python3-scipy"),
    Package("osgeo", "GDAL", "every tool", "python3-gdal"),
    Package("shapely", "shapely", "every tool", "python3-shapely"),
    Package("yaml", "PyYAML", "reading YAML camera files", "python3-yaml"),
    Package("laspy", "laspy", "reading point clouds"),
    Package("lazrs", "lazrs", "reading compressed point clouds (LAZ, COPC)"),
    Package("numba", "numba", "faster stereo matching"),
    Package("distributed", "distributed", "running on a Dask cluster"),
)
ESSENTIAL = ("numpy", "scipy", "osgeo", "shapely")


def require(*modules: str) -> None:
    """Raise MissingPackageError, saying how to get it, if one of the named modules is not installed."""
    missing = [package for package in PACKAGES if package.module in modules and not package.installed]
    if not missing:
        return
    needs = "; ".join(f"{package.name} (for {package.purpose})" for package in missing)
    from_system = " ".join(package.apt for package in missing if package.apt)
    if from_system:
        remedy = f"On Debian or Ubuntu, run: sudo apt install {from_system}. Elsewhere, add it with QGIS's installer."
    else:
        names = " ".join(package.name for package in missing)
        remedy = f"In QGIS, install it from Plugins > TerraRoof > Packages. Outside QGIS, run: pip install {names}"
    raise MissingPackageError(f"Python lacks {needs}. {remedy}")
