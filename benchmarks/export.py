"""How exporting grows with the city: one simulated town's solids, repeated side by side."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

from ..algorithms.formats.vectors import Feature, FeatureStream, Table, write_table
from ..algorithms.geometry.solid import Solid, multipolygon
from ..algorithms.simulation import sites, truth
from .harness import Row, report, run_tool, workspace

TOWNS_A_ROW = 45
NAMES = {"OUTPUT_GLB": "a.glb", "OUTPUT_TILES": "tiles", "OUTPUT_CITYGML": "a.gml", "OUTPUT_CITYJSON": "a.json"}


def _city(size: int) -> Table:
    town = sites.town()
    solids = [truth.solid(building) for building in town.buildings]
    table = truth.footprints(town)

    def features() -> Iterator[Feature]:
        for number in count():
            row, col = divmod(number, TOWNS_A_ROW)
            shift = (col * sites.HILLY.size, row * sites.HILLY.size, 0)
            for solid, feature in zip(solids, table.features):
                yield Feature(multipolygon([Solid(solid.vertices + shift, solid.faces)]), feature.attributes)

    return Table(FeatureStream(lambda: islice(features(), size), size), town.crs, table.fields, "MultiPolygonZ")


def _megabytes(path: Path) -> float:
    return sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file()) / 2**20


def growth() -> Iterator[Row]:
    for size in (10_000, 100_000):
        with workspace() as folder:
            write_table(folder / "city.gpkg", _city(size))
            outputs = {key: folder / name for key, name in NAMES.items()}
            cost = run_tool("exportbuildings", workers=2, INPUT=folder / "city.gpkg", **outputs)
            sizes = ", ".join(f"{name} {_megabytes(folder / name):.0f} MB" for name in NAMES.values())
        yield f"{size:,} buildings to all four formats", f"{cost}; {sizes}"


if __name__ == "__main__":
    report(growth)
