"""What the dock keeps in a QGIS project: one JSON text, which every later release must read. It needs no numpy."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from qgis.core import QgsProject

FORMAT = 1  # keys may be added under this number; it rises only when the meaning of one changes
_ENTRY = ("TerraRoof", "shadows")


@dataclass
class State:
    """Layers are named by their ids in the project."""

    is_open: bool = False
    image: str = ""
    outlines: str = ""
    outline_kind: int = 0
    dem: str = ""
    results: str = ""  # the GeoPackage's path, relative where the project's paths are
    typed: dict[str, dict[str, float]] = field(default_factory=dict)  # for each image, the angles that were typed
    metadata: dict[str, str] = field(default_factory=dict)  # for each image, the file that was chosen
    draft: dict[str, Any] = field(default_factory=dict)  # the building that was open


def load(project: QgsProject) -> State:
    """Whatever is unknown or damaged is left at its default."""
    try:
        stored = json.loads(project.readEntry(*_ENTRY, "{}")[0])
    except (ValueError, RecursionError):
        return State()
    state = State()
    if not isinstance(stored, dict):
        return state
    for name in (each.name for each in fields(State)):
        if type(stored.get(name)) is type(getattr(state, name)):
            setattr(state, name, stored[name])
    state.typed = {
        image: {name: value for name, value in angles.items() if isinstance(value, (int, float))}
        for image, angles in state.typed.items()
        if isinstance(angles, dict)
    }
    state.metadata = {image: project.readPath(path) for image, path in state.metadata.items() if isinstance(path, str)}
    state.results = project.readPath(state.results)
    return state


def save(project: QgsProject, state: State) -> None:
    """Write the state into the project, with paths as the project writes its own."""
    paths = {image: project.writePath(path) for image, path in state.metadata.items()}
    stored = {"format": FORMAT, **asdict(state), "results": project.writePath(state.results), "metadata": paths}
    project.writeEntry(*_ENTRY, json.dumps(stored))


def was_open(project: QgsProject) -> bool:
    """Whether the dock was showing when the project was saved."""
    return load(project).is_open
