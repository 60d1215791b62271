"""Which metadata file, and which of the images that it describes, belongs to an image."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path, PureWindowsPath

from ..errors import InputError
from ..formats.metadata_files import read_acquisitions
from ..formats.outputs import PathLike
from ..formats.text import neighbours
from ..formats.vendors.acquisition import Acquisition, Direction, Place
from .directions import separation

_SUFFIXES = (".imd", ".xml", ".txt", ".json", ".geojson")
_RASTERS = (".tif", ".tiff", ".jp2", ".ntf", ".til", ".vrt", ".img")
_NOT_METADATA = re.compile(r".*(\.aux\.xml|rpc\.txt|\.city\.json)|rpc_.*", re.IGNORECASE)
_DECORATION = re.compile(r"^(img|dim)_|_r\d+c\d+|_metadata|_aux$")  # in which an image's and its sidecar's names differ
_SHORTEST_ID = 8  # characters; a shorter name could be part of another by chance
_UNRELATED_FILES = 20  # files of unrelated names that are worth a look
_UNRELATED_BYTES = 2 * 2**20
_NAMES_SHOWN = 4  # in a message
_SAME_VIEW = 3.0  # degrees; the view changes less across a scene, and more between the images of a stereo pair
_SAME_PASS = 0.5  # degrees within which several records give one answer


@dataclass(frozen=True)
class ImageIdentity:
    """What is known of the image without its metadata."""

    path: Path | None = None
    place: Place | None = None
    view: Direction = Direction()  # noqa: RUF009  (frozen)


@dataclass(frozen=True)
class SidecarRecord:
    """One image's description, and the file that holds it."""

    file: Path
    acquisition: Acquisition


def _base_name(name: str) -> str:
    return _DECORATION.sub("", re.sub(r"\.[a-z]\w{1,6}$", "", PureWindowsPath(name).name.casefold()))


def _named_after(image: str, name: str) -> bool:
    """Whether an image has that name, or that name and an ending such as a band's or "_clip"."""
    own, other = _base_name(image), _base_name(name)
    extends = len(other) >= _SHORTEST_ID and own.startswith(other) and not own[len(other) :][:1].isalnum()
    return own == other or extends


def _shared_start(first: str, second: str) -> int:
    return len(list(takewhile(lambda letters: letters[0] == letters[1], zip(_base_name(first), _base_name(second)))))


def _lists(acquisition: Acquisition, identity: ImageIdentity) -> bool:
    return any(identity.path and _named_after(identity.path.name, name) for name in acquisition.names)


def _could_be(acquisition: Acquisition, identity: ImageIdentity) -> bool:
    apart = None if acquisition.sensor.doubt else separation(acquisition.sensor, identity.view)
    return acquisition.covers(identity.place) is not False and (apart or 0) < _SAME_VIEW


def _alike(acquisitions: list[Acquisition]) -> bool:
    first = acquisitions[0]
    pairs = (pair for other in acquisitions for pair in ((first.sun, other.sun), (first.sensor, other.sensor)))
    return all((separation(*pair) or 0) < _SAME_PASS for pair in pairs)


def _pick(file: Path, acquisitions: list[Acquisition], identity: ImageIdentity) -> SidecarRecord:
    """By the names that the file lists, then by place and by the RPC's view."""
    left = [each for each in acquisitions if _lists(each, identity)] or acquisitions
    left = [each for each in left if _could_be(each, identity)] or left
    if not _alike(left):
        names = list(dict.fromkeys(each.names[0] for each in left if each.names))
        listed = f" ({', '.join(names[:_NAMES_SHOWN])})" if len(names) > 1 else ""
        raise InputError(
            f"{file} describes {len(left)} images with different angles{listed}, and nothing says which is meant. "
            "Give the image too, under the vendor's name for it, or type the angles."
        )
    return SidecarRecord(file, left[0])


def given_record(metadata: PathLike, identity: ImageIdentity) -> tuple[SidecarRecord, list[str]]:
    """The record in the file that the user chose, and warnings if it seems to be another image's."""
    acquisitions = read_acquisitions(metadata)
    if not acquisitions:
        raise InputError(
            f"{metadata} holds no angles in a known form. Give the vendor's metadata file (Maxar, IKONOS, Pléiades, "
            "SPOT, KOMPSAT, Gaofen, Planet or a STAC item) or an RPC file, or type the angles."
        )
    record = _pick(Path(metadata), acquisitions, identity)
    if record.acquisition.covers(identity.place) is False:
        return record, [f"{record.file.name} describes another place than the image's. Check that it is its own."]
    return record, []


def found_record(image: Path, identity: ImageIdentity, by_place: bool) -> tuple[SidecarRecord | None, list[str]]:
    """The record in a file beside the image that is named after it or names it; or, with a warning, covers it."""
    folder = [image.parent / name for name in neighbours(image)]
    files = [file for file in folder if file.suffix.lower() in _SUFFIXES and not _NOT_METADATA.fullmatch(file.name)]
    named = [file for file in files if _named_after(image.name, file.name)]
    named.sort(key=lambda file: -len(_base_name(file.name)))
    others = sorted(set(files) - set(named), key=lambda file: (-_shared_start(file.name, image.name), file))
    others = [file for file in others[:_UNRELATED_FILES] if file.stat().st_size < _UNRELATED_BYTES]
    warnings: list[str] = []
    unrelated: list[SidecarRecord] = []
    for file in named + others:
        try:
            acquisitions = read_acquisitions(file)
            if not (file in named or any(_lists(each, identity) for each in acquisitions)):
                unrelated += [SidecarRecord(file, each) for each in acquisitions]
            elif acquisitions:
                record = _pick(file, acquisitions, identity)
                if record.acquisition.covers(identity.place) is not False:
                    return record, warnings
                warnings.append(f"{file.name} describes another place than {image.name}, and was not used.")
        except InputError as error:
            warnings += [str(error)] if file in named else []
    if not by_place:
        return None, warnings
    rasters = [file for file in folder if file.suffix.lower() in _RASTERS]
    covering, doubts = _by_place(image, identity, unrelated, rasters)
    return covering, warnings + doubts


def _by_place(
    image: Path, identity: ImageIdentity, records: list[SidecarRecord], rasters: list[Path]
) -> tuple[SidecarRecord | None, list[str]]:
    """A cut-out loses its scene's name. But a file that belongs to another image here may be of another day."""
    near = [
        each for each in records if each.acquisition.covers(identity.place) and _could_be(each.acquisition, identity)
    ]
    if not near:
        return None, []
    names = ", ".join(dict.fromkeys(each.file.name for each in near[: _NAMES_SHOWN + 1]))
    owners = [name for each in near for name in (each.file.name, *each.acquisition.names)]
    is_taken = any(_named_after(raster.name, name) for raster in rasters for name in owners)
    if not _alike([each.acquisition for each in near]) or (is_taken and identity.view == Direction()):
        return None, [
            f"Metadata of this place lies beside {image.name} ({names}), but may be another image's, and was not "
            "used. If it is this image's, choose it as the metadata file."
        ]
    return near[0], [
        f"{near[0].file.name} was used because it lies beside {image.name} and covers it, but it does not name it. "
        "Check that the image is cut from that scene."
    ]
