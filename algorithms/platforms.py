"""Which kind of installation this is, so that advice names the steps that work on it."""

from __future__ import annotations

import os
import sys
from enum import Enum
from pathlib import Path


class Platform(Enum):
    """The ways in which QGIS is installed. Each has its own way to add a package or a grid."""

    WINDOWS = "Windows"
    MACOS = "macOS"
    FLATPAK = "Flatpak"
    CONDA = "conda"
    DEBIAN = "Debian or Ubuntu"
    OTHER = "Linux or Unix"


def current_platform() -> Platform:
    """Flatpak and conda come first, since they bring their own libraries to any system."""
    if os.environ.get("FLATPAK_ID") or Path("/.flatpak-info").exists():
        return Platform.FLATPAK
    if Path(sys.prefix, "conda-meta").is_dir():
        return Platform.CONDA
    if sys.platform == "win32":
        return Platform.WINDOWS
    if sys.platform == "darwin":
        return Platform.MACOS
    return Platform.DEBIAN if Path("/etc/debian_version").exists() else Platform.OTHER
