"""A worker must see what QGIS sees, under imitations of macOS and of a profile's own settings."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from osgeo import gdal, osr

from support import tasks
from support.listening import Ear
from terraroof.algorithms.execution import interpreter
from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.execution.settings import Settings

BIG = 10.0  # seconds of work that call for processes
ONE = Settings(workers=1)


@pytest.fixture
def told_by_calls_alone(monkeypatch, tmp_path):
    """As on macOS: PROJ's data lies in the bundle, a grid in the profile, and no variable says so."""
    usual = osr.GetPROJSearchPaths()
    for folder, pattern in (("bundle", "proj.db"), ("profile", "*egm96_15*"), ("empty", "nothing")):
        (tmp_path / folder).mkdir()
        for file in {file.name: file for place in usual for file in Path(place).glob(pattern)}.values():
            (tmp_path / folder / file.name).symlink_to(file)
    osr.SetPROJSearchPaths([str(tmp_path / "bundle"), str(tmp_path / "profile")])
    for name in ("PROJ_DATA", "PROJ_LIB"):
        monkeypatch.setenv(name, str(tmp_path / "empty"))
    gdal.SetConfigOption("TERRAROOF_TEST_OPTION", "a=b é")
    driver = gdal.GetDriverByName("BMP")
    driver.Deregister()
    yield
    driver.Register()
    gdal.SetConfigOption("TERRAROOF_TEST_OPTION", None)
    osr.SetPROJSearchPaths(usual)


def test_a_worker_has_qgiss_folders_options_and_drivers(told_by_calls_alone):
    with Job(settings=ONE) as job:
        ((process, geoid, option, has_bmp),) = job.map(tasks.what_gdal_sees, [None], seconds=BIG)
    assert process != os.getpid()
    assert (geoid, option, has_bmp) == (pytest.approx(17.16, abs=0.02), "a=b é", False)


def test_threads_stand_in_for_a_worker_that_cannot(monkeypatch):
    monkeypatch.setattr("terraroof.algorithms.execution.gdal_setup._raster_drivers", lambda: ["GTiff", "OnlyInQgis"])
    monkeypatch.setattr("terraroof.algorithms.execution.processes.interpreters", lambda: [Path(sys.executable)])
    ear = Ear()
    with Job(ear, ONE) as job:
        assert list(job.map(tasks.process_id, [0], seconds=BIG)) == [os.getpid()]
    assert "differs from QGIS in GDAL's drivers (OnlyInQgis)" in ear.text and "Threads do the work" in ear.text


@pytest.mark.parametrize("platform", ["darwin", "linux"])
def test_the_interpreter_of_a_macos_bundle_is_the_wrapper_that_starts(monkeypatch, tmp_path, platform):
    programs = tmp_path / "Contents" / "MacOS"
    programs.mkdir(parents=True)
    (programs / "python{}.{}".format(*sys.version_info)).write_text("#!/bin/sh\necho no module encodings >&2; exit 1")
    (programs / "python3").write_text("#!/bin/sh\necho 2 7")
    (programs / "python").write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"')
    shutil.copy(programs / "python", programs / "QGIS")
    for program in programs.iterdir():
        program.chmod(0o755)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", str(programs / "QGIS"))
        for name in ("prefix", "base_prefix"):
            patch.setattr(sys, name, str(tmp_path / "Contents" / "Frameworks"))
        patch.setattr(sys, "platform", platform)
        found = interpreter.working_interpreter()
    assert found == programs / "python"
