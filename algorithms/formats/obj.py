"""Wavefront OBJ files of buildings: an object each, in triangles, since the format has no faces with holes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from ..geometry.solid import METRES, Solid, Units
from ..geometry.triangles import triangulate
from .cityjson import CityObject
from .outputs import PathLike, staged, write_error


def write_obj(path: PathLike, objects: Iterable[CityObject], units: Units = METRES) -> None:
    """Write buildings in their CRS's own coordinates, with z up."""
    with staged() as stage:
        draft = stage.file(path)
        try:
            with draft.open("w", encoding="utf-8") as file:
                first = 1
                for item in objects:
                    file.write(f"o {'_'.join(item.name.split())}\n" * bool(item.solids))
                    for solid in item.solids:
                        file.writelines(_lines(solid, units, first))
                        first += len(solid.vertices)
        except OSError as error:
            raise write_error(draft, error) from error


def _lines(solid: Solid, units: Units, first: int) -> Iterator[str]:
    for x, y, z in (solid.vertices / units).tolist():
        yield f"v {x:.4f} {y:.4f} {z:.4f}\n"
    for face, normal in zip(solid.faces, solid.area_vectors(solid.faces)):
        for a, b, c in triangulate(solid.vertices, face, normal):
            yield f"f {a + first} {b + first} {c + first}\n"
