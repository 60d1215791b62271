"""Ground control files, in the ways that people save them."""

import math

import numpy as np
import pytest

from support.rasters import write
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.formats.control_points import read_control
from terraroof.algorithms.formats.rasters import open_raster
from terraroof.algorithms.geometry.crs import same_crs

UTM = "EPSG:32633"
ROWS = [
    ("500010.25", "5000020.5", "101.5", "10.5", "20.5", "left.tif", "p1"),
    ("500010.25", "5000020.5", "101.5", "12.5", "21.25", "right view.tif", "p1"),
    ("500090", "5000070", "99", "60", "30", "left.tif", "CHK-2"),
]
HEADER = ("geo_x", "geo_y", "geo_z", "im_x", "im_y", "image_name", "gcp_name")


def table(separator, rows=ROWS, header=()):
    return "".join(separator.join(row) + "\n" for row in ([header] if header else []) + list(rows))


@pytest.fixture
def control(tmp_path):
    images = [open_raster(write(tmp_path / name, np.ones((4, 4)))) for name in ("left.tif", "right view.tif")]

    def read(text, encoding="utf-8"):
        (tmp_path / "points.txt").write_bytes(text.encode(encoding))
        return read_control(tmp_path / "points.txt", images, "EPSG:32601")

    return read


FORMS = {
    "OpenDroneMap's": f"{UTM}\n" + table(" "),
    "its UTM name": "WGS84 UTM 33N\n" + table("\t"),
    "its PROJ string, and remarks": "# was EPSG:4326\n+proj=utm +zone=33 +datum=WGS84 +units=m\n\n# x y z\n"
    + table("  "),
    "tabs and spaces": f"{UTM}\n" + "".join(" ".join(row[:3]) + "\t" + " ".join(row[3:]) + "\n" for row in ROWS),
    "a spreadsheet's": f"\ufeff{UTM},,,,,,\r\n" + table(",", header=HEADER).replace("\n", "\r\n") + ",,,,,,\r\n",
    "a PROJ string in cells": "+proj=utm;+zone=33;+datum=WGS84;;;;\n" + table(";"),
    "decimal commas": f"{UTM}\n" + table(";", [[cell.replace(".", ",") for cell in r[:5]] + list(r[5:]) for r in ROWS]),
    "lines as single cells": "".join(f'"{line}"\n' for line in [UTM, *table(" ").splitlines()]),
    "a title, and other headings in another order": f"Survey of 3 May\nCRS: {UTM}\n"
    + table(",", [row[::-1] for row in ROWS], ("Label", "Photo", "Y", "X", "Height (m)", "Northing", "Easting")),
    "a column for the CRS": table(",", [(*row, "32633") for row in ROWS], (*HEADER, "EPSG")),
    "folders, capitals and no extension": f"{UTM}\n" + table(",").replace("left.tif", r"C:\job\LEFT"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_points(control, form, encoding):
    file = control(FORMS[form], encoding)
    first, second = file.points
    assert file.is_crs_stated and same_crs(file.crs, UTM)
    assert (first.name, first.position, first.is_check) == ("p1", (500010.25, 5000020.5, 101.5), False)
    assert [(mark.image, *mark.pixel) for mark in first.marks] == [(0, 10, 20), (1, 12, 20.75)]
    assert (second.name, second.is_check, len(second.marks)) == ("CHK-2", True, 1)


def test_unnamed_rows_join_by_their_coordinates_and_a_height_may_be_missing(control):
    file = control(f"{UTM}\n" + table(" ", [row[:6] for row in ROWS]).replace("101.5", "NaN") + "1 2 3 4 5 other.tif\n")
    assert [(point.name, len(point.marks)) for point in file.points] == [("line 2", 2), ("line 4", 1)]
    assert math.isnan(file.points[0].position[2]) and file.other_images == ["other.tif"]


@pytest.mark.parametrize(("heading", "yes", "no"), [("type", "Check point", "GCP"), ("check", "yes", "")])
def test_a_column_marks_check_points(control, heading, yes, no):
    rows = [(*ROWS[0], yes), (*ROWS[2][:6], "p2", no)]
    assert [point.is_check for point in control(table(",", rows, (*HEADER, heading))).points] == [True, False]


def test_units_datums_and_a_crs_that_is_not_on_the_first_line(control, tmp_path):
    assert control("EPSG:32633+5773\n" + table(" ")).datum == "EGM96 height"
    assert control("EPSG:2263\n" + table(" ")).points[1].position[2] == pytest.approx(99 * 1200 / 3937)
    in_feet = control(table(",", header=("x", "y", "z (ft)", *HEADER[3:])))
    assert in_feet.points[1].position[2] == pytest.approx(99 * 0.3048)
    assert not in_feet.is_crs_stated and same_crs(in_feet.crs, "EPSG:32601")
    degrees = control("lat,lon,h,x,y,image\n45.1,15.2,100,3,4,left.tif\n")
    assert same_crs(degrees.crs, "EPSG:4326") and degrees.points[0].position == (15.2, 45.1, 100)
    (tmp_path / "points.prj").write_text(UTM)
    assert same_crs(control(table(" ")).crs, UTM)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "cannot be told apart"),
        (f"{UTM}\np1 500010 5000020 101\n", "cannot be told apart"),
        ("EPSG:99999\n" + table(" "), "Line 1 .* is no known CRS"),
        (table(",", [row[:3] + row[5:] for row in ROWS], HEADER[:3] + HEADER[5:]), "no column headed im_x or im_y"),
        (table(",", header=HEADER).replace("500090", "#N/A"), "Line 4 .* '#N/A' for the x"),
        (table(";", header=HEADER).replace("500090", "500,090"), "thousands"),
        (table(",", header=HEADER).replace("500090", "500090,5"), "Line 4 .* too few or too many"),
        (table(" ").replace("left", "a").replace("right", "b"), "marks no point in left.tif.* like 'a.tif'"),
        (table(",").replace("right view", "left"), "Lines 1 and 2 .* two places"),
    ],
)
def test_a_fault_is_named(control, text, words):
    with pytest.raises(InputError, match=words):
        control(text)
