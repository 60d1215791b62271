import numpy as np
import pytest

from support.rasters import write
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.imaging.sampling import sample


@pytest.mark.parametrize("spacing", [1, 2, 3, 4])
def test_a_reduced_read_samples_the_same_place(tmp_path, spacing):
    rows, cols = np.mgrid[:120, :150]
    image = open_raster(write(tmp_path / "ramps.tif", np.array([cols, rows], np.float32) + 1))
    positions = np.random.default_rng(0).uniform(25, 95, (2, 50))
    np.testing.assert_allclose(sample(image, *positions, spacing), positions + 1, atol=0.01)
