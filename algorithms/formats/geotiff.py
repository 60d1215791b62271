"""Writing tiled, compressed GeoTIFFs, a window at a time."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from osgeo import gdal

from ..errors import OutputError
from ..geometry.grid import Grid, Window
from .outputs import PathLike, require_geotiff_name, write_error
from .rasters import DATUM_TAG, NO_TRANSFORM

_RGB = (gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand)
_WHOLE_RANGE = {"Byte": 255, "UInt16": 65535}
_FLUSH_BYTES = 2**25  # GDAL would otherwise cache a twentieth of the machine's memory
_INTEGER_PREDICTOR, _FLOAT_PREDICTOR = 2, 3  # TIFF's codes for differencing before compression


class GeoTiff:
    """A GeoTIFF being written, in a `with` block. NaN becomes no-data: NaN in Float32, 0 in Byte and UInt16.

    With no `path`, everything is discarded, so that a skipped output needs no branch. `datum` marks the values as
    heights in metres. `colour` names the red, green and blue bands. A `scratch` file is uncompressed, and can be
    `paste`d into in any order. More `threads` compress faster, for when no workers are busy.
    """

    def __init__(
        self,
        path: PathLike | None,
        grid: Grid,
        bands: Sequence[str] = ("",),
        *,
        dtype: str = "Float32",
        datum: str = "",
        colour: Sequence[int] = (),
        tags: Mapping[str, str] | None = None,
        scratch: bool = False,
        threads: int = 1,
    ) -> None:
        self.grid = grid
        self._path = os.fspath(path) if path else ""
        self._dataset: Any = None
        self._brightest = _WHOLE_RANGE.get(dtype)
        self._unflushed = 0
        if not path:
            return
        require_geotiff_name(path)
        predictor = _INTEGER_PREDICTOR if self._brightest else _FLOAT_PREDICTOR
        packing = ["COMPRESS=DEFLATE", "ZLEVEL=1", f"NUM_THREADS={threads}", f"PREDICTOR={predictor}"]
        options = ["TILED=YES", "BIGTIFF=IF_SAFER", *(["SPARSE_OK=YES"] if scratch else packing)]
        options += [] if tuple(colour) == (1, 2, 3) else ["PHOTOMETRIC=MINISBLACK"]
        options += ["ALPHA=UNSPECIFIED"] if len(bands) == 4 else []
        with self._writing():
            kind = gdal.GetDataTypeByName(dtype if self._brightest else "Float32")
            dataset = gdal.GetDriverByName("GTiff").Create(
                self._path, grid.width, grid.height, len(bands), kind, options
            )
            if grid.transform != NO_TRANSFORM:
                dataset.SetGeoTransform(grid.transform)
            if grid.crs:
                dataset.SetProjection(grid.crs)
            dataset.SetMetadata({**(tags or {}), **({DATUM_TAG: datum} if datum else {})})
            for index, name in enumerate(bands, 1):
                band = dataset.GetRasterBand(index)
                band.SetDescription(name)
                band.SetNoDataValue(0 if self._brightest else float("nan"))
                if datum:
                    band.SetUnitType("metre")
            for index, role in zip(colour, _RGB):
                dataset.GetRasterBand(index).SetColorInterpretation(role)
            self._dataset = dataset

    def __enter__(self) -> GeoTiff:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if self._dataset is not None:
                with self._writing():
                    self._dataset.FlushCache()
                    self._dataset = None
        except OutputError:
            if not failure:
                raise
        finally:
            self._dataset = None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """Older GDALs report a full disk only through their error state."""
        gdal.ErrorReset()
        try:
            yield
        except RuntimeError as error:
            raise write_error(self._path, error) from error
        if gdal.GetLastErrorType() >= gdal.CE_Failure:
            raise write_error(self._path, gdal.GetLastErrorMsg())

    def write(self, values: np.ndarray | Sequence[np.ndarray], window: Window | None = None) -> None:
        """Write (row, column) or (band, row, column)."""
        if self._dataset is None:
            return
        window = window or self.grid.window
        layers = np.asarray(values, np.float32).reshape(-1, *window.shape)
        if self._brightest:
            layers = np.nan_to_num(np.clip(np.rint(layers), 1, self._brightest))
        with self._writing():
            for index, layer in enumerate(layers, 1):
                self._dataset.GetRasterBand(index).WriteArray(layer, window.col, window.row)
            self._unflushed += layers.nbytes
            if self._unflushed > _FLUSH_BYTES:
                self._dataset.FlushCache()
                self._unflushed = 0

    def paste(self, values: np.ndarray, window: Window) -> None:
        """Write (band, row, column), keeping what is there wherever `values` is NaN."""
        with self._writing():
            there = self._dataset.ReadAsArray(window.col, window.row, window.width, window.height)
        self.write(np.where(np.isnan(values), there, values), window)
