"""The names that buildings have in CityJSON and OBJ: their footprints' own ids, or their numbers."""

from __future__ import annotations

from collections import Counter
from typing import Any

from ..errors import InputError
from ..execution.job import Job
from ..formats.vectors import Table, plain_value


def checked_id_field(footprints: Table | None, name: str, job: Job) -> str:
    """The field as the footprints spell it, or "" for none. Ids that are missing or repeated draw a warning."""
    if not name:
        return ""
    if footprints is None:
        job.warn(f"The id field {name} is not used, since there are no footprints.")
        return ""
    matches = [name] if name in footprints.fields else [own for own in footprints.fields if own.lower() == name.lower()]
    if not matches:
        remedy = f"Choose among {', '.join(footprints.fields)}" if footprints.fields else "Leave the id field empty"
        raise InputError(f"{footprints.name} has no field {name} to take ids from. {remedy}.")
    counts = Counter(_ids(footprints, matches[0]))
    if missing := counts.pop("", 0):
        job.warn(f"{name} is empty in {missing:,} of the footprints. Those are named building-N in CityJSON and OBJ.")
    if repeated := [key for key, count in counts.items() if count > 1]:
        job.warn(f"{name} repeats ids, such as {repeated[0]}. In CityJSON and OBJ, each repeat gets _2, _3 and so on.")
    return matches[0]


def object_names(count: int, footprints: Table | None, id_field: str) -> list[str]:
    """A distinct name for each building. The first footprint with an id keeps it as it is."""
    ids = _ids(footprints, id_field) if footprints and id_field else [""] * count
    reserved = set(ids)
    uses: Counter[str] = Counter()
    names = []
    for number, own in enumerate(ids, 1):
        name = stem = own or f"building-{number}"
        uses[stem] += 1
        if uses[stem] > 1 or (not own and name in reserved):
            uses[stem] = max(uses[stem], 2)
            while (name := f"{stem}_{uses[stem]}") in reserved:
                uses[stem] += 1
        reserved.add(name)
        names.append(name)
    return names


def _ids(footprints: Table, field: str) -> list[str]:
    return [_as_text(feature.attributes.get(field)) for feature in footprints.features]


def _as_text(value: Any) -> str:
    """Shapefiles hold long ids as real numbers."""
    value = plain_value(value)
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).strip()
