import numpy as np
import pytest
from shapely import affinity
from shapely.geometry import Point, Polygon, box

from terraroof.algorithms.geometry.solid import ROOF, fault
from terraroof.algorithms.roofs.forms import GABLED, HIPPED, RoofForm, form_along, ridge_azimuth, roof_solids
from terraroof.algorithms.shadows.drawing import draw, ridge_tip
from terraroof.algorithms.shadows.scene import LocalScene, Prism, towards
from terraroof.algorithms.simulation.buildings import house


@pytest.mark.parametrize("kind", [GABLED, HIPPED])
@pytest.mark.parametrize("wing", [0, 7])
@pytest.mark.parametrize("azimuth", [90, 23, 141])
def test_the_solid_is_the_simulator_s_house(kind, wing, azimuth):
    true = house(500_000, 4_000_000, 18, 8, 5, kind, azimuth=azimuth, pitch=35, wing=wing)
    (solid,) = roof_solids(true.footprint, 0, 5, RoofForm(kind, true.ridge - true.eave))
    assert fault(solid) is None
    assert len(solid.of_kind(ROOF)) == len(true.faces)
    apart = np.linalg.norm(solid.vertices[solid.vertices[:, 2] > 0][:, None] - true.corners, axis=2)
    assert max(apart.min(axis=0).max(), apart.min(axis=1).max()) < 0.01


@pytest.mark.parametrize(
    "footprint",
    [
        Polygon([(0, 0), (15, 0.4), (14.6, 9), (0.3, 8.5)]),
        Point(0, 0).buffer(6),
        box(0, 0, 30, 8) | box(11, 0, 19, 20),
        box(0, 0, 30, 30) - box(8, 8, 22, 22),
    ],
)
@pytest.mark.parametrize("form", [RoofForm(GABLED, 3), RoofForm(GABLED, 3, turned=True), RoofForm(HIPPED, 3)])
def test_any_footprint_gets_a_valid_solid(footprint, form):
    (solid,) = roof_solids(footprint, 0, 5, form)
    assert fault(solid) is None
    assert 5 <= solid.vertices[:, 2].max() <= 8.001


def test_the_ridge_s_azimuth_gives_the_form_back():
    footprint = affinity.rotate(box(0, 0, 16, 8), -20)
    for form, azimuth in ((RoofForm(GABLED, 2), 110), (RoofForm(GABLED, 2, turned=True), 20)):
        assert ridge_azimuth(footprint, form) == pytest.approx(azimuth)
        assert form_along(footprint, GABLED, 2, azimuth) == form


def test_a_gable_casts_a_pointed_shadow():
    scene = LocalScene(towards(180, 45, np.eye(2)), towards(0, 90, np.eye(2)), 0.0, np.zeros(2), np.zeros(2), np.eye(2))
    block = Prism(box(0, 0, 8, 16), 0, 5, roof=RoofForm(GABLED, 3))
    assert draw(scene, block).shadows["ground"].area == pytest.approx(8 * 5 + 8 * 3 / 2, abs=0.05)
    assert ridge_tip(scene, block) == pytest.approx((4, 24), abs=0.01)
