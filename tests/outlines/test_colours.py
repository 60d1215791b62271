"""Colour casts, infrared, what a scene teaches, and a Python without scikit-image."""

import sys

import numpy as np
import pytest

from support.listening import Ear
from support.outlines import block, matches, outline, paint, seeds_at, shapes, tinted
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.geometry.polygons import intersection_over_union
from terraroof.algorithms.outlines.candidates import make_canvas
from terraroof.algorithms.outlines.image import WorkingImage
from terraroof.algorithms.outlines.lesson import lesson_cues
from terraroof.algorithms.outlines.scores import FittedScore
from terraroof.algorithms.outlines.weights import FITTED

ROOF, HEDGE, EVERYWHERE = block(24, 24, 20, 13), block(55, 55, 20, 13), block(40, 40, 99, 99)


def chip_of(path):
    image = WorkingImage.of(open_raster(path))
    return image.chip(image.grid.window, image.radiometry([image.grid.window]), None)


@pytest.mark.parametrize("cast", [(0.8, 1.1, 0.9), (0.7, 1.0, 1.1)])
def test_a_colour_cast_is_balanced_away(tmp_path, cast):
    image = tinted(tmp_path / "cast.tif", paint(tmp_path / "grey.tif", [ROOF]), [(EVERYWHERE, cast)])
    assert np.abs(np.median(chip_of(image).channels[1:], axis=(1, 2))).max() < 0.03
    (found,) = shapes(outline(image))
    assert intersection_over_union(found, ROOF) > 0.97


@pytest.mark.parametrize(("order", "scale"), [((0, 1, 2, 3), 1), ((2, 1, 0, 3), 8)])
def test_infrared_tells_a_green_roof_from_a_hedge(tmp_path, order, scale):
    grey = paint(tmp_path / "grey.tif", [ROOF, HEDGE])
    tints = [(ROOF, np.take([0.4, 0.65, 0.35, 0.4], order)), (HEDGE, np.take([0.4, 0.65, 0.35, 1.1], order))]
    (found,) = shapes(outline(tinted(tmp_path / "four.tif", grey, tints, scale)))
    assert intersection_over_union(found, ROOF) > 0.95


def test_a_fourth_band_that_is_a_mask_is_not_taken_for_infrared(tmp_path):
    image = tinted(tmp_path / "mask.tif", paint(tmp_path / "grey.tif", [ROOF]), [(EVERYWHERE, (1, 1, 1, 99))])
    assert not chip_of(image).ruled_out.any()


def test_the_surest_roofs_teach_their_shadows_sizes_and_looks(tmp_path):
    houses = [block(15 + 25 * col, 20, 14, 10) for col in range(3)] + [block(15, 55, 14, 10)]
    paving = block(55, 55, 30, 18)
    image = paint(tmp_path / "street.tif", houses, patches=[(paving, 112)])
    chip, grid = chip_of(image), open_raster(image).grid
    rings = [np.column_stack(grid.to_pixel(*np.array(shape.exterior.coords)[:0:-1].T)) for shape in (*houses, paving)]
    roofs = make_canvas(chip, FITTED.roof_map, 100, 300, True).measure(rings)
    cues = lesson_cues(chip, roofs, np.array([0.9, 0.9, 0.9, 0.2, 0.2]))
    for name in ("roof_colour", "shade_behind", "usual_size", "usual_look"):
        assert cues[name][3] > cues[name][4] + 0.1, name


def test_without_scikit_image_it_runs_and_says_what_that_would_gain(tmp_path, monkeypatch):
    for name in ("skimage", "skimage.measure", "skimage.segmentation"):
        monkeypatch.setitem(sys.modules, name, None)
    image, log = paint(tmp_path / "two.tif", [ROOF, HEDGE]), Ear()
    assert len(matches([ROOF, HEDGE], shapes(outline(image, log=log)))) == 2
    assert "scikit-image is not installed" in log.text
    assert matches([ROOF], shapes(outline(image, seeds_at(ROOF.centroid.coords[0]))))


def test_a_fitted_score_is_a_sum_of_hinges():
    score = FittedScore({"edge": (2, -1), "constant": (-1, 1)}, {"odds": (1, 10, 0.5)})
    assert score({"unused": np.zeros(2), "edge": np.array([0, 2])})["odds"] == pytest.approx([10.5, 3.5])
