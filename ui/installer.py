"""Installing packages into the user's QGIS profile, where they cannot harm QGIS's own.

Each package gets a folder at the very end of `sys.path`, so nothing in it is preferred to what QGIS has. The one
exception is a package of which QGIS has a copy that is too old.
"""

from __future__ import annotations

import importlib
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QObject, QProcess, pyqtSignal

from ..algorithms.execution.interpreter import working_interpreter
from ..algorithms.packages import Package, forget, is_installed

_NEVER_DOUBLED = ("numpy", "scipy", "osgeo", "shapely")  # pip fetches these again for any --target
_UNFINISHED = ".part"
_PREFERRED = ".first"  # ends the name of a folder that stands in for an outdated copy


def packages_folder() -> Path:
    """The folder in the QGIS profile that holds the installations."""
    version = "python{}.{}".format(*sys.version_info)  # compiled packages do not survive an upgrade of Python
    return Path(QgsApplication.qgisSettingsDirPath(), "terraroof", "packages", version)


def use_installed() -> None:
    """Make every finished installation importable."""
    for folder in sorted(packages_folder().glob("*")):
        if folder.suffix != _UNFINISHED and str(folder) not in sys.path:
            sys.path.insert(0 if folder.suffix == _PREFERRED else len(sys.path), str(folder))
    importlib.invalidate_caches()


def _held(module: str) -> str:
    version = importlib.import_module(module).__version__
    return f"{module}=={version.partition('+')[0]}"


def pip_command(python: Path | None, package: Package, target: Path) -> list[str]:
    """What the package is built on is held to the version in use, so that pip picks a release that works with it."""
    held = [_held(module) for module in package.built_on if is_installed(module)]
    options = ["--only-binary=:all:", "--target", str(target)]
    return [str(python or "python3"), "-m", "pip", "install", *options, package.requirement, *held]


def as_typed(command: Sequence[str]) -> str:
    """A command as one line for this platform's terminal."""
    if sys.platform == "win32":
        return " ".join(f'"{word}"' if " " in word or "=" in word else word for word in command)
    return shlex.join(command)


class Installation(QObject):
    """Runs pip in the background, once for each package, so that one that cannot be had does not sink the others.

    A package's folder takes its real name only if pip succeeds.
    """

    said = pyqtSignal(str)
    ended = pyqtSignal(bool)

    def __init__(self, packages: Sequence[Package], parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.failed: list[Package] = []
        self._waiting = list(packages)  # the first is being installed
        self._python = working_interpreter()
        self._process = QProcess(self)
        self._process.setProcessChannelMode(QProcess.ProcessChannelMode.MergedChannels)
        self._process.readyRead.connect(self._relay_output)
        self._process.finished.connect(self._finish)
        self._process.errorOccurred.connect(self._check_started)

    @property
    def by_hand(self) -> list[str]:
        """For each package that failed, the command that tries the same in a terminal."""
        return [as_typed(pip_command(self._python, package, _target(package))) for package in self.failed]

    def start(self) -> None:
        """Start on the next package. After the last, `ended` tells whether all went well."""
        if not self._waiting:
            self.ended.emit(not self.failed)
            return
        if self._python is None:
            self.said.emit("No Python interpreter that starts was found beside QGIS.\n")
            self.failed += self._waiting
            self._waiting = []
            self.ended.emit(False)
            return
        package = self._waiting[0]
        shutil.rmtree(_draft(package), ignore_errors=True)
        program, *arguments = pip_command(self._python, package, _draft(package))
        self._process.start(program, [*arguments, "--no-input", "--disable-pip-version-check"])

    def stop(self) -> None:
        """Kill pip, if it is running, and install no more."""
        del self._waiting[1:]
        if self._process.state() != QProcess.ProcessState.NotRunning:
            self._process.kill()
            self._process.waitForFinished()

    def _relay_output(self) -> None:
        output = bytes(self._process.readAll())
        self.said.emit(output.decode(errors="replace"))

    def _check_started(self, error: QProcess.ProcessError) -> None:
        if error == QProcess.ProcessError.FailedToStart:
            self.said.emit(f"{self._process.program()} could not be started.\n")
            self._go_on(worked=False)

    def _finish(self, code: int, status: QProcess.ExitStatus) -> None:
        worked = code == 0 and status == QProcess.ExitStatus.NormalExit
        try:
            if worked:
                _adopt(self._waiting[0])
        except OSError as error:
            self.said.emit(f"{error}\n")
            worked = False
        self._go_on(worked)

    def _go_on(self, worked: bool) -> None:
        package = self._waiting.pop(0)
        shutil.rmtree(_draft(package), ignore_errors=True)
        if not worked:
            self.failed.append(package)
        self.start()


def _draft(package: Package) -> Path:
    return packages_folder() / (package.name + _UNFINISHED)


def _target(package: Package) -> Path:
    return packages_folder() / (package.name + _PREFERRED if package.is_outdated else package.name)


def _adopt(package: Package) -> None:
    draft, target = _draft(package), _target(package)
    for entry in list(draft.iterdir()):
        module = entry.name.lower().replace(".", "-").partition("-")[0]  # numpy, numpy.libs, numpy-2.0.dist-info
        if module in _NEVER_DOUBLED and module != package.module and entry.is_dir():
            shutil.rmtree(entry)
    shutil.rmtree(target, ignore_errors=True)
    draft.rename(target)
    if target.suffix == _PREFERRED:
        forget(package.module)
    use_installed()
