import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from support.shadows import yard
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.geometry.grid import Window
from terraroof.algorithms.shadows.tile_cache import TileCache
from terraroof.algorithms.shadows.tones import ShadowChip


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 80), st.integers(0, 80), st.integers(1, 300), st.integers(1, 300), st.integers(1, 3))
def test_pages_give_what_the_file_holds(col, row, width, height, step):
    image = open_raster(yard().image)
    pages = TileCache(image)
    window = Window(col, row, width, height).clipped(pages.whole(step))
    source = Window(col * step, row * step, window.width * step, window.height * step)
    assert np.array_equal(pages.read(window, step)[0], image.read_grey(source, step))


def test_a_chip_is_bilinear_and_empty_outside():
    random = np.random.default_rng(1)
    values, cells = random.random((7, 9), np.float32), random.uniform(-3, 12, (500, 2))
    values[3, 4], cells[0] = np.nan, np.nan
    expected = ndimage.map_coordinates(values, np.nan_to_num(cells, nan=-9).T[::-1], order=1, cval=np.nan)
    found = ShadowChip(values, np.array([20, 30])).at(cells + np.array([20, 30]))
    assert found == pytest.approx(expected, abs=1e-5, nan_ok=True)
