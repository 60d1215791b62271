"""Images that would go wrong in silence: tiles, jitter, cameras that are far off, and ground without tie points."""

import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage

from support import blocks
from support.listening import Ear
from support.rasters import edited, errors, read, texture, utm_grid, with_rpc, write
from support.scenes import simulated
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.formats.rpc_files import read_rpc
from terraroof.algorithms.formats.scene_tiles import join_scene_tiles
from terraroof.algorithms.formats.views import open_block
from terraroof.algorithms.geometry.crs import WGS84, transform
from terraroof.algorithms.geometry.grid import Window
from terraroof.algorithms.geometry.rpc import Rpc
from terraroof.algorithms.stereo import block, pairs, selection
from terraroof.algorithms.stereo.pipeline import StereoOptions, make_surface

ACROSS = np.radians(15 + 90)  # the base of the simulated pair points 15° east of north


def surface(images, folder, **options):
    """The DSM's path, and the log."""
    ear = Ear()
    make_surface(images, folder / "dsm.tif", options=StereoOptions(**options), job=Job(ear, Settings(processes=False)))
    return folder / "dsm.tif", ear.text


def view(number):
    return simulated() / f"view_{number}.tif"


def town_errors(path):
    return np.abs(errors(path, simulated() / "truth/dsm.tif"))


def with_camera(path, rpc):
    image = gdal.Open(str(path), gdal.GA_Update)
    image.SetMetadata(rpc.to_tags(), "RPC")
    return path


def cut(source, folder, overlap=0, refit=False):
    """Four tiles, whose RPCs are the scene's with other offsets, or fitted to each tile anew."""
    height, width = read(source).shape[1:]
    paths = []
    for row, rows in ((0, 150 + overlap), (150, height - 150)):
        for col, cols in ((0, 200 + overlap), (200, width - 200)):
            rpc = read_rpc(source).cut_out(col, row)
            if refit:
                rpc = Rpc.fitted(*rpc.lattice(Window(0, 0, cols, rows), 50, 250))
            tile = edited(source, folder / f"{source.stem}_{row}_{col}.tif", srcWin=[col, row, cols, rows])
            paths.append(with_camera(tile, rpc))
    return paths


@pytest.mark.parametrize(("overlap", "refit"), [(0, False), (20, True)])
def test_tiles_are_one_image_in_any_order(tmp_path, overlap, refit):
    first, second = cut(view(1), tmp_path, overlap, refit), cut(view(2), tmp_path, overlap, refit)
    joined, tiles = join_scene_tiles(open_block([first[3], *second, *first[:3]]), tmp_path)
    assert [tile.view for tile in tiles] == [0, 1, 1, 1, 1, 0, 0, 0] and tuple(tiles[0].corner) == (200, 150)
    points = blocks.town_points(np.random.default_rng(0), 20)
    for found, whole in zip(joined.views, blocks.satellites()):
        np.testing.assert_array_equal(found.image.read(), whole.image.read())
        np.testing.assert_allclose(blocks.pixels(found, points), blocks.pixels(whole, points), atol=0.02)


def test_tiles_take_control_in_their_own_pixels_and_a_missing_one_is_a_hole(tmp_path):
    first, second = cut(view(1), tmp_path)[1:], cut(view(2), tmp_path)
    points = blocks.town_points(np.random.default_rng(1), 9)
    control = blocks.write_control(tmp_path / "gcp.txt", open_block(first + second).views, points)
    for path in second:
        with_camera(path, read_rpc(path).cut_out(3, -8))
    dsm, log = surface(first + second, tmp_path, control=control, fill=False)
    assert log.count("are tiles of one scene") == 2
    assert np.nanmedian(town_errors(dsm)) < 0.08 and 0.5 < np.isfinite(town_errors(dsm)).mean() < 0.85
    with pytest.raises(InputError, match="tiles of one scene, seen from one direction"):
        surface(first, tmp_path)


def test_jitter_is_corrected_and_warned_of(tmp_path):
    def wobble(pixels):
        rows, cols = np.indices(pixels.shape[1:])
        wave = 2.5 * np.sin(2 * np.pi * rows / 170)
        for band in pixels:
            places = [rows - wave * np.cos(ACROSS), cols + wave * np.sin(ACROSS)]
            band[:] = ndimage.map_coordinates(band.astype(float), places, mode="nearest").clip(1, 255)

    dsm, log = surface([view(1), edited(view(2), tmp_path / "wobbly.tif", wobble)], tmp_path, fill=False)
    assert (town_errors(dsm) < 0.5).mean() > 0.8 and np.nanmedian(town_errors(dsm)) < 0.12
    assert "wobble by up to" in log and "remains after" not in log


def test_a_camera_that_is_far_off_is_found_and_warned_of(tmp_path):
    off = with_rpc(view(2), tmp_path / "off.tif", SAMP_OFF=90 * np.sin(ACROSS), LINE_OFF=-90 * np.cos(ACROSS))
    dsm, log = surface([view(1), off], tmp_path, resolution=2)
    error = errors(dsm, simulated() / "truth/dtm.tif")
    assert np.isfinite(error).mean() > 0.95 and np.nanmedian(np.abs(error - np.nanmedian(error))) < 0.4
    assert "disagreed by 90 px" in log


@pytest.mark.parametrize("pixels", [1, 6])
def test_no_offset_is_taken_from_a_few_tie_points(tmp_path, monkeypatch, pixels):
    monkeypatch.setattr(selection, "guided_tie_points", lambda left, right, few, area: few[np.arange(10)])
    monkeypatch.setattr(selection, "GUIDED_BELOW", 10_000)
    monkeypatch.setattr(selection, "WIDE_TRIES", 0)
    off = with_rpc(view(2), tmp_path / "off.tif", SAMP_OFF=pixels)
    views, ear = open_block([view(1), off]).views, Ear()
    if pixels > block.LOCAL_REACH:
        with pytest.raises(InputError, match=r"too few \(10\), and do not fit"):
            block.orient_block(views, None, None, [], Job(ear))
    else:
        assert not block.orient_block(views, None, None, [], Job(ear)).views[1].camera.correction.any()
        assert "No correction is taken" in ear.text


def test_guided_matching_makes_many_tie_points_of_a_few(tmp_path, monkeypatch):
    find = selection.find_tie_points
    monkeypatch.setattr(selection, "find_tie_points", lambda *arguments: find(*arguments)[np.arange(0, 100, 10)])
    off = with_rpc(view(2), tmp_path / "off.tif", SAMP_OFF=6 * np.sin(ACROSS), LINE_OFF=-6 * np.cos(ACROSS))
    result = block.orient_block(open_block([view(1), off]).views, None, None, [], Job(Ear()))
    assert len(result.ground[0, 1]) > 100
    point = result.middle[None]
    assert blocks.pixels(result.views[1], point) == pytest.approx(
        blocks.pixels(blocks.satellites()[1], point), abs=0.15
    )


def ramp_view(grid, slope, lean, path):
    """A view, leaning north or south, of a textured plane that rises to the south."""
    x, y, z = np.meshgrid(*(np.linspace(*ends, 5) for ends in (grid.bounds[::2], grid.bounds[1::2], (0, 9000))))
    cols, rows = grid.to_pixel(x, y)
    rpc = Rpc.fitted(*transform(grid.crs, WGS84, x, y), z, cols, rows + lean * z / grid.cell_size)
    width = 1 + lean * slope  # of a row of the ground in the image
    rows, cols = np.indices((int(grid.height * width), grid.width))
    return with_camera(write(path, ndimage.map_coordinates(texture(grid.shape), [rows / width, cols], order=1)), rpc)


def test_the_search_follows_the_ground_far_above_the_tie_points(tmp_path, monkeypatch):
    grid, slope = utm_grid(130, 900, step=8), 0.5
    images = [ramp_view(grid, slope, lean, tmp_path / f"{lean}.tif") for lean in (0.15, -0.15)]
    find = selection.find_tie_points
    monkeypatch.setattr(selection, "find_tie_points", lambda *given: (found := find(*given))[found.ground[:, 2] < 500])
    monkeypatch.setattr(selection, "GUIDED_BELOW", 0)
    monkeypatch.setattr(pairs, "TILE", 130)
    truth = write(tmp_path / "truth.tif", np.indices(grid.shape)[0] * slope * 8, grid)
    error = errors(surface(images, tmp_path)[0], truth)
    assert (np.abs(error[-250:-50]) < 8).mean() > 0.9


def test_ground_too_steep_for_level_patches_is_tied(tmp_path):
    grid = utm_grid(200, 300, step=2)
    views = open_block([ramp_view(grid, 1.2, lean, tmp_path / f"{lean}.tif") for lean in (0.2, -0.2)]).views
    points = block.orient_block(views, None, None, [], Job(Ear())).ground[0, 1]
    assert len(points) > 40 and np.median(np.abs(points[:, 2] - 2.4 * grid.to_pixel(*points.T[:2])[1])) < 4


def test_rpcs_on_either_side_of_the_date_line_share_a_space_in_degrees(tmp_path):
    lon = float(transform(simulated().scene.crs, WGS84, *simulated().scene.centre)[0])
    images = [with_rpc(view(n), tmp_path / f"{n}.tif", LONG_OFF=side - lon) for n, side in ((1, -180), (2, 180))]
    first, second = open_block(images, crs=WGS84).views
    assert np.hypot(*(first.middle(135) - second.middle(135))[:2]) < 20
