"""Real pip, against a folder of wheels made here."""

import sys
import zipfile

import numpy as np
import pytest
from qgis.PyQt.QtTest import QSignalSpy

from terraroof.algorithms.packages import PACKAGES, Package
from terraroof.ui import installer, packages_dialog

WANTED = Package("roofextra", "roofextra", "a test")


def wheel(folder, name, version, requires=""):
    info = f"{name}-{version}.dist-info"
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as file:
        file.writestr(f"{name}/__init__.py", "new = True")
        file.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{requires}")
        file.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        file.writestr(f"{info}/RECORD", "")


@pytest.fixture
def dialog(qgis_app, tmp_path, monkeypatch):
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(installer, "packages_folder", lambda: tmp_path / "my profile")
    monkeypatch.setattr(packages_dialog, "PACKAGES", (PACKAGES[0], WANTED))
    for version in (np.__version__, "99.0"):
        wheel(tmp_path, "numpy", version)
    return packages_dialog.PackagesDialog()


def press_install(dialog):
    dialog.install_button.click()
    assert not dialog.install_button.isEnabled()
    assert QSignalSpy(dialog.installation.ended).wait(120_000)


def test_it_installs_without_shadowing_numpy(dialog, tmp_path):
    wheel(tmp_path, "roofextra", "1.0", "Requires-Dist: numpy\n")
    assert [dialog.table.topLevelItem(row).text(1) for row in (0, 1)] == ["installed", "missing"]
    press_install(dialog)
    assert WANTED.installed and dialog.table.topLevelItem(1).text(1) == "installed"
    assert sys.path[-1] == str(tmp_path / "my profile" / "roofextra")
    assert not list(tmp_path.glob("my profile/*/numpy*"))


def test_a_package_for_another_numpy_fails_with_the_command_and_leaves_nothing(dialog, tmp_path):
    wheel(tmp_path, "roofextra", "1.0", "Requires-Dist: numpy>=99\n")
    press_install(dialog)
    assert not WANTED.installed and not list(tmp_path.glob("my profile/*"))
    command = dialog.log.toPlainText().splitlines()[-1]
    assert command.endswith(f"--target '{tmp_path}/my profile/roofextra' roofextra numpy=={np.__version__}")


def test_a_package_that_cannot_be_had_does_not_sink_the_next(dialog, tmp_path, monkeypatch):
    """As numba on an Intel Mac. The next is shapely, which Flatpak lacks, and of which no second copy is ever kept."""
    shapely = Package("shapely", "shapely", "a test", "python3-shapely", built_on=())
    wheel(tmp_path, "shapely", "2.0")
    monkeypatch.setitem(sys.modules, "shapely", None)
    monkeypatch.setattr(packages_dialog, "PACKAGES", (WANTED, shapely))
    dialog = packages_dialog.PackagesDialog()
    press_install(dialog)
    assert [path.name for path in tmp_path.glob("my profile/*")] == ["shapely"]
    assert (tmp_path / "my profile/shapely/shapely/__init__.py").exists()
    assert dialog.status.text().startswith("Could not install roofextra (for a test);")


def test_a_copy_that_is_too_old_is_overridden_at_once(dialog, tmp_path, monkeypatch):
    package = Package("roofold", "roofold", "a test", built_on=(), oldest="2.0", feature="new")
    (tmp_path / "system").mkdir()
    (tmp_path / "system" / "roofold.py").touch()
    sys.path.append(str(tmp_path / "system"))
    wheel(tmp_path, "roofold", "2.0")
    monkeypatch.setattr(packages_dialog, "PACKAGES", (package,))
    dialog = packages_dialog.PackagesDialog()
    assert dialog.table.topLevelItem(0).text(1) == "too old"
    press_install(dialog)
    assert package.installed
