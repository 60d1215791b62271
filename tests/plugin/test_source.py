"""Rules that the source and the manual keep."""

import ast
import importlib
import re
import shutil
import subprocess
import sys
from collections import Counter

import pytest

import terraroof
from support.every_tool import INPUTS, town
from terraroof.scripts.package import ROOT

QT_FILES = [
    ROOT / "plugin.py",
    *(path for name in ("ui", "processing_provider", "scripts") for path in (ROOT / name).rglob("*.py")),
]
PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").glob("*.md")])
GONE_IN_QT6 = r"\b(PyQt[56]|exec_|QRegExp|QDesktopWidget|Qt\.MidButton|fontMetrics\(\)\.width|toTime_t|QVariant\.\w+)\b"


def qt6_faults(source):
    """What Qt 6 no longer has, and enum values that are named without their enum."""
    faults, classes = re.findall(GONE_IN_QT6, source), {}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("qgis."):
            module = importlib.import_module(node.module)
            classes |= {name.asname or name.name: getattr(module, name.name, None) for name in node.names}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            value = getattr(classes.get(node.value.id), node.attr, None)
            if isinstance(value, int) and type(value) not in (int, bool):
                faults.append(f"{node.value.id}.{node.attr}")
    return faults


def test_the_qt6_check_sees_faults():
    source = "from qgis.PyQt.QtCore import Qt\nQt.AlignLeft, Qt.AlignmentFlag.AlignTop, dialog.exec_()"
    assert qt6_faults(source) == ["exec_", "Qt.AlignLeft"]


def test_nothing_breaks_on_qt6():
    assert {path.name: found for path in QT_FILES if (found := qt6_faults(path.read_text("utf-8")))} == {}


def test_no_two_classes_share_a_name():
    files = [path for name in ("algorithms", "processing_provider", "ui") for path in (ROOT / name).rglob("*.py")]
    names = Counter(name for path in files for name in re.findall(r"^class (\w+)", path.read_text("utf-8"), re.M))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_manual_lists_the_plain_names_and_each_leads_somewhere():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "scripts.md").read_text("utf-8")))
    assert set(terraroof.__all__) <= listed
    assert [getattr(terraroof, name).__name__ for name in terraroof.__all__] == terraroof.__all__
    with pytest.raises(AttributeError):
        terraroof.make_coffee  # noqa: B018


def test_importing_the_package_needs_nothing():
    code = "import sys, terraroof; print({'numpy', 'osgeo', 'qgis'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere_and_its_examples_run(page, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    links = [link for link in re.findall(r"\]\(([^)#]+)", text) if "://" not in link]
    assert [link for link in links if not (page.parent / link).exists()] == []
    if examples := re.findall(r"```python\n(.*?)```", text, re.S):
        INPUTS["disparity"]()  # writes a rectified pair into the town
        shutil.copytree(town().folder, tmp_path / "town")
        monkeypatch.chdir(tmp_path)
        exec("\n".join(examples), {})
