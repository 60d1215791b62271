import gc
import importlib.util
import os
import sys
from pathlib import Path

import psutil
import pytest
from hypothesis import settings
from qgis.core import QgsMapLayer
from qgis.PyQt import sip

ROOT = Path(__file__).parents[1]
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ["TERRAROOF_STRICT"] = "1"  # a bug that a run would log and pass over fails the test
os.environ.setdefault("TERRAROOF_CACHE", str(ROOT / "build" / "cache"))

# The checkout is the package, whatever its folder is called.
spec = importlib.util.spec_from_file_location("terraroof", ROOT / "__init__.py")
sys.modules["terraroof"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["terraroof"])

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def provider(qgis_app, qgis_processing):
    from terraroof.processing_provider.provider import TerraRoofProvider

    provider = TerraRoofProvider()
    qgis_app.processingRegistry().addProvider(provider)
    yield provider
    for leaked in [each for each in gc.get_objects() if isinstance(each, QgsMapLayer)]:
        # An exception that passed through QGIS keeps its test's locals; a layer that outlives QGIS crashes the exit.
        if not sip.isdeleted(leaked) and sip.ispyowned(leaked):
            sip.delete(leaked)
    qgis_app.processingRegistry().removeProvider(provider)


@pytest.fixture
def run_tool(provider):
    """run_tool("stereodem", LEFT=..., OUTPUT=...) runs through QGIS. The results have `.log` and `.warnings`."""
    from support.tools import run

    return run


@pytest.fixture(autouse=True)
def as_on_windows(monkeypatch):
    """Windows can neither move nor delete a file that is open, so no draft or scratch file may be when a run ends."""
    from terraroof.algorithms.formats.outputs import Stage

    commit = Stage._commit

    def checked(stage):
        held = [Path(file.path) for file in psutil.Process().open_files()]
        assert [path for path in held if set(path.parents) & set(stage._folders)] == []
        commit(stage)

    monkeypatch.setattr(Stage, "_commit", checked)


@pytest.fixture(scope="session")
def real_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the evaluation data may not be redistributed, and is not beside this checkout")
    return folder
