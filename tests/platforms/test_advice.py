"""What a user is told of a missing package or grid must work on their platform."""

import importlib
import sys
import types

import numpy as np
import pytest
from osgeo import osr

from terraroof.algorithms import checkup, packages, platforms
from terraroof.algorithms.errors import InputError, MissingPackageError
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.formats.clouds import open_cloud
from terraroof.algorithms.geometry import geoid
from terraroof.algorithms.platforms import Platform


def advice(monkeypatch, platform, module):
    monkeypatch.setattr(packages, "current_platform", lambda: platform)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingPackageError) as error:
        packages.require(module)
    return str(error.value)


@pytest.mark.parametrize(
    ("platform", "words"),
    [
        (Platform.DEBIAN, "sudo apt install python3-scipy"),
        (Platform.WINDOWS, "OSGeo4W Setup"),
        (Platform.CONDA, "conda install"),
        (Platform.FLATPAK, "Plugins > TerraRoof > Packages"),
        (Platform.MACOS, "Plugins > TerraRoof > Packages"),
    ],
)
def test_each_platform_is_told_its_own_way(monkeypatch, platform, words):
    said = advice(monkeypatch, platform, "scipy")
    assert words in said and ("apt " in said) == (platform is Platform.DEBIAN)


@pytest.mark.parametrize("platform", Platform)
def test_nobody_is_told_to_get_gdal_from_pip(monkeypatch, platform):
    said = advice(monkeypatch, platform, "osgeo")
    assert "pip" not in said and "Packages" not in said


def test_flatpak_is_known_on_any_system(monkeypatch):
    monkeypatch.setenv("FLATPAK_ID", "org.qgis.qgis")
    assert platforms.current_platform() is Platform.FLATPAK


def test_windows_is_told_where_the_geoid_is_had(monkeypatch):
    without_grid = types.SimpleNamespace(TransformPoints=lambda points: points)  # what PROJ then answers
    monkeypatch.setattr(osr, "CoordinateTransformation", lambda *_: without_grid)
    monkeypatch.setattr(geoid, "current_platform", lambda: Platform.WINDOWS)
    with pytest.raises(InputError, match=r"QGIS-Grids.*us_nga_egm96_15\.tif into a folder named proj"):
        geoid.undulation(np.zeros(1), np.zeros(1))


def test_an_old_laspy_is_named(monkeypatch, tmp_path):
    monkeypatch.delattr(importlib.import_module("laspy"), "DecompressionSelection")
    with pytest.raises(MissingPackageError, match=r"laspy 2\.4 or later; the one installed is too old"):
        open_cloud(tmp_path / "a.las")


def test_lazrs_counts_without_a_restart(monkeypatch, tmp_path):
    import laspy

    cloud = laspy.create(point_format=6, file_version="1.4")
    cloud.x = cloud.y = cloud.z = np.arange(3.0)
    cloud.write(tmp_path / "a.laz")
    for name in [name for name in sys.modules if name.partition(".")[0] == "laspy"]:
        monkeypatch.delitem(sys.modules, name)
    with monkeypatch.context() as before:
        before.setitem(sys.modules, "lazrs", None)
        with pytest.raises(MissingPackageError, match="lazrs"):
            open_cloud(tmp_path / "a.laz")
    (points,) = open_cloud(tmp_path / "a.laz").read(range(3))
    assert points.xyz[:, 2].tolist() == [0, 1, 2]


def test_the_check_names_what_is_missing_and_goes_no_further(monkeypatch):
    monkeypatch.setitem(sys.modules, "shapely", None)
    results = {result.subject: result for result in checkup.check_installation()}
    assert results["shapely"].health is checkup.Health.FAILED and "PROJ" not in results


def test_the_check_notices_workers_that_do_not_start_and_a_job_that_is_wrong(monkeypatch):
    monkeypatch.setattr("terraroof.algorithms.execution.processes.interpreters", list)
    monkeypatch.setattr("terraroof.algorithms.terrain.pipeline.extract_terrain", lambda dsm, dtm, job: dsm.rename(dtm))
    text = checkup.report([], list(checkup.check_installation(Settings())))
    assert "limited  Workers" in text and "no Python interpreter" in text
    assert "FAILED   A tiny job" in text and "within 10.00 m" in text
