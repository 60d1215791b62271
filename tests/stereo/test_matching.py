import numpy as np
import pytest
from qgis.core import QgsProcessingException
from scipy import ndimage

from support.rasters import read, texture, write
from terraroof.algorithms.stereo import correlation
from terraroof.algorithms.stereo import disparity as tiled
from terraroof.algorithms.stereo.matching import Matcher, match_pair

INNER = np.s_[16:-16, 32:-32]


def shifted(image, columns, rows=0.0):
    """Exactly, by the shift theorem: what was at x is at x − columns."""
    return np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(image), (rows, -columns))).real.astype(np.float32)


def box_on_ground(shape=(128, 200), ground=3, roof=14, brighter=25):
    back, front = texture(shape, 1), texture(shape, 2) + brighter
    on_roof = np.zeros(shape, bool)
    on_roof[40:90, 90:140] = True
    right = np.where(np.roll(on_roof, -roof, 1), np.roll(front, -roof, 1), np.roll(back, -ground, 1))
    return np.where(on_roof, front, back), right, np.where(on_roof, roof, ground)


@pytest.mark.parametrize("matcher", Matcher)
@pytest.mark.parametrize("shift", [4.0, 4.15, 4.3, 4.5, 4.8, -7.25])
def test_fractions_of_a_pixel_are_not_pulled_to_whole_ones(matcher, shift):
    left = texture((96, 160))
    forward, backward = match_pair(left, shifted(left, shift), -20, 20, matcher)
    assert np.nanmedian(forward.checked[INNER]) == pytest.approx(shift, abs=0.035)
    assert np.nanmedian(backward.checked[INNER]) == pytest.approx(-shift, abs=0.035)
    assert forward.agreed[INNER].mean() > 0.99


@pytest.mark.parametrize("matcher", Matcher)
def test_gain_offset_and_a_row_of_parallax_do_no_harm(matcher):
    left = texture((128, 200))
    forward, _ = match_pair(left, 40 * shifted(left, 6.4, rows=1.2) + 900, 0, 30, matcher)
    assert (np.abs(forward.checked[INNER] - 6.4) < 0.15).mean() > 0.95


def test_a_steep_slope_is_followed():
    right = texture((160, 240))
    rows, cols = np.mgrid[:160, :240]
    truth = 0.3 * (cols - 120) + 0.1 * (rows - 80)
    left = ndimage.map_coordinates(right, [rows, cols - truth])
    assert np.nanmedian(np.abs(match_pair(left, right, -60, 60, Matcher.SEMI_GLOBAL)[0].checked - truth)) < 0.06


def test_a_window_too_even_to_correlate_takes_its_neighbours_disparity():
    scene = texture((90, 160))
    scene[25:65, 50:110] = 120
    noise = np.random.default_rng(0).normal(0, 0.05, (2, *scene.shape)).astype(np.float32)
    found = correlation.match(scene + noise[0], np.roll(scene, -5, 1) + noise[1], -8, 8)
    assert np.abs(found[32:58, 57:103] - 5).max() < 3  # noise alone would range over the whole search


def test_unrelated_images_match_almost_nowhere():
    forward, _ = match_pair(texture((128, 200), 1, 0.5), texture((128, 200), 2, 0.5), -20, 20, Matcher.SEMI_GLOBAL)
    assert forward.agreed.mean() < 0.05


@pytest.mark.parametrize("grain", [0.6, 1.2])
def test_waves_beside_a_coast_give_no_islands_however_narrow_the_search(grain):
    left, right = texture((200, 360), 1, grain), texture((200, 360), 2, grain)
    right[:, :100] = left[:, 2:102]
    forward, backward = match_pair(left, right, -6, 6, Matcher.SEMI_GLOBAL)
    assert forward.agreed[:, 5:95].mean() > 0.95
    assert forward.agreed[:, 180:].mean() < 0.005 and backward.agreed[:, 180:].mean() < 0.005


def test_a_bright_roof_is_not_wider_than_it_is():
    left, right, truth = box_on_ground(brighter=200)
    on_roof = match_pair(left, right, 0, 20, Matcher.SEMI_GLOBAL)[0].checked > 8
    perimeter = 200
    assert (on_roof & (truth < 8)).sum() < 0.35 * perimeter
    assert on_roof[truth > 8].mean() > 0.93


def test_a_slope_in_deep_shadow_is_measured_and_smooth():
    right = texture((200, 260), blur=1.5)
    rows, cols = np.mgrid[:200, :260]
    truth = 4 + 0.03 * cols
    left = ndimage.map_coordinates(right, [rows, cols - truth], mode="wrap")
    noise = np.random.default_rng(0).normal(0, 14, (2, 200, 260)).astype(np.float32) * (rows > 60)
    errors = (match_pair(left + noise[0], right + noise[1], 0, 16, Matcher.SEMI_GLOBAL)[0].checked - truth)[90:, 30:]
    assert np.isfinite(errors).mean() > 0.9
    assert np.nanstd(errors) < 0.21


def test_an_oblique_views_tilt_is_carried_to_the_edge_that_one_image_alone_shows(tmp_path):
    right = texture((120, 240))
    rows, cols = np.mgrid[:120, :240]
    truth = 45 - 0.15 * cols
    left = ndimage.map_coordinates(right, [rows, cols - truth], mode="wrap")
    tiled.make_disparity(write(tmp_path / "l.tif", left), write(tmp_path / "r.tif", right), tmp_path / "d.tif")
    assert (np.abs(read(tmp_path / "d.tif")[0] - truth)[:, :35] < 1).mean() > 0.9


def test_hidden_ground_is_empty_or_filled_from_the_ground(run_tool, tmp_path):
    left, right, truth = box_on_ground()
    images = {"LEFT": write(tmp_path / "l.tif", left), "RIGHT": write(tmp_path / "r.tif", right)}
    hidden = np.s_[46:84, 82:87]
    assert (
        np.isnan(
            read(run_tool("disparity", **images, FILL=False, OUTPUT=tmp_path / "d.tif")["OUTPUT"])[0][hidden]
        ).mean()
        > 0.9
    )
    filled = read(run_tool("disparity", **images, OUTPUT=tmp_path / "d.tif")["OUTPUT"])[0]
    assert np.median(filled[hidden]) == pytest.approx(3, abs=0.7)
    assert (np.abs(filled - truth) < 1).mean() > 0.97


def test_tiles_meet_without_a_seam(tmp_path, monkeypatch):
    left, right, _ = box_on_ground()
    images = write(tmp_path / "l.tif", left), write(tmp_path / "r.tif", right)
    tiled.make_disparity(*images, tmp_path / "whole.tif")
    monkeypatch.setattr(tiled, "TILE", 64)
    tiled.make_disparity(*images, tmp_path / "tiled.tif")
    assert (np.abs(read(tmp_path / "whole.tif") - read(tmp_path / "tiled.tif"))[0][INNER] < 0.1).mean() > 0.97


@pytest.mark.parametrize(
    ("right", "settings", "words"),
    [
        (texture((90, 200)), {}, "equal in rows"),
        (np.full((128, 200), 7.0), {}, "Nothing in l.tif matches"),
        (texture((128, 200)), {"MIN_DISPARITY": 9, "MAX_DISPARITY": 2}, "Swap them"),
    ],
)
def test_bad_pairs_are_refused(run_tool, tmp_path, right, settings, words):
    images = {"LEFT": write(tmp_path / "l.tif", texture((128, 200))), "RIGHT": write(tmp_path / "r.tif", right)}
    with pytest.raises(QgsProcessingException, match=words):
        run_tool("disparity", **images, **settings, OUTPUT=tmp_path / "d.tif")
    assert not (tmp_path / "d.tif").exists()
