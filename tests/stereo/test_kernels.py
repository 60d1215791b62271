"""Each numba twin gives its numpy version's result, to the last bit: matching would magnify any less."""

import re
from pathlib import Path

import numpy as np
import pytest

from support.rasters import texture
from terraroof.algorithms.execution import kernels
from terraroof.algorithms.fusion import filling
from terraroof.algorithms.imaging import filters, sampling
from terraroof.algorithms.ortho import visibility
from terraroof.algorithms.stereo import gridding, semi_global, subpixel

pytest.importorskip("numba")


def holed(shape, seed):
    return np.where(texture(shape, seed + 50) > 150, np.float32(np.nan), texture(shape, seed) / 10)


def uniform(random, low, high, size):
    return random.uniform(low, high, size).astype(np.float32)


def volume(random, shape):
    image = texture(shape, int(random.integers(99)))
    codes = semi_global.census(image, semi_global.CENSUS)
    other = np.pad(codes ^ random.integers(0, 2**12, shape, np.uint32), ((0, 0), (5, int(random.integers(1, 30)))))
    return codes, other, semi_global.jump_penalties(image, semi_global.Penalties()), 11, semi_global.OWN_WEIGHT


CASES = {
    filters.box_mean: lambda random, shape: (holed(shape, 1), 3),
    filters.shift_rows: lambda random, shape: (holed(shape, 1), holed(shape, 2) - 12),
    filters.patch_sizes: lambda random, shape: (holed(shape, 1), 0.4),
    sampling.interpolate: lambda random, shape: (holed(shape, 1), *uniform(random, -3, 60, (2, 999))),
    semi_global.census: lambda random, shape: (texture(shape), semi_global.CENSUS),
    semi_global.best_disparities: volume,
    subpixel.smooth_surfaces: lambda random, shape: (holed(shape, 1), 6, 0.75, 2),
    gridding.grid_points: lambda random, shape: (*uniform(random, -3, 40, (3, 2000)), shape, 9.0),
    filling.rims: lambda random, shape: (holed(shape, 1), *np.nonzero(np.isnan(holed(shape, 1)))),
    visibility.hidden: lambda random, shape: (
        holed(shape, 1) * 3,
        *random.integers(0, min(shape), (2, 500)),
        uniform(random, -1, 1, (2, 500)),
    ),
}


@pytest.mark.parametrize("function", CASES, ids=lambda function: function.__name__)
@pytest.mark.parametrize("shape", [(7, 9), (45, 64), (131, 77)])
def test_twin_agrees(function, shape):
    arguments = CASES[function](np.random.default_rng(shape), shape)
    twin = getattr(kernels.twins(function), function.__name__)
    np.testing.assert_array_equal(twin(*arguments), function.__wrapped__(*arguments))


def test_no_twin_is_left_out():
    sources = Path(kernels.__file__).parents[1].rglob("*.py")
    marked = {name for path in sources for name in re.findall(r"@tuned\ndef (\w+)", path.read_text("utf-8"))}
    assert marked == {function.__name__ for function in CASES}
