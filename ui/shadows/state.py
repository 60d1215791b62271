"""What the dock keeps in a QGIS project: one JSON text, which every later release must read. It needs no numpy.

Format 1 kept the typed angles and the metadata files in tables of their own, and an open building that always
belonged to the chosen image and the results file. `migrated` brings it up to date.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, TypeVar

from qgis.core import QgsProject

FORMAT = 2  # keys may be added under this number; it rises when one moves, or changes its meaning
_ENTRY = ("TerraRoof", "shadows")
_Record = TypeVar("_Record")


@dataclass(frozen=True)
class ImageSetup:
    """What a person has said about one image."""

    angles: dict[str, float] = field(default_factory=dict)  # degrees, by the tools' parameter names
    scale_sigma: float = 0.0  # the share of every height that is in doubt, if the angles came from the image itself
    metadata: str = ""
    time: str = ""
    ground: float | None = None  # metres, for a raw image without a DEM


@dataclass(frozen=True)
class MeasuringSetup:
    """All that a height depends on, beside its outline. Layers are named by their ids in the project."""

    dem: str = ""
    is_above_sea: bool = False  # the DEM and the ground's height are above the EGM96 geoid
    images: dict[str, ImageSetup] = field(default_factory=dict)

    def of(self, image: str) -> ImageSetup:
        """The setup of one image."""
        return self.images.get(image, ImageSetup())

    def changed(self, image: str, **changes: Any) -> MeasuringSetup:
        """This setup with some of one image's entries changed."""
        return replace(self, images={**self.images, image: replace(self.of(image), **changes)})


@dataclass(frozen=True)
class SavedDraft:
    """The building that was open."""

    wkt: str = ""
    crs: str = ""
    kind: int = 0  # 0 for a roof, 1 for a footprint
    image: str = ""
    source: str = ""  # "layer name:feature", if the outline was picked from a layer
    origin: float | None = None  # that feature's id, if it is in the chosen layer
    layer: str = ""  # where it is stored, if not in the results file,
    fid: float | None = None  # and under which id
    shift_x: float | None = None
    shift_y: float | None = None
    height: float | None = None  # this and the roof, if they were set by hand
    sigma: float | None = None
    roof_form: str = "flat"
    rise: float = 0.0
    turned: bool = False
    is_as_stored: bool = False
    is_touched: bool = False
    is_reshaped: bool = False


@dataclass
class State:
    """Layers are named by their ids in the project."""

    is_open: bool = False
    image: str = ""
    outlines: str = ""
    outline_kind: int = 0
    is_reviewing: bool = False
    results: str = ""  # the GeoPackage's path, relative where the project's paths are
    unit: str = "metres"
    setup: MeasuringSetup = field(default_factory=MeasuringSetup)
    draft: SavedDraft = field(default_factory=SavedDraft)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300 and math.isfinite(value)


def _table(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _filled(blank: _Record, stored: Any) -> _Record:
    """A record with those stored values that are of the right type. A default of None stands for a number."""
    sound = {}
    for name in (each.name for each in fields(blank)):  # type: ignore[arg-type]
        default, value = getattr(blank, name), _table(stored).get(name)
        wants_number = default is None or type(default) is float
        if _is_number(value) if wants_number else type(value) is type(default):
            sound[name] = value
    return replace(blank, **sound)  # type: ignore[type-var]


def migrated(stored: Mapping[str, Any]) -> dict[str, Any]:
    """What format 1 stored, as format 2 has it."""
    typed, metadata, draft = (_table(stored.get(name)) for name in ("typed", "metadata", "draft"))
    images = {image: {"angles": typed.get(image), "metadata": metadata.get(image)} for image in {*typed, *metadata}}
    was_picked = bool(draft.get("source"))
    return {
        **stored,
        "is_reviewing": was_picked and draft.get("fid") is None,  # Enter then went on through the layer
        "setup": {"dem": stored.get("dem"), "images": images},
        "draft": {**draft, "image": stored.get("image"), "is_touched": bool(draft.get("height")) or not was_picked},
    }


def load(project: QgsProject) -> State:
    """The project's state, of any format. Whatever is unknown or damaged is left at its default."""
    try:
        stored = _table(json.loads(project.readEntry(*_ENTRY, "{}")[0]))
    except (ValueError, RecursionError):
        return State()
    if stored.get("format", 1) == 1:
        stored = migrated(stored)
    state = _filled(State(), stored)
    setup = _filled(MeasuringSetup(), stored.get("setup"))
    images = {}
    for image, entry in setup.images.items():
        found = _filled(ImageSetup(), entry)
        angles = {name: value for name, value in found.angles.items() if _is_number(value)}
        images[image] = replace(found, angles=angles, metadata=project.readPath(found.metadata))
    state.setup = replace(setup, images=images)
    state.draft = _filled(SavedDraft(), stored.get("draft"))
    state.results = project.readPath(state.results)
    return state


def save(project: QgsProject, state: State) -> None:
    """Write the state into the project, with paths as the project writes its own."""
    stored = {"format": FORMAT, **asdict(state), "results": project.writePath(state.results)}
    for entry in stored["setup"]["images"].values():
        entry["metadata"] = project.writePath(entry["metadata"])
    project.writeEntry(*_ENTRY, json.dumps(stored))


def was_open(project: QgsProject) -> bool:
    """Whether the dock was showing when the project was saved."""
    return load(project).is_open
