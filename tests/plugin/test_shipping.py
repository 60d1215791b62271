"""The ZIP in a clean profile of the real programs, and the wheel outside the checkout."""

import configparser
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import numpy as np
import pytest

from support.every_tool import INPUTS, town
from support.rasters import errors
from terraroof.algorithms.packages import PACKAGES
from terraroof.processing_provider.provider import MODELS
from terraroof.scripts.package import ROOT, build_zip, install

QGIS_PROCESS = shutil.which("qgis_process.bin") or "qgis_process"


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return build_zip(tmp_path_factory.mktemp("dist"))


@pytest.fixture
def clean(archive, tmp_path):
    """Runs a program with the ZIP in a new profile. Only the system's packages are there, less those `without`."""
    profile = tmp_path / "profiles" / "default"
    install(archive, profile)
    (profile / "QGIS").mkdir()
    (profile / "QGIS" / "QGIS3.ini").write_text(
        "[PythonPlugins]\nterraroof=true\n[fonts]\ndownloadMissingFonts=false\n"
    )

    def run(*command, without=()):
        (tmp_path / "sitecustomize.py").write_text(f"import sys; sys.modules.update(dict.fromkeys({without!r}))")
        environment = {"PATH": "/usr/bin:/bin", "LANG": "C.UTF-8", "PYTHONPATH": tmp_path}
        environment |= dict.fromkeys(("HOME", "QGIS_CUSTOM_CONFIG_PATH", "XDG_RUNTIME_DIR"), tmp_path)
        environment |= {} if command[0] == "xvfb-run" else {"QT_QPA_PLATFORM": "offscreen"}
        done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        return done.stdout + done.stderr

    return run


def test_the_zip_meets_the_repositorys_rules(archive):
    with zipfile.ZipFile(archive) as packed:
        names, metadata = packed.namelist(), configparser.ConfigParser()
        metadata.read_string(packed.read("terraroof/metadata.txt").decode())
    general = metadata["general"]
    assert archive.stat().st_size < 25e6 and {name.split("/")[0] for name in names} == {"terraroof"}
    assert {"terraroof/LICENSE", f"terraroof/{general['icon']}"} <= set(names)
    assert not [name for name in names if "__pycache__" in name or "/." in name]
    required = ("name", "description", "about", "version", "author", "email", "repository", "tracker")
    assert all(general[key] for key in required) and general["qgisMaximumVersion"] == "4.99"
    assert f'version = "{general["version"]}"' in (ROOT / "pyproject.toml").read_text()


def test_the_main_job_needs_only_the_essentials(clean, tmp_path):
    inputs = [f"{name}={path}" for name, path in INPUTS["stereodem"]().items()]
    optional = (*(package.module for package in PACKAGES if not package.apt), "skimage")
    log = clean(
        QGIS_PROCESS, "run", "terraroof:stereodem", "--", *inputs, f"OUTPUT={tmp_path}/dsm.tif", without=optional
    )
    assert "The numpy kernels are used" in log and "Traceback" not in log
    assert np.nanmedian(np.abs(errors(tmp_path / "dsm.tif", town() / "truth/dsm.tif"))) < 0.1
    cloud = [f"INPUT={town().folder}/lidar.laz", f"OUTPUT={tmp_path}/b.gpkg"]
    assert "Plugins > TerraRoof > Packages" in clean(
        QGIS_PROCESS, "run", "terraroof:lidarroofs", "--", *cloud, without=optional
    )


def test_every_tool_is_listed_whatever_is_missing(clean, tmp_path):
    listing = clean(QGIS_PROCESS, "list", without=("numpy", "scipy", "shapely", "yaml"))
    assert all(f"terraroof:{tool}\t" in listing for tool in INPUTS)
    arguments = ("run", "terraroof:terrain", "--", f"INPUT={town().folder}/truth/dsm.tif", f"OUTPUT={tmp_path}/dtm.tif")
    assert "sudo apt install python3-scipy" in clean(QGIS_PROCESS, *arguments, without=("scipy",))


def test_a_newcomers_first_minutes_in_the_desktop(clean, tmp_path):
    script = Path(__file__).with_name("in_the_desktop.py")
    log = clean(
        "xvfb-run", "-a", "-s", "-screen 0 1366x768x24", "qgis", "--nologo", "--noversioncheck", "--code", script
    )
    assert (tmp_path / "seen.json").exists(), log
    seen = json.loads((tmp_path / "seen.json").read_text())
    models = len(list(MODELS.glob("*.model3")))
    assert seen.pop("errors") == []
    assert seen.pop("blocks") > 20 and seen.pop("buildings") == seen.pop("exported") > 20
    assert seen == {
        "sample layers": 10,
        "advice": ["Measure a Shadow", "One Image to Blocks", "Show in 3D", "Tutorial"],
        "advice is on top": True,
        "manual": ["Tutorial", "Ready-made models", "Exporting buildings"],
        "a model leaves the window alive": True,
        "a model is cancelled": True,
        "dialogs": len(INPUTS) + models,
        "designers": models,
        "styled": "singlebandpseudocolor",
        "shown": ["Surface model", "Surface model: hillshade"],
        "3D": {"views": 1, "in degrees": False, "terrain": "dem", "camera on the ground": True},
        "loaded": [len(INPUTS) + models, 1, 1],
        "unloaded": [0, 0, 0],
        "loaded again": [len(INPUTS) + models, 1, 0],
    }


def test_pip_gives_the_methods_without_qgis(tmp_path):
    clone = tmp_path / "clone"
    shutil.copytree(ROOT, clone, ignore=shutil.ignore_patterns(".*", "__pycache__", "demo", "build", "dist"))
    for words in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "All"],
    ):
        subprocess.run(["git", *words], cwd=clone, check=True, capture_output=True)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, f"git+{clone.as_uri()}"], check=True)
    subprocess.run([*pip, "install", *offline, "--target", tmp_path / "site", *tmp_path.glob("*.whl")], check=True)
    script = f"""
import importlib, pkgutil, sys
sys.modules.update(qgis=None, PyQt5=None)
import terraroof.algorithms as methods
for module in pkgutil.walk_packages(methods.__path__, "terraroof.algorithms."):
    importlib.import_module(module.name)
from terraroof.algorithms.terrain.pipeline import extract_terrain
extract_terrain({str(town() / "truth/dsm.tif")!r}, "dtm.tif")
print(methods.__file__)
"""
    paths = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    found = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env={"PYTHONPATH": paths}, text=True)
    assert found.startswith(str(tmp_path / "site")) and not (tmp_path / "site/terraroof/ui").exists()
    assert np.nanmedian(np.abs(errors(tmp_path / "dtm.tif", town() / "truth/dtm.tif"))) < 0.1
