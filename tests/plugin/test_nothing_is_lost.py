"""For every tool: whatever goes wrong, no half-written file is left and what was there stays."""

import resource
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from qgis.core import QgsProcessingException

from support.every_tool import INPUTS, WRITERS, outputs
from support.tools import Feedback

pytestmark = pytest.mark.parametrize("tool", WRITERS)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def earlier(provider, tool, tmp_path):
    """Outputs that an earlier run left. The test passes only if they are the same afterwards."""
    names = outputs(provider, tool, tmp_path)
    for path in names.values():
        file = path if path.suffix else path / "view_1.tif"
        file.parent.mkdir(exist_ok=True)
        file.write_text("an earlier result")
    before = contents(tmp_path)
    yield names
    assert contents(tmp_path) == before


@contextmanager
def disk_that_fills(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("percent", [30, 100])
def test_cancel(run_tool, tool, earlier, percent):
    feedback = Feedback(cancel_at=percent)
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run_tool(tool, feedback, **INPUTS[tool](), **earlier)


def test_a_full_disk(run_tool, tool, earlier, capsys):
    inputs = INPUTS[tool]()
    with (
        pytest.raises(QgsProcessingException, match="cannot be written") as error,
        capsys.disabled(),
        disk_that_fills(6_000),
    ):
        run_tool(tool, **inputs, **earlier)
    assert ".terraroof-" not in str(error.value).partition("cannot be written")[0]


def test_a_destination_that_cannot_be_made(run_tool, tool, earlier):
    last = list(earlier)[-1]
    blocker = next(path for path in earlier[last].parent.rglob("*") if path.is_file())
    with pytest.raises(QgsProcessingException, match="cannot be written"):
        run_tool(tool, **INPUTS[tool](), **{**earlier, last: blocker / earlier[last].name})


def test_an_output_that_names_an_input(run_tool, provider, tool, tmp_path):
    inputs, names = INPUTS[tool](), outputs(provider, tool, tmp_path / "out")
    if tool == "simulate":
        inputs["DEM"] = INPUTS["terrain"]()["INPUT"]
    key, given = [(key, value) for key, value in inputs.items() if isinstance(value, (list, Path))][-1]
    source = given[0] if isinstance(given, list) else given
    copy = tmp_path / "truth" / source.name
    copy.parent.mkdir()
    shutil.copy(source, copy)
    inputs[key] = [copy, *given[1:]] if isinstance(given, list) else copy
    names["OUTPUT" if "OUTPUT" in names else next(iter(names))] = tmp_path if tool == "simulate" else copy
    with pytest.raises(QgsProcessingException, match="is an input of this run"):
        run_tool(tool, **inputs, **names)
    assert copy.read_bytes() == source.read_bytes() and not list(tmp_path.glob("out/*"))
