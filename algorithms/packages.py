"""The Python packages that TerraRoof uses, and what to tell a user who lacks one."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec

from .errors import MissingPackageError
from .platforms import Platform, current_platform

DIALOG = "Plugins > TerraRoof > Packages"


@dataclass(frozen=True)
class Package:
    """A package by its `module`, its `name` for pip, and the `purpose` that a user is told."""

    module: str
    name: str
    purpose: str
    apt: str = ""  # Debian's name, for those that usually come with QGIS
    from_pip: bool = True  # False where a copy from pip would break GDAL's bindings
    built_on: tuple[str, ...] = ("numpy",)  # pip must pick a release that suits the versions of these in use
    oldest: str = ""  # the first version that will do
    feature: str = ""  # a name that the module has from that version on

    @property
    def is_found(self) -> bool:
        """Whether Python can find it. Nothing is imported."""
        try:
            return find_spec(self.module) is not None
        except (ImportError, ValueError):
            return False

    @property
    def is_outdated(self) -> bool:
        """Whether the copy that Python finds is too old. One that will not even import counts as that."""
        if not (self.feature and self.is_found):
            return False
        try:
            return not hasattr(importlib.import_module(self.module), self.feature)
        except (ImportError, AttributeError):  # as when it asks for what a newer numpy has dropped
            return True

    @property
    def installed(self) -> bool:
        """Whether it is there, in a version that will do."""
        return self.is_found and not self.is_outdated

    @property
    def requirement(self) -> str:
        """What pip is asked for."""
        return f"{self.name}>={self.oldest}" if self.oldest else self.name


PACKAGES = (
    Package("numpy", "numpy", "every tool", "python3-numpy", from_pip=False),
    Package("osgeo", "GDAL", "every tool", "python3-gdal", from_pip=False),
    Package("scipy", "scipy", "every tool", "python3-scipy"),
    Package("shapely", "shapely", "every tool", "python3-shapely"),
    Package("yaml", "PyYAML", "reading YAML camera files", "python3-yaml", built_on=()),
    Package("skimage", "scikit-image", "better building outlines", built_on=("numpy", "scipy")),
    Package("laspy", "laspy", "reading point clouds", oldest="2.4", feature="DecompressionSelection"),
    Package("lazrs", "lazrs", "reading compressed point clouds (LAZ, COPC)", built_on=()),
    Package("numba", "numba", "faster stereo matching"),
    Package("distributed", "distributed", "running on a Dask cluster", built_on=()),
)
ESSENTIAL = ("numpy", "scipy", "osgeo", "shapely")


def _from_system(missing: Sequence[Package]) -> str:
    """How to get packages from where QGIS itself came from; nothing, where that has no way to add them."""
    names = " ".join(package.name.lower() for package in missing)
    remedies = {
        Platform.DEBIAN: f"In a terminal, run: sudo apt install {' '.join(package.apt for package in missing)}",
        Platform.WINDOWS: f"Run OSGeo4W Setup, and tick {', '.join(f'python3-{name}' for name in names.split())}",
        Platform.CONDA: f"In QGIS's environment, run: conda install -c conda-forge {names}",
        Platform.OTHER: f"Install your distribution's Python packages of {names}",
    }
    return remedies.get(current_platform(), "")


def remedy(missing: Sequence[Package]) -> str:
    """How to get these packages on this platform."""
    usual = [package for package in missing if package.apt]
    from_system = _from_system(usual) if usual else ""
    if not all(package.from_pip for package in missing):
        return f"{from_system or 'It is part of QGIS: install QGIS again'}."
    if from_system:
        return f"{from_system}. Or install it from {DIALOG}."
    words = [f'"{package.requirement}"' if package.oldest else package.name for package in missing]
    return f"In QGIS, install it from {DIALOG}. Outside QGIS, run: pip install {' '.join(words)}"


def forget(module: str) -> None:
    """Have the next import of a pure-Python package read it afresh."""
    for name in list(sys.modules):
        if name.partition(".")[0] == module and sys.modules[name] is not None:
            del sys.modules[name]


def _let_laspy_see_lazrs() -> None:
    """laspy looks for lazrs once, as it is imported, and would go on failing on LAZ after lazrs was added."""
    backends = getattr(sys.modules.get("laspy"), "LazBackend", None)
    if backends is not None and not backends.Lazrs.is_available() and is_installed("lazrs"):
        forget("laspy")


def is_installed(module: str) -> bool:
    """Whether one of PACKAGES can be used."""
    return any(package.installed for package in PACKAGES if package.module == module)


def _need(package: Package) -> str:
    version = f" {package.oldest} or later; the one installed is too old" if package.is_outdated else ""
    return f"{package.name}{version} (for {package.purpose})"


def require(*modules: str) -> None:
    """Raise MissingPackageError, saying how to get it, if one of the named modules is missing or too old."""
    missing = [package for package in PACKAGES if package.module in modules and not package.installed]
    if missing:
        importlib.invalidate_caches()  # so that the next try sees what is installed meanwhile
        raise MissingPackageError(f"Python lacks {'; '.join(map(_need, missing))}. {remedy(missing)}")
    if "laspy" in modules:
        _let_laspy_see_lazrs()
