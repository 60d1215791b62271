"""Installing optional packages into the user's QGIS profile, where they cannot harm QGIS's own.

Each installation gets a folder at the very end of `sys.path`, so nothing in it is ever preferred to what QGIS has.
"""

from __future__ import annotations

import contextlib
import importlib
import importlib.metadata
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QObject, QProcess, pyqtSignal

from ..algorithms.execution.interpreter import interpreters

_QGIS_OWN = ("numpy", "scipy", "osgeo", "shapely")
_UNFINISHED = ".part"


def packages_folder() -> Path:
    """The folder in the QGIS profile that holds the installations."""
    version = "python{}.{}".format(*sys.version_info)  # compiled packages do not survive an upgrade of Python
    return Path(QgsApplication.qgisSettingsDirPath(), "terraroof", "packages", version)


def use_installed() -> None:
    """Make every finished installation importable."""
    for folder in sorted(packages_folder().glob("*")):
        if folder.suffix != _UNFINISHED and str(folder) not in sys.path:
            sys.path.append(str(folder))
    importlib.invalidate_caches()


def pip_command(names: Sequence[str], target: Path) -> list[str]:
    """numpy is held to the version in use, so that pip picks releases that work with it."""
    held = []
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        held = ["numpy==" + importlib.metadata.version("numpy").partition("+")[0]]
    python = next(iter(interpreters()), "python3")
    return [str(python), "-m", "pip", "install", "--only-binary=:all:", "--target", str(target), *names, *held]


def as_typed(command: Sequence[str]) -> str:
    """A command as one line for this platform's terminal."""
    if sys.platform == "win32":
        return " ".join(f'"{word}"' if " " in word or "=" in word else word for word in command)
    return shlex.join(command)


class Installation(QObject):
    """One run of pip, in the background. Its folder takes its real name only if pip succeeds."""

    said = pyqtSignal(str)
    ended = pyqtSignal(bool)

    def __init__(self, names: Sequence[str], parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._names = names
        self._target = packages_folder() / "+".join(names)
        self._draft = self._target.with_name(self._target.name + _UNFINISHED)
        self._process = QProcess(self)
        self._process.setProcessChannelMode(QProcess.ProcessChannelMode.MergedChannels)
        self._process.readyRead.connect(self._relay_output)
        self._process.finished.connect(self._finish)
        self._process.errorOccurred.connect(self._check_started)

    @property
    def by_hand(self) -> str:
        """The command that does the same in a terminal."""
        return as_typed(pip_command(self._names, self._target))

    def start(self) -> None:
        """Start pip. `ended` tells how it went."""
        shutil.rmtree(self._draft, ignore_errors=True)
        program, *arguments = pip_command(self._names, self._draft)
        self._process.start(program, [*arguments, "--no-input", "--disable-pip-version-check"])

    def stop(self) -> None:
        """Kill pip, if it is running."""
        if self._process.state() != QProcess.ProcessState.NotRunning:
            self._process.kill()
            self._process.waitForFinished()

    def _relay_output(self) -> None:
        output = bytes(self._process.readAll())
        self.said.emit(output.decode(errors="replace"))

    def _check_started(self, error: QProcess.ProcessError) -> None:
        if error == QProcess.ProcessError.FailedToStart:
            self.said.emit(f"{self._process.program()} could not be started.\n")
            self.ended.emit(False)

    def _finish(self, code: int, status: QProcess.ExitStatus) -> None:
        worked = code == 0 and status == QProcess.ExitStatus.NormalExit
        try:
            if worked:
                self._adopt()
        except OSError as error:
            self.said.emit(f"{error}\n")
            worked = False
        shutil.rmtree(self._draft, ignore_errors=True)
        self.ended.emit(worked)

    def _adopt(self) -> None:
        for entry in list(self._draft.iterdir()):
            package = entry.name.lower().replace(".", "-").partition("-")[0]  # numpy, numpy.libs, numpy-2.0.dist-info
            if package in _QGIS_OWN and entry.is_dir():
                shutil.rmtree(entry)  # pip fetches these again for any --target
        shutil.rmtree(self._target, ignore_errors=True)
        self._draft.rename(self._target)
        use_installed()
