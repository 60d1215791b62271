"""Roof textures: each building's part of an ortho-image, packed with the others into one JPEG."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from osgeo import gdal, gdal_array

from ..errors import InputError
from ..formats.outputs import PathLike
from ..formats.rasters import Raster, open_raster
from ..geometry.grid import Window
from ..imaging.filters import without_gaps

LARGEST_SIDE = 4096  # pixels; every graphics card takes a texture of this size
MARGIN = 4  # texture pixels around each roof, so that filtering does not mix in another's
LEAST_KNOWN = 0.5  # of a building's rectangle must be on the image, or its roof stays plain
OVERVIEW = 512  # pixels across, to judge the image's brightness by
STRETCH = (0.5, 99.5)  # the percentiles that become black and white in an image of more than 8 bits
GAMMA = 0.6  # such an image is linear in light, which a screen shows too dark
JPEG_QUALITY = 88


@dataclass(frozen=True)
class RoofImage:
    """An ortho-image, and the values in it that are black and white."""

    raster: Raster
    black: float
    white: float
    gamma: float = 1.0

    def read(self, window: Window, step: int) -> np.ndarray | None:
        """Red, green and blue as bytes, or None where the image shows too little of the window."""
        bands = self.raster.read(window, self.raster.colour, step)
        if np.isfinite(bands[0]).mean() < LEAST_KNOWN:
            return None
        bands = bands if self.raster.colour else bands.mean(axis=0, keepdims=True)
        shares = (np.array([without_gaps(band) for band in bands]) - self.black) / (self.white - self.black)
        return np.broadcast_to(np.rint(255 * shares.clip(0, 1) ** self.gamma).astype(np.uint8), (3, *bands.shape[1:]))


def open_roof_image(path: PathLike) -> RoofImage:
    """Open an ortho-image of any depth, in colour or grey."""
    raster = open_raster(path)
    raster.require_georeferencing()
    if raster.dtype == "Byte":
        return RoofImage(raster, 0.0, 255.0)
    step = min(max(raster.grid.shape) // OVERVIEW + 1, *raster.grid.shape)
    overview = raster.read(bands=raster.colour, step=step)
    values = overview[np.isfinite(overview)]
    black, white = np.percentile(values, STRETCH) if values.size else (0, 0)
    if not white > black:
        raise InputError(f"{raster.path} is blank. Choose an ortho-image that shows the roofs, or none.")
    return RoofImage(raster, float(black), float(white), GAMMA)


def roof_atlas(image: RoofImage, pixels: Sequence[np.ndarray]) -> tuple[bytes, list[np.ndarray | None]]:
    """A JPEG, and each building's texture coordinates in it; None for a building that the image does not show.

    `pixels` holds each building's vertices as (n, 2) columns and rows of the image. Where the roofs do not fit at the
    image's own resolution, it is reduced until they do.
    """
    shown = [index for index, corners in enumerate(pixels) if _is_on(image.raster, corners)]
    coordinates: list[np.ndarray | None] = [None] * len(pixels)
    if not shown:
        return b"", coordinates
    step = 1
    while True:
        windows = [_window(pixels[index], step) for index in shown]
        places, size = _shelves(np.array([(window.width, window.height) for window in windows]) // step)
        if size.max() <= LARGEST_SIDE:
            break
        step += 1
    picture = np.zeros((3, size[1], size[0]), np.uint8)
    for index, window, (left, top) in zip(shown, windows, places):
        if (colours := image.read(window, step)) is not None:
            picture[:, top : top + colours.shape[1], left : left + colours.shape[2]] = colours
            from_corner = (pixels[index] + 0.5 - window.corner) / step  # a pixel's centre has whole coordinates
            coordinates[index] = (from_corner + np.array([left, top])) / size
    return _jpeg(picture), coordinates


def _is_on(raster: Raster, corners: np.ndarray) -> bool:
    return bool(np.isfinite(corners).all()) and not Window.around(*corners.T).clipped(raster.grid.window).is_empty


def _window(corners: np.ndarray, step: int) -> Window:
    window = Window.around(corners[:, 0], corners[:, 1], MARGIN * step)
    return Window(window.col, window.row, window.width // step * step, window.height // step * step)


def _shelves(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shelf packing of (n, 2) widths and heights, the tallest first: each one's left and top, and the whole's size."""
    width = _power_of_two(max(np.sqrt(sizes.prod(axis=1).sum()), sizes[:, 0].max()))
    places = np.zeros_like(sizes)
    left = top = bottom = 0
    for index in np.argsort(-sizes[:, 1], kind="stable"):
        if left + sizes[index, 0] > width:
            left, top = 0, bottom
        places[index] = left, top
        left += sizes[index, 0]
        bottom = max(bottom, top + sizes[index, 1])
    return places, np.array([width, _power_of_two(bottom)])


def _power_of_two(least: float) -> int:
    """Older viewers resample a texture of any other size."""
    return int(2 ** np.ceil(np.log2(least)))


def _jpeg(picture: np.ndarray) -> bytes:
    name = f"/vsimem/{uuid.uuid4().hex}.jpg"
    gdal.GetDriverByName("JPEG").CreateCopy(name, gdal_array.OpenArray(picture), options=[f"QUALITY={JPEG_QUALITY}"])
    file = gdal.VSIFOpenL(name, "rb")
    try:
        return bytes(gdal.VSIFReadL(1, gdal.VSIStatL(name).size, file))
    finally:
        gdal.VSIFCloseL(file)
        gdal.Unlink(name)
