"""Reading LAS, LAZ and COPC files, a chunk of points at a time."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Cancelled, InputError, TerraRoofError
from ..execution.threads import checkpoint
from ..geometry.crs import Bounds
from ..packages import require
from .cloud_crs import stated_crs, stated_plan_unit
from .outputs import PathLike

CHUNK = 500_000  # points: under a second to unpack, and about 50 MB
SPAN = 4 * CHUNK  # points that one task reads
NOISE_CLASSES = (7, 18)
_HEADER_BYTES = 227  # the shortest, that of LAS 1.0
_RECORD_BYTES = 54  # the least that a variable-length record takes
_POINTWISE = 1  # the compressor of LASzip before version 2, which has no chunks to seek to
_VARIABLE_CHUNKS = (0, 2**32 - 1)
_EXTENDED_HEADER_BYTES = 247  # of LAS 1.4, as far as its count of extended records
_MINOR_VERSION_AT, _RECORDS_AT, _END_RECORDS_AT = 25, 96, 235  # bytes into the header
_TRIAL_POINTS = 1000


@dataclass(frozen=True)
class Points:
    """A chunk of a file's points."""

    xyz: np.ndarray  # (n, 3), in the file's own units
    classes: np.ndarray
    is_last: np.ndarray  # False where the pulse went on to give another echo


@dataclass(frozen=True)
class Cloud:
    """A file's description. It holds no open file, so tasks can carry it to any thread or worker."""

    path: str
    count: int
    bounds: Bounds  # as the header claims
    precision: float  # the step of x and y
    crs: str  # empty if the file states none
    plan_unit: float  # metres in one unit of x and y, where there is no CRS to say
    height_unit: float | None  # metres in one unit of Z, if the file says
    can_seek: bool

    @property
    def name(self) -> str:
        """The file's name, for a message."""
        return Path(self.path).name

    def spans(self) -> list[range]:
        """The stretches of points that can be read apart from each other."""
        size = SPAN if self.can_seek else self.count
        return [range(start, min(start + size, self.count)) for start in range(0, self.count, size)]

    def read(self, span: range) -> Iterator[Points]:
        """The points of a span in chunks, without noise and withheld points."""
        for record in self._records(span):
            classes = np.asarray(record.classification)
            kept = ~np.isin(classes, NOISE_CLASSES) & ~np.asarray(record.withheld, bool)
            is_last = np.asarray(record.return_number) >= np.asarray(record.number_of_returns)
            is_last |= np.asarray(record.return_number) == 0  # not recorded
            yield Points(np.column_stack([record.x, record.y, record.z])[kept], classes[kept], is_last[kept])

    def _records(self, span: range) -> Iterator[Any]:
        with _reading(self.path) as reader:
            if span.start:
                reader.seek(span.start)
            for start in range(span.start, span.stop, CHUNK):
                checkpoint()
                yield reader.read_points(min(CHUNK, span.stop - start))


def _damaged(path: PathLike, cause: object) -> InputError:
    return InputError(f"{path} is damaged or cut off ({cause}). Copy or download it again.")


@contextmanager
def _reading(path: PathLike) -> Iterator[Any]:
    import laspy

    fields = laspy.DecompressionSelection
    needed = fields.XY_RETURNS_CHANNEL | fields.Z | fields.CLASSIFICATION | fields.FLAGS
    try:
        with laspy.open(path, laz_backend=laspy.LazBackend.Lazrs, decompression_selection=needed) as reader:
            yield reader
    except (TerraRoofError, Cancelled, GeneratorExit, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # lazrs's PanicException is no Exception, and cannot be imported
        raise _damaged(path, str(error) or type(error).__name__) from None


def _check_start(path: Path) -> None:
    """Refuse what laspy would misread, or would spend minutes and gigabytes on."""
    try:
        with path.open("rb") as file:
            start, size = file.read(_EXTENDED_HEADER_BYTES), path.stat().st_size
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}). Choose a LAS, LAZ or COPC file.") from error
    if not size:
        raise InputError(f"{path} is empty (0 bytes). Copy or download it again.")
    if not start.startswith(b"LASF"):
        raise InputError(f"{path} is not a LAS, LAZ or COPC file. Convert it to one, for example with PDAL.")
    if size < _HEADER_BYTES:
        raise _damaged(path, "its header is not whole")
    offset, records = struct.unpack_from("<II", start, _RECORDS_AT)
    is_extended = start[_MINOR_VERSION_AT] >= 4 and len(start) == _EXTENDED_HEADER_BYTES
    end_offset, end_records = struct.unpack_from("<QI", start, _END_RECORDS_AT) if is_extended else (0, 0)
    if max(offset, records * _RECORD_BYTES, end_records and end_offset + end_records * _RECORD_BYTES) > size:
        raise _damaged(path, "it is shorter than its header says")


def _require_readable(path: Path) -> None:
    """lazrs unpacks most files from LASzip 1, but not those of its first releases."""
    try:
        with _reading(path) as reader:
            reader.read_points(_TRIAL_POINTS)
    except InputError as error:
        raise InputError(
            f"{path} is compressed by a LASzip older than version 2, in a way that cannot be read here. "
            "Compress it again with laszip or PDAL."
        ) from error


def _can_seek(path: Path, header: Any) -> bool:
    """Checks, too, that the points are all there and can be unpacked."""
    if not header.are_points_compressed:
        held = (path.stat().st_size - header.offset_to_point_data) // header.point_format.size
        if held <= 0 < header.point_count:
            raise InputError(
                f"{path} is empty: it holds no points, though its header lists {header.point_count:,}. "
                "Copy or download it again."
            )
        if held < header.point_count:
            raise _damaged(path, f"it holds {held:,} of its {header.point_count:,} points")
        return True
    require("lazrs")
    compressor, chunk = struct.unpack_from("<H10xI", header.vlrs.get("LasZipVlr")[0].record_data)
    if compressor == _POINTWISE:
        _require_readable(path)
        return False
    return chunk not in _VARIABLE_CHUNKS  # as in COPC, where lazrs seeks to the wrong point


def open_cloud(path: PathLike) -> Cloud:
    """Describe a LAS, LAZ or COPC file from its header, or say why it cannot be read."""
    require("laspy")
    path = Path(path).absolute()
    _check_start(path)
    with _reading(path) as reader:
        header = reader.header
        if not (np.isfinite([*header.scales, *header.offsets]).all() and header.scales.all()):
            raise _damaged(path, "its scales or offsets are not numbers")
        records = [record for record in [*header.vlrs, *(header.evlrs or [])] if record.user_id == "LASF_Projection"]
        projection = {record.record_id: bytes(record.record_data_bytes()) for record in records}
        crs, height_unit = stated_crs(projection)
        west, south, east, north = map(float, (*header.mins[:2], *header.maxs[:2]))
        return Cloud(
            path=str(path),
            count=int(header.point_count),
            bounds=(west, south, east, north),
            precision=float(header.scales[0]),
            crs=crs,
            plan_unit=stated_plan_unit(projection),
            height_unit=height_unit,
            can_seek=_can_seek(path, header),
        )
