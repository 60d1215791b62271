import numpy as np
import pytest

from support.rasters import texture, utm_grid, write
from terraroof.algorithms.alignment.few_cells import search_few_cells
from terraroof.algorithms.formats.rasters import open_raster


def search(folder, reference_ground):
    """A DEM of nine coarse cells each way, which belongs 22 m further east, 8 m further south and 40 m lower."""
    dem = write(
        folder / "dem.tif", texture((210, 210), blur=4)[34:169, 41:176] + 40, utm_grid(135, 135, 2, 500_060, 4_999_940)
    )
    means = reference_ground.reshape(14, 15, 14, 15).mean(axis=(1, 3))
    return search_few_cells(open_raster(dem), open_raster(write(folder / "reference.tif", means, utm_grid(14, 14, 30))))


def test_nine_cells_each_way_fix_the_shift(tmp_path):
    alignment = search(tmp_path, texture((210, 210), blur=4))
    assert (alignment.x, alignment.y, alignment.z) == pytest.approx((22, -8, -40), abs=0.3)


@pytest.mark.parametrize("ground", [np.zeros((210, 210)), texture((210, 210), seed=1, blur=4)])
def test_flat_or_other_ground_fixes_nothing(tmp_path, ground):
    assert search(tmp_path, ground) is None
