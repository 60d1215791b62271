"""Whole images: the simulated town, seams, seeds, and files of every kind."""

import re

import numpy as np
import pytest
from osgeo import gdal
from shapely.geometry import MultiPoint, Point

from support.listening import Ear
from support.outlines import (
    CRS,
    EAST,
    NORTH,
    block,
    corner_errors,
    matches,
    outline,
    paint,
    seeds_at,
    shapes,
)
from support.scenes import simulated
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.execution.job import WORTH_PROCESSES, Job
from terraroof.algorithms.formats.vectors import Feature, Table, read_table
from terraroof.algorithms.geometry.polygons import intersection_over_union
from terraroof.algorithms.outlines import pipeline
from terraroof.algorithms.outlines.pipeline import outline_at
from terraroof.algorithms.simulation import sites, views
from terraroof.algorithms.simulation.render import write_view
from terraroof.algorithms.simulation.truth import roofs_as_seen

ROOF = block(40, 40, 24, 13, 27)
MIDDLE = (EAST + 40, NORTH + 40)


@pytest.fixture
def image(tmp_path):
    return paint(tmp_path / "roof.tif", [ROOF])


@pytest.mark.parametrize("with_dsm", [False, True])
def test_the_simulated_town_is_outlined_to_a_pixel(with_dsm):
    town = simulated(views=2)
    truth = shapes(read_table(town / "truth/footprints.gpkg"))
    found = shapes(outline(town / "truth/ortho.tif", dsm=town / "truth/dsm.tif" if with_dsm else None))
    pairs = matches(truth, found)
    assert len(pairs) == len(truth) == len(found)
    assert np.sqrt(np.mean(np.concatenate([corner_errors(*pair) for pair in pairs]) ** 2)) < 0.5


@pytest.mark.parametrize(("seed", "colour", "share"), [(5, True, 1), (1, False, 0.75)])
def test_roofs_beside_shadows_and_grey_pitched_roofs_are_found_whole(tmp_path, seed, colour, share):
    scene = sites.town(seed)
    view = views.map_view(scene, 250, 90, 0.5, views.Conditions(colour=colour))
    write_view(tmp_path / "town.tif", scene, view)
    roofs = shapes(roofs_as_seen(scene, view))
    assert len(matches(roofs, shapes(outline(tmp_path / "town.tif")))) >= share * len(roofs)


def test_a_large_image_is_shared_evenly_among_worker_processes(image, tmp_path, monkeypatch):
    corners = [EAST, NORTH + 450, EAST + 450, NORTH]
    gdal.Translate(str(tmp_path / "large.tif"), str(image), width=1500, height=1500, outputBounds=corners)
    asked = []
    monkeypatch.setattr(Job, "map", lambda _job, _work, tiles, seconds, resume: asked.append((tiles, seconds)) or [])
    outline(tmp_path / "large.tif")
    ((tiles, seconds),) = asked
    assert [tile.shape for tile in tiles] == [(750, 750)] * 4
    assert seconds >= WORTH_PROCESSES


def test_with_a_dsm_a_seed_on_the_ground_finds_nothing():
    town = simulated(views=2)
    roof = town.scene.buildings[0].footprint
    beside = roof.buffer(2).exterior.coords[0]
    seeds = Table([Feature(roof.representative_point()), Feature(Point(beside))], town.scene.crs)
    on_roof, on_ground = outline(town / "truth/ortho.tif", seeds, dsm=town / "truth/dsm.tif").features
    assert intersection_over_union(on_roof.geometry, roof) > 0.9
    assert on_ground.attributes["status"] == "no building"


def test_a_dsm_of_another_place_is_refused(image):
    with pytest.raises(InputError, match=r"dsm\.tif does not overlap roof\.tif"):
        outline(image, dsm=simulated(views=2) / "truth/dsm.tif")


def test_the_sun_comes_from_the_metadata_or_else_the_shadows(tmp_path):
    listed, estimated = Ear(), Ear()
    outline(simulated(views=2) / "truth/ortho.tif", log=listed)
    assert "The sun's azimuth is 150.0°" in listed.text
    outline(paint(tmp_path / "bare.tif", [ROOF, block(15, 15, 14, 14)]), log=estimated)
    assert float(re.search(r"roughly (\d+)°", estimated.text)[1]) == pytest.approx(148, abs=20)


def test_no_building_is_doubled_or_cut_at_a_seam(tmp_path, monkeypatch):
    roofs = [block(70, 70, 22, 15, 30), block(140, 30, 20, 12), block(35, 140, 14, 14), block(140, 135, 95, 50, 10)]
    image = paint(tmp_path / "seams.tif", roofs, (210, 210))
    monkeypatch.setattr(pipeline, "TILE", 140)
    table = outline(image)
    assert len(table.features) == len(roofs)
    assert [intersection_over_union(*pair) > 0.97 for pair in matches(roofs, shapes(table))] == [True] * len(roofs)
    assert {item.attributes["status"] for item in table.features} == {"ok"}


@pytest.mark.parametrize("pixel", [0.15, 0.3, 1.0])
def test_the_defaults_hold_at_any_pixel_size(tmp_path, pixel):
    (found,) = shapes(outline(paint(tmp_path / "roof.tif", [ROOF], pixel=pixel)))
    assert corner_errors(ROOF, found).max() < 0.6 * pixel


@pytest.mark.parametrize(
    "options",
    [
        {"outputType": gdal.GDT_UInt16, "scaleParams": [[0, 255, 300, 2000]]},
        {"outputType": gdal.GDT_Float32, "scaleParams": [[0, 255, 0, 0.3]]},
        {"bandList": [1, 1]},
        {"bandList": [1, 1, 1, 1], "outputType": gdal.GDT_UInt16, "format": "VRT"},
    ],
)
def test_any_encoding_gives_the_same_outline(image, tmp_path, options):
    gdal.Translate(str(tmp_path / "지붕 1.tif"), str(image), **options)
    (found,) = shapes(outline(tmp_path / "지붕 1.tif"))
    assert corner_errors(ROOF, found).max() < 0.25


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "+proj=utm +zone=33 +datum=WGS84 +units=ft"])
def test_any_crs_gives_the_same_outline(image, tmp_path, crs):
    gdal.Warp(str(tmp_path / "warped.tif"), str(image), dstSRS=crs, resampleAlg="cubic", dstAlpha=True)
    for seeds in (None, seeds_at(MIDDLE)):
        (found,) = shapes(outline(tmp_path / "warped.tif", seeds).in_crs(CRS))
        assert corner_errors(ROOF, found).max() < 0.3


def test_no_data_is_no_roof_and_cuts_one(tmp_path):
    gaps = [block(20, 15, 18, 12), block(60, 40, 24, 40)]
    image = paint(tmp_path / "gaps.tif", [ROOF], patches=[(gap, 999) for gap in gaps])
    gdal.Translate(str(tmp_path / "masked.tif"), str(image), noData=255)
    unseen = gaps[1].buffer(-0.5)
    assert not any(
        shape.intersects(gap.buffer(-0.5)) for shape in shapes(outline(tmp_path / "masked.tif")) for gap in gaps
    )
    cut, void = outline(tmp_path / "masked.tif", seeds_at(MIDDLE, (EAST + 20, NORTH + 15))).features
    assert cut.attributes["status"] == "cut"
    assert not cut.geometry.intersects(unseen)
    assert intersection_over_union(cut.geometry, ROOF.difference(gaps[1])) > 0.85
    assert void.geometry is None


def test_a_roof_at_the_edge_of_the_image_is_marked_as_cut(tmp_path):
    (item,) = outline(paint(tmp_path / "edge.tif", [block(75, 40, 30, 16)])).features
    assert item.attributes["status"] == "cut"
    assert intersection_over_union(item.geometry, block(70, 40, 20, 16)) > 0.9


def test_every_seed_gets_a_feature_and_a_status(image):
    log = Ear()
    seeds = seeds_at(MIDDLE, (EAST + 43, NORTH + 41), (EAST + 12, NORTH + 12), (EAST - 50, NORTH), None)
    features = outline(image, seeds, log).features
    statuses = [item.attributes["status"] for item in features]
    assert sorted(statuses[:2]) == ["duplicate", "ok"]
    assert statuses[2:] == ["doubtful", "outside image", "outside image"]
    assert [item.attributes["id"] for item in features] == [0, 1, 2, 3, 4]
    assert [item.geometry is not None for item in features] == [status in ("ok", "doubtful") for status in statuses]
    assert "may be on no building: 1." in log.text


def test_a_seed_on_a_road_is_doubtful(tmp_path):
    image, log = paint(tmp_path / "yard.tif", [block(15, 65, 14, 14)], patches=[(block(45, 30, 199, 10), 160)]), Ear()
    (item,) = outline(image, seeds_at((EAST + 45, NORTH + 30)), log).features
    assert item.attributes["status"] == "doubtful"
    assert "may be on no building: 1." in log.text


@pytest.mark.parametrize("seeds", [None, seeds_at(MIDDLE)])
def test_a_long_run_can_keep_its_results_to_resume_from(image, seeds, monkeypatch):
    monkeypatch.setattr(pipeline, "SECONDS_A_PIXEL", 1)
    monkeypatch.setattr(pipeline, "SECONDS_A_SEED", 1000)
    (found,) = shapes(outline(image, seeds))
    assert intersection_over_union(found, ROOF) > 0.97


def test_a_multipoint_seeds_each_of_its_roofs(tmp_path):
    roofs = [block(22, 25, 20, 12), block(55, 55, 16, 16, 40)]
    seeds = Table([Feature(MultiPoint([roof.centroid for roof in roofs]))], CRS)
    assert len(matches(roofs, shapes(outline(paint(tmp_path / "two.tif", roofs), seeds)))) == 2


@pytest.mark.parametrize("size", [(0.5, 0.5), (1, 40), (4, 4), (40, 40)])
def test_an_image_without_roofs_gives_none_and_says_so(tmp_path, size):
    image, log = paint(tmp_path / "empty.tif", [], size), Ear()
    assert not outline(image, log=log).features
    assert "empty.tif" in log.text
    clicked = outline_at(image, EAST + 0.2, NORTH + 0.2)
    assert clicked is None or clicked.is_doubtful


def test_a_strip_too_narrow_for_the_windows_is_no_fault(tmp_path):
    strip = paint(tmp_path / "strip.tif", [block(20, 0, 12, 20)], (40, 1))
    (item,) = outline(strip, seeds_at((EAST + 20, NORTH + 0.5)), least_confidence=0).features
    assert item.attributes["status"] == "cut"


def test_one_click_outlines_a_roof(image):
    clicked = outline_at(image, EAST + 45, NORTH + 41)
    assert corner_errors(ROOF, clicked.polygon).max() < 0.25
    assert clicked.confidence > 0.8
    assert not clicked.is_doubtful
    assert outline_at(image, EAST + 70, NORTH + 10).is_doubtful
    assert outline_at(image, EAST - 5, NORTH) is None


def test_one_click_works_in_an_image_that_is_not_on_the_map(image, tmp_path):
    raw = gdal.GetDriverByName("GTiff").Create(str(tmp_path / "raw.tif"), 160, 160)
    raw.GetRasterBand(1).WriteArray(gdal.Open(str(image)).ReadAsArray())
    del raw
    polygon = outline_at(tmp_path / "raw.tif", 80, 80, pixel_size=0.5).polygon
    assert polygon.centroid.coords[0] == pytest.approx((80, 80), abs=0.2)
    assert polygon.area == pytest.approx(4 * ROOF.area, rel=0.02)
    with pytest.raises(InputError, match="Orthorectify"):
        outline(tmp_path / "raw.tif")


def test_dense_real_houses_are_valid_apart_and_mostly_found(real_data):
    image = real_data / "brazil" / "1033.tif"
    table = outline(image)
    found, truth = shapes(table), shapes(read_table(real_data / "brazil" / "buildings.geojson").in_crs(table.crs))
    assert all(shape.is_valid for shape in found)
    assert not any(first.intersects(second) for index, first in enumerate(found) for second in found[:index])
    assert len(matches([shape.buffer(0) for shape in truth], found)) >= max(10, len(found) / 2)
