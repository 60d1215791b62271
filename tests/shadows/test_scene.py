"""Solving the scene: the map's shift, missing angles and wrong ones; and woods, water, ridges and hidden tips."""

import datetime
from dataclasses import replace

import numpy as np
import pytest
from shapely import affinity
from shapely.geometry import box

from support.shadows import column, threads
from terraroof.algorithms.angles.pipeline import find_angles
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.execution.job import Job, Listener
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.geometry.sun import sun_position
from terraroof.algorithms.shadows.outline import OutlineKind
from terraroof.algorithms.shadows.pipeline import ShadowOptions, measure_heights
from terraroof.algorithms.shadows.status import MEASURED
from terraroof.algorithms.shadows.tones import ImageWindow, ShadowTones, darkness
from terraroof.algorithms.simulation import sites, truth
from terraroof.algorithms.simulation.buildings import house, prism, tree
from terraroof.benchmarks.shadow_scenes import lakeside, photograph

SITE = sites.Site(150, relief=0)
TIME = datetime.datetime(2023, 3, 25, 1, 50, tzinfo=datetime.timezone.utc)
ANGLES = (*sun_position(TIME, *SITE.place), 255.0, 70.0)
HEIGHTS = (9, 21, 14, 17, 12, 24, 19, 11, 15)


class Log(Listener):
    def __init__(self):
        self.lines, self.warnings = "", ""

    def info(self, message):
        self.lines += message + "\n"

    def warn(self, message):
        self.warnings += message + "\n"


def measure(image, outlines, angles, **options):
    log = Log()
    with Job(log, Settings(processes=False)) as job:
        survey = measure_heights(image, outlines, angles, None, ShadowOptions(**options), job)
    return survey, survey.footprints(), log


def shoot(path, bodies, angles, size=110):
    scene = sites.built(bodies, replace(SITE, size=size))
    with threads() as job:
        view = photograph(path / "image.tif", scene, angles, 0.6, job=job)
    return path / "image.tif", truth.roofs_as_seen(scene, view), truth.footprints(scene)


@pytest.fixture(scope="module")
def blocks(tmp_path_factory):
    places = [(x, y) for y in (-55, -10, 35) for x in (-42, 3, 48)]
    bodies = [house(*place, 18, 11, height, azimuth=47 * height) for place, height in zip(places, HEIGHTS)]
    return shoot(tmp_path_factory.mktemp("blocks"), bodies, ANGLES, SITE.size)


def with_known(outlines, known):
    features = [
        replace(item, attributes={**item.attributes, "Known": known.get(key)})
        for key, item in enumerate(outlines.features)
    ]
    return replace(outlines, features=features, fields={**outlines.fields, "Known": str})


def test_a_shift_of_eight_metres_is_found_and_reported(blocks):
    image, _, plans = blocks
    moved = [replace(item, geometry=affinity.translate(item.geometry, -5, 6.5)) for item in plans.features]
    _, found, log = measure(image, replace(plans, features=moved), ANGLES, kind=OutlineKind.FOOTPRINT)
    assert column(found, "height") == pytest.approx(HEIGHTS, abs=0.7)
    assert (column(found, "shift_x")[0], column(found, "shift_y")[0]) == pytest.approx((5, -6.5), abs=0.5)
    assert "m east and 6." in log.lines
    assert not log.warnings


@pytest.mark.parametrize(("index", "wrong", "name"), [(0, 185, "sun azimuth"), (1, 32, "sun elevation")])
def test_a_wrong_angle_is_named_and_no_height_is_trusted(blocks, index, wrong, name):
    angles = [*ANGLES[:index], wrong, *ANGLES[index + 1 :]]
    _, found, log = measure(*blocks[:2], angles)
    shown = float(log.warnings.split(f"{name} of about ")[1].split("°")[0])
    assert shown == pytest.approx(ANGLES[index], abs=4)
    assert not set(column(found, "status")) & set(MEASURED)


def test_known_heights_give_the_angles_and_outvote_a_wrong_one(blocks):
    image, roofs, _ = blocks
    known = {0: "9", 1: "21,0", 2: "14 m", 3: "34", 5: "24", 6: "0", 7: "tall"}
    survey, found, log = measure(image, with_known(roofs, known), None, known_height="known")
    assert survey.angles == pytest.approx(ANGLES, abs=6)
    assert column(found, "height") == pytest.approx(HEIGHTS, abs=0.8)
    assert "whose id is 4, 34 m, disagrees" in log.warnings
    assert "tall" in log.warnings
    assert "from 4 known heights" in log.lines
    _, certain, _ = measure(image, roofs, ANGLES)
    assert (np.array(column(found, "height_sigma")) > column(certain, "height_sigma")).all()


def test_the_date_alone_gives_the_scale(blocks):
    image, roofs, _ = blocks
    date = find_angles(time="2023-03-25").date
    _, found, log = measure(image, roofs, None, date=date)
    errors = np.abs(np.subtract(column(found, "height"), HEIGHTS))
    assert (errors < 0.1 * np.array(HEIGHTS)).all()
    assert (errors < 2 * np.array(column(found, "height_sigma"))).all()
    assert "the date, 2023-03-25" in log.lines + log.warnings


@pytest.mark.parametrize("by_date", [False, True])
def test_known_heights_or_the_date_deny_a_wrong_scale_that_the_image_cannot_see(blocks, by_date):
    image, roofs, _ = blocks
    sun, sensor = np.degrees(np.arctan(np.tan(np.radians(ANGLES[1::2])) / 1.5))
    options = {"date": TIME.date()} if by_date else {"known_height": "height"}
    _, found, log = measure(image, roofs, (ANGLES[0], sun, ANGLES[2], sensor), **options)
    assert "No height is marked as measured" in log.warnings
    assert not set(column(found, "status")) & set(MEASURED)


def test_a_field_that_is_not_there(blocks):
    with pytest.raises(InputError, match=r"no field .*storeys.*Its fields are: id"):
        measure(*blocks[:2], None, known_height="storeys")


@pytest.mark.parametrize("kind", OutlineKind)
def test_a_gable_gives_a_ridge_and_a_pitched_solid_and_a_flat_roof_none(tmp_path, kind):
    bodies = [house(-20, 0, 16, 10, 6.5, "gabled", azimuth=165, pitch=42), house(20, 0, 16, 10, 6.5, azimuth=165)]
    image, *outlines = shoot(tmp_path, bodies, ANGLES, 80)
    survey, found, _ = measure(image, outlines[kind], ANGLES, kind=kind)
    assert column(found, "height") == pytest.approx([6.5, 6.5], abs=0.4)
    assert column(found, "ridge_height") == [pytest.approx(11.0, abs=0.5), None]
    assert column(found, "ridge_azimuth") == [pytest.approx(165, abs=1), None]
    faces = survey.blocks().features[0].geometry.geoms
    assert max(z for face in faces for *_, z in face.exterior.coords) == pytest.approx(11.0, abs=0.5)


@pytest.mark.parametrize(
    "obstacles", [[prism(box(-40, -11, 40, 25), 7)], [tree(x, -9, 12, 6, seed) for seed, x in enumerate((-9, 0))]]
)
def test_a_shadow_that_stops_at_something_unknown_is_not_trusted(tmp_path, obstacles):
    angles = (150, 48, 0, 90)
    image, roofs, _ = shoot(tmp_path, [prism(box(-8, -30, 8, -18), 14.5), *obstacles], angles, 90)
    _, found, _ = measure(image, replace(roofs, features=roofs.features[:1]), angles)
    assert column(found, "status") == ["doubtful"]


@pytest.mark.parametrize("bands", [1, 4])
def test_water_and_woods_give_no_wild_height(tmp_path, bands):
    scene, angles = lakeside(7, 190), (175, 40, 0, 90)
    with threads() as job:
        photograph(tmp_path / "image.tif", scene, angles, 0.7, bands, job)
    _, found, _ = measure(tmp_path / "image.tif", truth.footprints(scene), angles, kind=1, max_shift=0)
    rows = [item.attributes for item in found.features if item.attributes["height"]]
    assert len(rows) > len(found.features) / 2
    assert max(abs(row["height"] - row["eave_height"]) for row in rows) < 3


def test_what_is_bright_in_one_band_is_no_shadow():
    shadow, lawn, conifer = (20, 24, 30, 25), (110, 130, 90, 180), (12, 22, 14, 110)
    bands = np.repeat(np.array([shadow, conifer, *[lawn] * 4], np.float32).T[:, None], 20, axis=2)
    window = ImageWindow(bands, np.zeros(2))
    dark = darkness(ShadowTones.learn(window).chip(window).lightness[0])
    assert dark[0] > 0.9
    assert dark[20] < 0.8
