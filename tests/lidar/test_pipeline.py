import numpy as np
import pytest
from shapely import affinity
from shapely.geometry import LineString, MultiPolygon, Polygon, box
from shapely.ops import unary_union

from support.clouds import Log, echoes, footprints, quiet_job, street, write_las
from terraroof.algorithms.errors import Cancelled, InputError
from terraroof.algorithms.execution.bugs import STRICT
from terraroof.algorithms.execution.job import Job
from terraroof.algorithms.execution.settings import Settings
from terraroof.algorithms.geometry.crs import WGS84, Extent, height_unit, reference, same_crs, transform
from terraroof.algorithms.geometry.solid import fault
from terraroof.algorithms.lidar import pipeline, plots
from terraroof.algorithms.lidar.pipeline import LidarOptions, lidar_roofs

FOOT = 0.3048


def run(paths, table=None, log=None, **options):
    return lidar_roofs(paths if isinstance(paths, list) else [paths], table, job=quiet_job(log), **options)


def plans(city):
    """Each building's ground plan in metres, and its row."""
    for feature in city.building_table().features:
        faces = [Polygon(np.array(face.exterior.coords)[:, :2] * city.units[:2]) for face in feature.geometry.geoms]
        yield unary_union([face for face in faces if face.area > 0.01]), feature.attributes


def assert_is_the_street(city):
    found = list(plans(city))
    assert len(found) == len(street().buildings)
    for truth in street().buildings:
        plan, row = max(found, key=lambda item: item[0].intersection(truth.footprint).area)
        assert plan.symmetric_difference(truth.footprint).area < 0.15 * truth.footprint.area
        assert row["ground_z"] == pytest.approx(truth.ground, abs=0.35)
        assert row["ridge_z"] == pytest.approx(truth.ridge, abs=0.15)
    assert not any(fault(solid) for building in city.buildings for solid in building.solids)


@pytest.fixture(scope="module")
def cloud(tmp_path_factory):
    return write_las(tmp_path_factory.mktemp("lidar") / "street.laz")


def quarters(folder, classes=(None,) * 4):
    quarter = (echoes().xyz[:, :2] > street().centre) @ [1, 2]
    return [write_las(folder / f"{i}.laz", classes=classes[i], keep=quarter == i) for i in range(4)]


def test_tiles_give_what_one_file_gives(cloud, tmp_path):
    overlapping = write_las(tmp_path / "buffer.laz", keep=slice(5000, 12000))
    whole, tiled = run(cloud), run([*quarters(tmp_path), tmp_path / "0.laz", overlapping])
    assert_is_the_street(tiled)
    assert [item.points for item in tiled.buildings] == [item.points for item in whole.buildings]


@pytest.mark.parametrize("returns", [{}, {"return_number": 0, "number_of_returns": 0}])
@pytest.mark.parametrize("given", [False, True])
def test_without_classes_roofs_are_found_and_trees_are_not(tmp_path, returns, given):
    log = Log()
    assert_is_the_street(run(write_las(tmp_path / "a.las", classes=0, **returns), footprints() if given else None, log))
    assert "No building class in a.las" in log.warnings[0]


def test_a_ground_class_alone_is_used(tmp_path):
    assert_is_the_street(run(write_las(tmp_path / "a.las", classes=np.where(echoes().classes == 2, 2, 1))))


def test_an_unclassified_tile_among_classified_ones(tmp_path):
    assert_is_the_street(run(quarters(tmp_path, (None, None, None, 1))))


def test_building_classes_can_be_chosen_or_ignored(tmp_path):
    path = write_las(tmp_path / "a.las", classes=np.choose(echoes().classes, [0, 1, 2, 3, 4, 6, 64]))
    assert_is_the_street(run(path, options=LidarOptions((64,))))
    assert_is_the_street(run(path, options=LidarOptions(())))
    with pytest.raises(InputError, match=r"class 20\. .* 2, 6, 64"):
        run(path, options=LidarOptions((20,)))


def test_low_false_echoes_do_not_sink_the_ground(tmp_path):
    xyz = echoes().xyz.copy()
    xyz[np.flatnonzero(echoes().classes == 2)[::3000], 2] -= 25
    assert_is_the_street(run(write_las(tmp_path / "a.las", xyz, 1)))


def test_heights_in_feet_become_metres(tmp_path):
    city = run(write_las(tmp_path / "a.las", echoes().xyz / [1, 1, FOOT], crs="EPSG:32632+8228"))
    assert_is_the_street(city)
    assert city.units == (1, 1, 1)
    assert height_unit(city.crs) is None


def test_a_site_grid_in_feet_needs_no_crs(tmp_path):
    assert_is_the_street(run(write_las(tmp_path / "a.las", echoes().xyz / FOOT, keys={1024: 1, 3076: 9002})))


def test_a_cloud_in_feet_takes_footprints_in_degrees(tmp_path):
    feet = reference(street().crs).ExportToProj4().replace("+units=m", "+units=ft")
    city = run(write_las(tmp_path / "a.las", echoes().xyz / FOOT, crs=feet), footprints().in_crs(WGS84))
    assert_is_the_street(city)
    assert city.units == pytest.approx([FOOT] * 3)


def test_a_tile_in_another_crs_is_reprojected(tmp_path):
    xyz, log = echoes().xyz, Log()
    east, moved = xyz[:, 0] > street().centre[0], transform(street().crs, "EPSG:3857", *xyz.T[:2])
    other = write_las(tmp_path / "b.las", np.column_stack([*moved, xyz[:, 2]]), crs="EPSG:3857", keep=east)
    assert_is_the_street(run([write_las(tmp_path / "a.las", keep=~east), other], log=log))
    assert "b.las: reprojected" in log.warnings[0]


def test_the_crs_comes_from_the_file_then_the_setting_then_the_footprints(cloud, tmp_path):
    bare, one = write_las(tmp_path / "a.las", crs=""), footprints([street().buildings[1].footprint])
    for path, crs, warning in ((cloud, "EPSG:28992", "not used"), (bare, street().crs, ""), (bare, None, "footprints")):
        log = Log()
        assert same_crs(run(path, one, log, crs=crs).crs, street().crs)
        assert warning in "".join(log.warnings)
        assert bool(warning) == bool(log.warnings)
    log = Log()
    assert run(bare, log=log).crs == ""
    assert "taken as metres" in log.warnings[0]
    with pytest.raises(InputError, match="that of the footprints, is in degrees"):
        run(bare, one.in_crs(WGS84))


@pytest.mark.parametrize("crs", [WGS84, ""])
def test_a_cloud_in_degrees_is_refused(tmp_path, crs):
    xyz = np.column_stack([*transform(street().crs, WGS84, *echoes().xyz.T[:2]), echoes().xyz[:, 2]])
    with pytest.raises(InputError, match=r"a\.las are in degrees"):
        run(write_las(tmp_path / "a.las", xyz, crs=crs, scale=1e-7))


def test_bad_footprints_are_repaired_or_marked(cloud):
    house, block, tower = (building.footprint for building in street().buildings)
    a, b, c, d = np.array(block.exterior.coords)[:4]
    x, y = street().centre
    cases = [
        (house, "ok"),
        (Polygon(house.exterior.coords[::-1]), "duplicate"),
        (Polygon([a, b, b + 3 * (b - a), b, c, d]), "outline repaired"),
        (Polygon([a, c, b, d]), "outline repaired"),
        (None, "no outline"),
        (Polygon(), "no outline"),
        (LineString([a, b]), "no outline"),
        (box(x - 5, y - 30, x + 5, y - 22), "building gone"),
        (affinity.translate(house, 9000), "no points"),
        (MultiPolygon([block, tower - tower.centroid.buffer(2)]), "footprints overlap"),
    ]
    log = Log()
    city = run(cloud, footprints([shape for shape, _ in cases], name=list("abcdefghij")), log)
    rows = [feature.attributes for feature in city.building_table().features]
    assert [(row["name"], row["status"]) for row in rows] == [(n, s) for n, (_, s) in zip("abcdefghij", cases)]
    assert rows[2]["area"] == pytest.approx(block.area, rel=0.01)
    assert rows[3]["area"] == pytest.approx(block.area / 2, rel=0.01)
    assert rows[9]["area"] == pytest.approx(cases[9][0].area, rel=0.01)
    assert not any(fault(solid) for building in city.buildings for solid in building.solids)
    assert "no outline: 3" in log.warnings[0]


def test_one_building_that_fails_does_not_stop_the_rest(cloud, monkeypatch):
    model = plots.model_building
    monkeypatch.setattr(plots, "model_building", lambda p, o, *rest: model(p, o, *rest) if o.area < 125 else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(cloud, footprints())
    monkeypatch.delenv(STRICT)
    log = Log()
    assert [item.status for item in run(cloud, footprints(), log).buildings] == ["internal error", "ok", "ok"]
    assert "ZeroDivisionError" in "".join(log.warnings)


def test_on_a_slope_the_floor_is_at_the_lower_wall(tmp_path):
    xyz = echoes().xyz.copy()
    xyz[:, 2] += 0.15 * (xyz[:, 0] - street().centre[0])
    house = street().buildings[0]
    (building,) = run(write_las(tmp_path / "a.las", xyz), footprints([house.footprint])).buildings
    west, _, east, _ = house.footprint.bounds
    assert building.ground_z == pytest.approx(house.ground - 0.15 * (east - west) / 2, abs=0.4)


def test_footprints_or_an_extent_that_miss_the_cloud_are_refused(cloud):
    away = affinity.translate(street().buildings[0].footprint, 5000)
    with pytest.raises(InputError, match=r"footprints of plots .* street\.laz .* do not overlap"):
        run(cloud, footprints([away]))
    with pytest.raises(InputError, match=r"The extent .* do not overlap"):
        run(cloud, extent=Extent(away.bounds))
    with pytest.raises(InputError, match="plots has no polygon"):
        run(cloud, footprints([]))


@pytest.mark.parametrize("given", [False, True])
def test_an_extent_gives_the_buildings_that_it_meets_whole(cloud, given):
    house = street().buildings[0].footprint
    extent = Extent(Extent(house.centroid.buffer(1).bounds, street().crs).bounds_in(WGS84), WGS84)
    ((plan, _),) = plans(run(cloud, footprints() if given else None, extent=extent))
    assert plan.area == pytest.approx(house.area, rel=0.1)


def test_roof_points_alone_get_a_guessed_ground(tmp_path):
    city = run(write_las(tmp_path / "a.las", keep=echoes().classes == 6))
    assert [item.status for item in city.buildings] == ["ground guessed"] * 3


def test_empty_sparse_and_bare_clouds_say_so(cloud, tmp_path):
    empty, log = write_las(tmp_path / "empty.las", keep=slice(0)), Log()
    with pytest.raises(InputError, match=r"empty\.las is empty"):
        run(empty)
    with pytest.raises(InputError, match=r"few\.las is too sparse"):
        run(write_las(tmp_path / "few.las", keep=slice(0, None, 500)))
    assert not run([empty, write_las(tmp_path / "wood.las", keep=echoes().classes != 6)], log=log).buildings
    assert "empty.las" in log.warnings[0]
    assert "No building was found" in log.warnings[-1]


def test_worker_processes_give_the_same_buildings(tmp_path, monkeypatch):
    path = write_las(tmp_path / "a.laz", classes=0)
    expected = list(run(path).building_table().features)
    monkeypatch.setattr(pipeline, "SECONDS_TO_CLASSIFY", 1.0)
    log = Log()
    with Job(log, Settings(workers=2)) as job:
        assert list(lidar_roofs([path], job=job).building_table().features) == expected
    assert not any("Threads" in warning for warning in log.warnings)


@pytest.mark.parametrize("given", [False, True])
def test_a_cancelled_run_resumes_with_the_same_result(tmp_path, monkeypatch, given):
    path, table = write_las(tmp_path / "a.las", classes=0), footprints() if given else None
    expected, modelled = list(run(path, table).building_table().features), []
    model = plots.model_building
    monkeypatch.setenv("TERRAROOF_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("terraroof.algorithms.execution.job.LONG_RUN", 0)
    monkeypatch.setattr(pipeline, "BATCH", 1)
    monkeypatch.setattr(plots, "model_building", lambda *plot: modelled.append(plot) or model(*plot))

    class Impatient(Log):
        def progress(self, fraction):
            if fraction > 0.5:
                raise Cancelled

    with pytest.raises(Cancelled), quiet_job(Impatient()) as job:
        lidar_roofs([path], table, job=job)
    modelled.clear()
    assert list(run(path, table).building_table().features) == expected
    assert len(modelled) < len(expected)
