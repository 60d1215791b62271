"""Reading rasters by windows, as float32 with NaN wherever there is no value."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ..errors import InputError
from ..execution.threads import checkpoint
from ..geometry.crs import height_unit, horizontal, reference
from ..geometry.grid import Grid, Window
from .outputs import PathLike

gdal.UseExceptions()

DATUM_TAG = "HEIGHT_DATUM"
NO_TRANSFORM = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
_FEET = {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us survey foot": 1200 / 3937, "ftus": 1200 / 3937}
_VOID = 1e30  # float rasters often hold ±3.4e38 for no-data without declaring it
_USUAL_VOIDS = (-9999, -32767, -32768, -99999, -999999)  # what else DEMs use; deeper than any ground
_UNSIGNED = (gdal.GDT_Byte, gdal.GDT_UInt16, gdal.GDT_UInt32)
_STRIP_PIXELS = 2**23  # read at once; it bounds GDAL's cache when a whole scene is reduced
_KERNEL_MARGIN = 3  # pixels that the widest resampling kernel reaches
_OVERSAMPLING = 4  # source pixels kept across each target cell when a fine raster is reduced before warping
_WARP_ERROR = 0.01  # pixels by which GDAL may approximate a change of CRS
_RGB = (gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand)

PixelBox = tuple[int, int, int, int]  # column, row, width and height, as GDAL takes a window


@contextmanager
def reading(path: PathLike) -> Iterator[gdal.Dataset]:
    """Open a raster with GDAL, and turn whatever GDAL cannot read of it into an InputError."""
    try:
        dataset = gdal.Open(os.fspath(path))
    except RuntimeError as error:
        raise InputError(
            f"{path} cannot be opened as a raster ({error}). Check that the file is there, whole, and an image."
        ) from error
    try:
        yield dataset
    except RuntimeError as error:
        raise InputError(f"{path} is damaged or cut off ({error}). Copy or download it again.") from error


@dataclass(frozen=True)
class Raster:
    """A raster's description. It holds no open file, so tasks can carry it to any thread or worker."""

    path: str
    grid: Grid
    bands: tuple[int, ...]  # from 1, without alpha
    colour: tuple[int, ...]  # the red, green and blue bands, or none
    dtype: str
    datum: str  # what its heights are measured from, if it says
    height_unit: float  # metres in one unit of its values, taken as heights
    alpha: int = 0  # the band whose zeros are holes, if there is one
    is_indexed: bool = False  # whether `bands` stand for the colours that its one band indexes in a table

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return Path(self.path).name

    @property
    def is_georeferenced(self) -> bool:
        """Whether it has both a CRS and a position."""
        return bool(self.grid.crs) and self.grid.transform != NO_TRANSFORM

    def require_georeferencing(self) -> None:
        """Refuse a raster that has no place on the map."""
        if not self.is_georeferenced:
            raise InputError(
                f"{self.path} has no CRS or no position on the map. Orthorectify or georeference it, or, if only "
                "the CRS is missing, use Raster > Projections > Assign Projection."
            )

    def as_values(self) -> Raster:
        """The same raster with its cells as numbers. To a DEM, a colour table is only a way to show it."""
        return replace(self, bands=(1,), colour=(), is_indexed=False) if self.is_indexed else self

    def read(self, window: Window | None = None, bands: Sequence[int] = (), step: int = 1) -> np.ndarray:
        """Values as (band, row, column). With `step`, each is the mean of step × step pixels from the corner on."""
        window = window or self.grid.window
        bands = bands or self.bands
        result = Window(0, 0, window.width // step, window.height // step)
        values = np.full((len(bands), *result.shape), np.nan, np.float32)
        inside = self._whole_cells(window, step).clipped(result)
        if inside.is_empty:
            return values
        left = window.col + inside.col * step
        top = window.row + inside.row * step
        strip_rows = max(1, _STRIP_PIXELS // (inside.width * step * step))
        with reading(self.path) as dataset:
            for row in range(0, inside.height, strip_rows):
                checkpoint()
                strip = Window(inside.col, inside.row + row, inside.width, min(strip_rows, inside.height - row))
                source = (left, top + row * step, strip.width * step, strip.height * step)
                for layer, read in zip(values, self._read_strip(dataset, bands, source, strip)):
                    layer[strip.within(result)] = read
                dataset.FlushCache()
        return values

    def _whole_cells(self, window: Window, step: int) -> Window:
        """The cells of step × step pixels, counted from a window's corner, that lie wholly in the raster."""
        first_col, first_row = -(window.col // step), -(window.row // step)
        end_col = (self.grid.width - window.col) // step
        end_row = (self.grid.height - window.row) // step
        return Window(first_col, first_row, end_col - first_col, end_row - first_row)

    def _read_strip(
        self, dataset: gdal.Dataset, bands: Sequence[int], source: PixelBox, size: Window
    ) -> Iterator[np.ndarray]:
        """Each band in turn. Where GDAL would blend holes or indices into its means, the pixels are read one by one."""
        whole = Window(*source)
        if self.is_indexed:
            colours = _indexed_colours(dataset.GetRasterBand(1), source)
            layers: Iterable[np.ndarray] = (colours[band - 1] for band in bands)
        else:
            layers = (_read_band(dataset.GetRasterBand(band), source, whole) for band in bands)
        holes = _unheeded_holes(dataset, self.alpha, source)
        if holes is None and not self.is_indexed:
            yield from (_read_band(dataset.GetRasterBand(band), source, size) for band in bands)
            return
        for layer in layers:
            yield _reduced(layer if holes is None else np.where(holes, np.float32(np.nan), layer), size)

    def read_grey(self, window: Window | None = None, step: int = 1) -> np.ndarray:
        """Brightness as (row, column): the mean of the bands."""
        values = self.read(window, step=step)
        return values[0] if len(values) == 1 else values.mean(axis=0)

    def read_onto(self, grid: Grid, resampling: str = "bilinear", bands: Sequence[int] = ()) -> np.ndarray:
        """Values as (band, row, column) on any other grid, in any CRS. Heights are never shifted between datums."""
        if same_cells := self.grid.window_of(grid):
            return self.read(same_cells, bands)
        bounds = grid.extent.bounds_in(self.grid.crs) if self.grid.crs else grid.bounds
        window = self.grid.window_over(bounds, _KERNEL_MARGIN) if np.isfinite(bounds).all() else self.grid.window
        pixels_per_cell = np.sqrt(window.width * window.height / (grid.width * grid.height))
        step = max(1, int(pixels_per_cell / _OVERSAMPLING))
        window = window.clipped(self.grid.window)
        if window.is_empty:
            return np.full((len(bands or self.bands), *grid.shape), np.nan, np.float32)
        step = min(step, window.width, window.height)
        values = self.read(window, bands, step)
        x, a, b, y, c, d = self.grid.part(window).transform
        _, height, width = values.shape
        source = Grid(self.grid.crs, (x, a * step, b * step, y, c * step, d * step), width, height)
        return warp(values, source, grid, resampling)

    def read_heights(self, grid: Grid | None = None, resampling: str = "bilinear") -> np.ndarray:
        """The bands as heights in metres, (band, row, column), on the raster's own grid or on another."""
        return self.as_values().read_onto(grid or self.grid, resampling) * np.float32(self.height_unit)


def _reduced(values: np.ndarray, size: Window) -> np.ndarray:
    """The means of square blocks of pixels. A block with a hole in it is a hole."""
    step = values.shape[1] // size.width
    return values.reshape(size.height, step, size.width, step).mean(axis=(1, 3)) if step > 1 else values


def _unheeded_holes(dataset: gdal.Dataset, alpha: int, source: PixelBox) -> np.ndarray | None:
    """The transparent pixels, if any. GDAL heeds an alpha only if it is unsigned, and band 2 or 4 with no no-data."""
    if not alpha or dataset.GetRasterBand(1).GetMaskFlags() & gdal.GMF_ALPHA:
        return None
    holes = ~(dataset.GetRasterBand(alpha).ReadAsArray(*source) > 0)
    return holes if holes.any() else None


def _palette(band: gdal.Band) -> np.ndarray | None:
    """Red, green, blue and opacity by index, for a band of bytes. Wider values with a colour table are measurements."""
    table = band.GetColorTable()
    if table is None or band.DataType != gdal.GDT_Byte or not table.GetCount():
        return None
    return np.array([table.GetColorEntry(index) for index in range(table.GetCount())], np.float32)


def _indexed_colours(band: gdal.Band, source: PixelBox) -> np.ndarray:
    """Red, green and blue as (3, row, column), NaN where the pixel is no-data or transparent."""
    palette: Any = _palette(band)
    indices = _read_declared(band, source, Window(*source))
    *colours, opacity = palette.T.take(np.nan_to_num(indices).astype(int), axis=1, mode="clip")
    return np.where(np.isnan(indices) | (opacity == 0), np.float32(np.nan), colours)


def _read_declared(band: gdal.Band, source: PixelBox, size: Window) -> np.ndarray:
    options = {"buf_xsize": size.width, "buf_ysize": size.height, "resample_alg": gdal.GRIORA_Average}
    values = band.ReadAsArray(*source, buf_type=gdal.GDT_Float32, **options)
    if band.GetMaskFlags() == gdal.GMF_NODATA:
        with np.errstate(over="ignore"):
            values[values == np.float32(band.GetNoDataValue())] = np.nan
    elif band.GetMaskFlags() != gdal.GMF_ALL_VALID:
        values[band.GetMaskBand().ReadAsArray(*source, **options) == 0] = np.nan
    if band.DataType in (gdal.GDT_Float32, gdal.GDT_Float64):
        values[np.abs(values) > _VOID] = np.nan
    return values


def _read_known(band: gdal.Band, source: PixelBox, size: Window) -> np.ndarray:
    """NaN also for voids that are not declared. GDAL would blend those into its means, so it then reduces nothing."""
    if band.DataType in _UNSIGNED:
        return _read_declared(band, source, size)
    if band.GetMaskFlags() != gdal.GMF_ALL_VALID:
        values = _read_declared(band, source, size)
        if not (values <= max(_USUAL_VOIDS)).any():
            return values
    values = _read_declared(band, source, Window(*source))
    values[np.isin(values, _USUAL_VOIDS)] = np.nan
    return _reduced(values, size)


def _read_band(band: gdal.Band, source: PixelBox, size: Window) -> np.ndarray:
    values = _read_known(band, source, size)
    scale, offset = band.GetScale() or 1.0, band.GetOffset() or 0.0
    return values if (scale, offset) == (1.0, 0.0) else values * np.float32(scale) + np.float32(offset)


def _in_memory(values: np.ndarray, grid: Grid, with_crs: bool) -> gdal.Dataset:
    dataset = gdal.GetDriverByName("MEM").Create("", grid.width, grid.height, len(values), gdal.GDT_Float32)
    dataset.SetGeoTransform(grid.transform)
    if with_crs:
        dataset.SetProjection(horizontal(grid.crs))
    for index, layer in enumerate(values, 1):
        dataset.GetRasterBand(index).SetNoDataValue(float("nan"))
        dataset.GetRasterBand(index).WriteArray(layer)
    return dataset


def warp(values: np.ndarray, source: Grid, target: Grid, resampling: str = "bilinear") -> np.ndarray:
    """Resample (band, row, column) from one grid onto another, by one of gdalwarp's methods."""
    with_crs = bool(source.crs and target.crs)
    result = _in_memory(np.full((len(values), *target.shape), np.nan, np.float32), target, with_crs)
    options = {"resampleAlg": resampling, "errorThreshold": _WARP_ERROR, "warpOptions": ["UNIFIED_SRC_NODATA=NO"]}
    gdal.Warp(result, _in_memory(values, source, with_crs), **options)
    return result.ReadAsArray().reshape(len(values), *target.shape)


def _band_roles(dataset: gdal.Dataset) -> tuple[tuple[int, ...], tuple[int, ...], int, bool]:
    """The bands of values, those of red, green and blue, the alpha band, and whether they come from a palette."""
    roles = {
        index: dataset.GetRasterBand(index).GetColorInterpretation() for index in range(1, dataset.RasterCount + 1)
    }
    band_of = {role: index for index, role in roles.items()}
    alpha = band_of.get(gdal.GCI_AlphaBand, 0)
    bands = tuple(index for index, role in roles.items() if role != gdal.GCI_AlphaBand)
    palette = _palette(dataset.GetRasterBand(1)) if bands == (1,) else None
    if palette is not None:
        is_grey = not np.ptp(palette[:, :3], axis=1).any()
        return ((1,), (), alpha, True) if is_grey else ((1, 2, 3), (1, 2, 3), alpha, True)
    colour = tuple(band_of.get(role, 0) for role in _RGB)
    return bands, colour if all(colour) else (), alpha, False


def open_raster(path: PathLike) -> Raster:
    """Describe any raster that GDAL reads. No pixel is read yet. A palette image has the bands of its colours."""
    with reading(path) as dataset:
        with suppress(RuntimeError):  # GDAL complains once of a sidecar that it cannot parse, though our readers may
            dataset.GetProjection()
        bands, colour, alpha, is_indexed = _band_roles(dataset)
        if not bands:
            raise InputError(f"{path} has no bands of its own. If it holds several images, pick one of them.")
        crs = dataset.GetProjection() or ""
        first = dataset.GetRasterBand(bands[0])
        vertical = reference(crs).GetAttrValue("VERT_CS") if crs else None
        is_scaled = (first.GetScale() or 1.0, first.GetOffset() or 0.0) != (1.0, 0.0)
        return Raster(
            path=os.path.abspath(path) if os.path.exists(path) else os.fspath(path),  # noqa: PTH100, PTH110
            grid=Grid(crs, tuple(dataset.GetGeoTransform()), dataset.RasterXSize, dataset.RasterYSize),
            bands=bands,
            colour=colour,
            dtype="Float32" if is_scaled else gdal.GetDataTypeName(first.DataType),
            datum=dataset.GetMetadataItem(DATUM_TAG) or vertical or "",
            height_unit=_FEET.get(first.GetUnitType().lower()) or (height_unit(crs) if crs else None) or 1.0,
            alpha=alpha,
            is_indexed=is_indexed,
        )
