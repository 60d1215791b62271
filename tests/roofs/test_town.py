"""The paper's test: a town scanned at 1.3 points a square metre."""

from support.roofs import assert_valid
from support.scenes import small_town
from terraroof.algorithms.simulation.lidar import Scanner
from terraroof.benchmarks.roofs import model_town


def test_a_sparse_town_beats_the_papers_figures_and_regularising_helps():
    scene, scanner = small_town(), Scanner(density=1.3, noise=0.1)
    (city, regular), (_, raw) = (model_town(scene, scanner, flag) for flag in (True, False))
    for building in city.buildings:
        assert_valid(building.solids[0])
    assert sorted(item.roof_type for item in city.buildings) == sorted(item.roof_type for item in scene.buildings)
    assert min(regular.faces) > 0.939
    assert min(regular.lines) > 0.904
    assert regular.corner_error < raw.corner_error
    assert regular.slope_spread < 0.05 < raw.slope_spread
    assert regular.eave_tilt < 0.002 < raw.eave_tilt
