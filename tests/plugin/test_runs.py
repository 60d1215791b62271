"""What every tool gets from `Run` and `Tool`, tried on one that only copies a layer."""

import threading

import pytest
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsVectorLayer,
)
from shapely.geometry import box

from support.shapefiles import legacy_shapefile
from support.tools import Feedback
from terraroof.algorithms.formats.vectors import Feature, Table, read_table, write_table
from terraroof.plugin import TerraRoofPlugin
from terraroof.processing_provider import parameters
from terraroof.processing_provider.tool import Tool

KOREAN = {"건물명": "서울시청", "용도": "업무", "층수": "십삼", "건물용도": "청사"}


class Copy(Tool):
    key, section = "copy", "checking"

    def define(self):
        return [
            parameters.features("INPUT", "In", "", "polygon"),
            parameters.features_output("OUTPUT", "Out", "", "polygon"),
            parameters.features_output("OUTPUT_MORE", "More", "", "polygon", by_default=False),
            parameters.raster_output("OUTPUT_RASTER", "Raster", "", by_default=False),
        ]

    def execute(self, run):
        for name in ("OUTPUT", "OUTPUT_MORE"):
            run.write(name, run.table("INPUT"))


@pytest.fixture
def copy(run_tool):
    tool = Copy().create()
    return lambda **values: run_tool(tool, **values)


def layer(path, **row):
    kinds = {name: type(value) for name, value in row.items()}
    write_table(path, Table([Feature(box(0, 0, 9, 9), row)], "EPSG:32633", kinds))
    return path


def stored(path):
    return read_table(path).features[0].attributes


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_a_korean_shapefile_without_its_cpg(copy, tmp_path, suffix):
    done = copy(INPUT=legacy_shapefile(tmp_path / "in.shp", KOREAN, "cp949"), OUTPUT=tmp_path / f"out{suffix}")
    row = stored(tmp_path / f"out{suffix}")
    assert list(row.values()) == list(KOREAN.values()) and "건물명" in row and "CP949" in done.warnings


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_an_unknown_code_page_is_named_and_one_that_was_chosen_is_kept(copy, tmp_path, suffix):
    row = {"имя": "Кремль", "тип": "дом"}
    path = legacy_shapefile(tmp_path / "in.shp", row, "cp1251")
    assert "Data source encoding" in copy(INPUT=path, OUTPUT=tmp_path / f"a{suffix}").warnings
    assert len(stored(tmp_path / f"a{suffix}")) == 2
    chosen = QgsVectorLayer(str(path))
    chosen.setProviderEncoding("windows-1251")
    assert not copy(INPUT=chosen, OUTPUT=tmp_path / f"b{suffix}").warnings
    assert stored(tmp_path / f"b{suffix}") == row


@pytest.mark.parametrize(("name", "value"), [("(final) a.gpkg", b"\0\xff"), ("a.shp", "00ff"), ("a.geojson", "00ff")])
def test_a_binary_field_and_an_awkward_name(copy, tmp_path, name, value):
    copy(INPUT=layer(tmp_path / "in.gpkg", photo=b"\0\xff"), OUTPUT=tmp_path / name)
    assert stored(tmp_path / name)["photo"] == value


def test_a_table_that_a_geopackage_would_refuse_is_refused_first(copy, tmp_path):
    with pytest.raises(QgsProcessingException, match=r"cannot be named '\(a\)'"):
        copy(INPUT=layer(tmp_path / "in.gpkg"), OUTPUT=f"ogr:dbname='{tmp_path}/out.gpkg' table=\"(a)\" (geom)")


def test_outputs_left_blank_in_a_batch_are_skipped(copy, tmp_path):
    names = {"OUTPUT": str(tmp_path / "a.gpkg"), "OUTPUT_MORE": "", "OUTPUT_RASTER": ""}
    as_a_batch = {key: QgsProcessingOutputLayerDefinition(name, QgsProject.instance()) for key, name in names.items()}
    context = QgsProcessingContext()
    values = {"INPUT": str(layer(tmp_path / "in.gpkg")), **as_a_batch}
    results, is_done = Copy().create().run(values, context, Feedback())
    assert is_done and list(results) == ["OUTPUT"]
    assert list(context.layersToLoadOnCompletion()) == [names["OUTPUT"]]


def test_unloading_ends_a_run_first(provider, tmp_path):
    started, errors = threading.Event(), []

    class Endless(Copy):
        def execute(self, run):
            started.set()
            while True:
                run.job.check()

    def work():
        with pytest.raises(QgsProcessingException) as error:
            Endless().create().processAlgorithm({"OUTPUT": str(tmp_path / "a.gpkg")}, QgsProcessingContext(), None)
        errors.append(str(error.value))

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    assert started.wait(60) and list(tmp_path.iterdir())
    TerraRoofPlugin(None).unload()
    assert not list(tmp_path.iterdir())
    thread.join()
    assert errors == ["Cancelled. Nothing was written."]


def test_qgis_4_is_offered_only_geotiff(provider):
    pairs = provider.supportedOutputRasterLayerFormatAndExtensions()
    assert [getattr(pair, "extension", None) or pair[1] for pair in pairs] == ["tif", "tiff"]
