import numpy as np
import pytest

from support.scenes import small_town
from terraroof.algorithms.geometry.crs import same_crs
from terraroof.algorithms.simulation import lidar
from terraroof.algorithms.simulation.buildings import house, tree
from terraroof.algorithms.simulation.sites import Site, built


@pytest.mark.parametrize("density", [0.3, 1.3, 8])
def test_pulses_come_at_the_density_asked_for(density):
    echoes = lidar.scan(small_town(), lidar.Scanner(density))
    assert (echoes.return_number == 1).sum() / 160**2 == pytest.approx(density, rel=0.01)
    assert set(echoes.classes) == {2, 5, 6}


def test_points_lie_on_their_surfaces_with_the_noise_asked_for():
    scene = built([house(0, 0, 30, 20, 10)], Site(60, relief=5))
    echoes = lidar.scan(scene, lidar.Scanner(noise=0.1, scan_angle=0))
    x, y, z = echoes.xyz.T
    error = z - np.where(echoes.classes == 6, scene.buildings[0].eave, scene.ground.height(x, y))
    assert (error.mean(), error.std()) == pytest.approx((0, 0.1), abs=0.003)
    assert (echoes.classes == 6).sum() == pytest.approx(8 * 600, rel=0.02)


def test_slanting_pulses_hit_the_wall_that_faces_the_strip():
    scene = built([house(0, 150, 30, 20, 20)], Site(360, relief=0))
    echoes = lidar.scan(scene, lidar.Scanner(2, noise=0))
    wall = echoes.xyz[(echoes.classes == 6) & (echoes.xyz[:, 2] < 139.9)]
    assert len(wall) > 100
    assert np.allclose(wall[:, 1] - scene.centre[1], 140)


def test_some_pulses_reach_the_ground_under_a_tree():
    echoes = lidar.scan(built([tree(0, 0, 20, 8)], Site(30, relief=0)), lidar.Scanner(20, penetration=0.3))
    second = echoes.return_number == 2
    assert second.sum() / (echoes.classes == 5).sum() == pytest.approx(0.3, abs=0.03)
    assert set(echoes.classes[second]) == {2}
    assert set(echoes.return_count[second]) == {2}


@pytest.mark.parametrize("name", ["points.las", "points.laz"])
def test_the_file_holds_the_scan_and_its_crs(tmp_path, name):
    laspy = pytest.importorskip("laspy")
    scene, scanner = small_town(), lidar.Scanner(1)
    count, echoes = lidar.write_cloud(tmp_path / name, scene, scanner), lidar.scan(scene, scanner)
    cloud = laspy.read(tmp_path / name)
    assert count == len(cloud) == len(echoes.xyz)
    assert np.abs(cloud.xyz - echoes.xyz).max() < 0.00051
    assert np.array_equal(cloud.classification, echoes.classes)
    assert cloud.header.are_points_compressed == name.endswith("z")
    assert same_crs(cloud.header.vlrs[0].string, scene.crs)
