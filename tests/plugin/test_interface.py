"""What scripts and models rely on. `interface.json` may gain entries, and may never lose or change one."""

import importlib
import inspect
import json
import re
from pathlib import Path

import pytest
from osgeo import gdal
from qgis.core import (
    QgsMapLayerStyle,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterDefinition,
    QgsProcessingUtils,
    QgsProject,
    QgsVectorLayer,
    QgsWkbTypes,
)

from support.every_tool import INPUTS, outputs
from support.tools import Feedback, plain
from terraroof.processing_provider.tool import Tool
from terraroof.scripts.reference import PAGE, reference

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text("utf-8"))


def describe(parameter):
    default = parameter.defaultValue()
    return {
        "type": parameter.type(),
        "optional": bool(parameter.flags() & QgsProcessingParameterDefinition.Flag.FlagOptional),
        "default": default if isinstance(default, (bool, int, float, str)) else None,
        "options": parameter.options() if parameter.type() == "enum" else [],
    }


def layout(path):
    if path.suffix == ".tif":
        raster = gdal.Open(str(path))
        return [raster.GetRasterBand(index + 1).GetDescription() for index in range(raster.RasterCount)]
    if path.suffix == ".gpkg":
        layer = QgsVectorLayer(str(path))
        return [QgsWkbTypes.displayString(layer.wkbType()), *(f"{f.name()} {f.typeName()}" for f in layer.fields())]
    return sorted(file.relative_to(path).as_posix() for file in path.rglob("*.*")) if path.is_dir() else []


def style_of(layer):
    style = QgsMapLayerStyle()
    style.readFromLayer(layer)
    return sorted(style.xmlData().split())


def signature(name):
    module, _, function = name.rpartition(".")
    parameters = inspect.signature(getattr(importlib.import_module(module), function)).parameters
    return [each.name + "=" * (each.default is not each.empty) for each in parameters.values()]


def test_every_tool_is_held(provider):
    assert {tool.name() for tool in provider.algorithms() if isinstance(tool, Tool)} == set(RELEASED["tools"])


@pytest.mark.parametrize("tool", RELEASED["tools"])
def test_parameters_stand(provider, tool):
    released, algorithm = RELEASED["tools"][tool], provider.algorithm(tool)
    now = {parameter.name(): describe(parameter) for parameter in algorithm.parameterDefinitions()}
    for name, then in released["parameters"].items():
        assert {**now[name], "options": now[name]["options"][: len(then["options"])]} == then
    assert all(now[name]["optional"] for name in now.keys() - released["parameters"])  # or saved models turn invalid
    assert set(released["results"]) <= {output.name() for output in algorithm.outputDefinitions()}
    assert algorithm.shortHelpString() and all(parameter.help() for parameter in algorithm.parameterDefinitions())


@pytest.mark.parametrize("tool", RELEASED["tools"])
def test_outputs_stand_and_load_styled(run_tool, provider, tool, tmp_path):
    names, context, project = outputs(provider, tool, tmp_path / "결과 폴더"), QgsProcessingContext(), QgsProject()
    layers = {name: path for name, path in names.items() if path.suffix in (".tif", ".gpkg")}
    loaded = {name: QgsProcessingOutputLayerDefinition(str(path), project) for name, path in layers.items()}
    context.setProject(project)
    _, worked = provider.algorithm(tool).run(plain({**INPUTS[tool](), **names, **loaded}), context, Feedback())
    assert worked
    for name, then in RELEASED["tools"][tool]["outputs"].items():
        assert [entry for entry in layout(names[name]) if entry in then] == then
    for path in map(str, layers.values()):
        layer = QgsProcessingUtils.mapLayerFromString(path, context)
        before, styler = style_of(layer), context.layerToLoadOnCompletionDetails(path).postProcessor()
        styler.postProcessLayer(layer, context, None)
        assert style_of(layer) != before


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_documented_functions_stand(name):
    then, now = RELEASED["functions"][name], signature(name)
    assert now[: len(then)] == then and all(added.endswith("=") for added in now[len(then) :])


def documented():
    pages = "".join(page.read_text("utf-8") for page in PAGE.parent.glob("*.md"))
    imports = re.findall(r"^from (terraroof\S*) import (.+)$", pages, re.M)
    named = {
        f"{module}.{name}": getattr(importlib.import_module(module), name, None)
        for module, names in imports
        for name in names.split(", ")
    }
    return sorted(name for name, member in named.items() if callable(member))


def test_every_documented_function_is_held():
    assert set(documented()) <= set(RELEASED["functions"])


def test_the_reference_page_is_current(provider):
    assert PAGE.read_text("utf-8") == reference(provider), "run `make generated`"
