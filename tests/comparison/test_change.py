"""A street on a slope, in which each building has a known fate."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from shapely.geometry import box

from support.rasters import utm_grid, write
from terraroof.algorithms.formats.vectors import Feature, Table, read_table, write_table

GRID = utm_grid(200, 60)
FATES = {  # the heights of a building's halves before, and after
    "unchanged": ((12, 12), (12.4, 12.4)),
    "fell": ((15, 15), (4, 4)),
    "partly fell": ((15, 15), (15, 3)),
    "rose": ((0, 0), (9, 9)),
    "not measured": ((10, 10), (np.nan, np.nan)),
}


@pytest.fixture
def street(tmp_path):
    surfaces = np.tile(100 + 0.05 * np.arange(200.0), (2, 60, 1))
    features = []
    for number, (status, halves) in enumerate(FATES.items()):
        col = 15 + 35 * number
        surfaces[:, 20:36, col : col + 16] += np.repeat(halves, 8, axis=1)[:, None]
        (west, east), (north, south) = GRID.to_map([col - 0.5, col + 15.5], [19.5, 35.5])
        features.append(Feature(box(west, south, east, north), {"status": status}))
    features += [Feature(box(west + 900, south, east + 900, north), {"status": "not measured"})]
    features += [Feature(None, {"status": "not measured"})]
    write_table(tmp_path / "footprints.gpkg", Table(features, GRID.crs, {"status": str}, "Polygon").in_crs("EPSG:4326"))
    inputs = {name: write(tmp_path / f"{name}.tif", each, GRID) for name, each in zip(("BEFORE", "AFTER"), surfaces)}
    return {**inputs, "FOOTPRINTS": tmp_path / "footprints.gpkg", "OUTPUT": tmp_path / "changes.gpkg"}, surfaces


def test_each_building_gets_its_fate_and_keeps_its_fields(run_tool, street):
    results = run_tool("heightchange", **street[0])
    rows = [item.attributes for item in read_table(results["OUTPUT"]).features]
    assert [row["status"] for row in rows] == [row["status_in"] for row in rows]
    assert len(rows) == 7
    assert [rows[1][name] for name in ("before", "after", "change", "sunk")] == pytest.approx([15, 4, -11, 1], abs=0.2)
    assert rows[4]["change"] is None
    assert not results.warnings


def test_surfaces_at_different_levels_are_warned_of(run_tool, street):
    inputs, surfaces = street
    write(inputs["AFTER"], surfaces[1] - 5, GRID)
    assert "5.0 m lower nearly everywhere" in run_tool("heightchange", **inputs).warnings


def test_a_surface_of_another_place_is_refused(run_tool, street):
    inputs, surfaces = street
    write(inputs["AFTER"], surfaces[1], utm_grid(200, 60, west=400_000))
    with pytest.raises(QgsProcessingException, match="same place"):
        run_tool("heightchange", **inputs)
