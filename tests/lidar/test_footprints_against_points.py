"""Footprints that the points contradict, and what else a run takes beside the cloud."""

import json

import numpy as np
import pytest
from shapely import affinity
from shapely.geometry import Polygon, box

from support.clouds import Log, echoes, footprints, quiet_job, street, write_las
from support.rasters import write
from support.roofs import sample
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.footprints.clipping import clip_to_roof
from terraroof.algorithms.geometry.grid import Grid
from terraroof.algorithms.lidar.pipeline import LidarOptions, lidar_roofs

PLOT = box(0, 0, 30, 16)


def run(path, table, log=None, **options):
    return lidar_roofs([path], table, job=quiet_job(log), **options)


def rows(city):
    return [feature.attributes for feature in city.building_table().features]


@pytest.fixture(scope="module")
def cloud(tmp_path_factory):
    return write_las(tmp_path_factory.mktemp("lidar") / "street.laz")


def clipped(roof, unseen=None, turn=0, roof_density=6):
    """What is left of PLOT where a roof is seen, and all else but `unseen` is ground."""
    shapes = (PLOT, roof, PLOT.buffer(3) - roof - (unseen or Polygon()))
    plot, roof, bare = (affinity.rotate(shape, turn, (0, 0)) for shape in shapes)
    ground = np.vstack([sample(np.add, part, 1) for part in getattr(bare, "geoms", [bare])])
    return clip_to_roof([plot], sample(np.add, roof, roof_density), ground)


@pytest.mark.parametrize("turn", [0, 52])
@pytest.mark.parametrize("roof", [box(0, 0, 11, 16), box(8, 4, 20, 12), PLOT - box(10, 5, 19, 11)])
def test_bare_ground_is_cut_from_a_footprint(roof, turn):
    (part,) = clipped(roof, turn=turn)
    assert part.symmetric_difference(affinity.rotate(roof, turn, (0, 0))).area < 0.07 * roof.area
    assert len(part.exterior.coords) <= 7


def test_a_roof_with_no_echoes_is_not_ground():
    assert clipped(box(0, 0, 10, 16), unseen=PLOT)[0].equals(PLOT)
    (part,) = clipped(box(0, 0, 10, 16), unseen=box(10, 0, 20, 16))
    assert part.area == pytest.approx(320, rel=0.05)


@pytest.mark.parametrize("reach", [0.3, 2])
def test_a_neighbours_eave_is_no_building(reach):
    assert clipped(box(-3, 0, reach, 16), turn=20) == []


@pytest.mark.parametrize("shift", [(0, 0), (1.7, -1.2), (-0.5, 3)])
def test_the_maps_shift_is_found_and_told(cloud, shift):
    log = Log()
    city = run(cloud, footprints([affinity.translate(item.footprint, *shift) for item in street().buildings]), log)
    assert [row["status"] for row in rows(city)] == ["ok"] * 3
    assert (-rows(city)[0]["shift_x"], -rows(city)[0]["shift_y"]) == pytest.approx(shift, abs=0.3)
    assert ("shifted by" in "".join(log.warnings)) == any(shift)


def test_a_plot_is_clipped_or_gone_unless_that_is_turned_off(cloud):
    house, block, _ = (item.footprint for item in street().buildings)
    table = footprints([block.buffer(4, join_style=2), affinity.translate(house, 0, -25)])
    wide, bare = rows(run(cloud, table))
    assert (wide["status"], bare["status"], bare["volume"]) == ("footprint clipped", "building gone", None)
    assert (wide["area"], wide["area"] + wide["clipped_area"]) == pytest.approx((block.area, 360), rel=0.08)
    wide, bare = rows(run(cloud, table, options=LidarOptions(correct_footprints=False)))
    assert (wide["area"], wide["shift_x"], bare["status"]) == (pytest.approx(360, abs=0.1), None, "no points")


def test_a_vertex_at_the_origin_changes_nothing_but_the_status(cloud):
    house = street().buildings[0].footprint
    clean, stray = (
        rows(run(cloud, footprints([shape])))[0] for shape in (house, Polygon([*house.exterior.coords, (0, 0)]))
    )
    assert stray["status"] == "outline repaired"
    assert (stray["ground_z"], stray["volume"]) == pytest.approx((clean["ground_z"], clean["volume"]), abs=0.05)


def test_a_terrain_model_gives_the_floors_where_no_ground_is_seen(cloud, tmp_path):
    x, y = street().centre
    grid = Grid.covering(street().crs, (x - 50, y - 50, x + 50, y + 50), 2.0)
    level = street().buildings[0].ground - 1
    terrain = write(tmp_path / "dtm.tif", np.full(grid.shape, level, np.float32), grid)
    roofs_alone = write_las(tmp_path / "a.las", keep=echoes().classes == 6)
    house = footprints([street().buildings[0].footprint])
    ((unseen,), (seen,)) = (rows(run(path, house, terrain=terrain)) for path in (roofs_alone, cloud))
    assert (unseen["status"], unseen["ground_z"]) == ("ok", pytest.approx(level, abs=0.01))
    assert seen["ground_z"] == pytest.approx(level + 1, abs=0.35)
    away = write(tmp_path / "away.tif", np.zeros((5, 5), np.float32), Grid.covering(street().crs, (0, 0, 5, 5), 1))
    with pytest.raises(InputError, match=r"away\.tif does not overlap"):
        run(cloud, house, terrain=away)


@pytest.mark.parametrize("all_of_them", [False, True])
def test_the_class_that_holds_a_roof_is_named(tmp_path, all_of_them):
    moved = (echoes().classes == 6) & (all_of_them | (echoes().xyz[:, 0] > street().centre[0] + 12))
    log = Log()
    run(write_las(tmp_path / "a.las", classes=np.where(moved, 40, echoes().classes)), footprints(), log)
    assert "most points are in class 40" in "".join(log.warnings)


@pytest.mark.parametrize(
    ("written", "chosen"),
    [({"keys": {1024: 1, 3072: 28992, 4096: 5709}}, None), ({"crs": "EPSG:28992"}, "EPSG:7415")],
)
def test_a_vertical_crs_reaches_cityjson(tmp_path, written, chosen):
    xyz = echoes().xyz - (*street().centre, 0) + (85_000, 447_000, 0)
    city = run(write_las(tmp_path / "a.las", xyz, **written), None, crs=chosen, options=LidarOptions(lods=("1.2",)))
    city.write_cityjson(tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["metadata"]["referenceSystem"].endswith("/7415")
    assert rows(city)[0]["height_datum"] == "NAP height"


def virtual_cloud(path, *addresses, encoding="utf-8"):
    overview = {"href": "./overview.copc.laz", "roles": ["overview"]}
    items = [
        {"properties": {"proj:epsg": 32632}, "assets": {"overview": overview, "data": {"href": address}}}
        for address in addresses
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": items}), encoding)
    return path


def test_a_virtual_point_cloud_gives_its_tiles_and_their_crs(tmp_path):
    east = echoes().xyz[:, 0] > street().centre[0]
    (tmp_path / "tiles").mkdir()
    write_las(tmp_path / "tiles" / "west side.laz", keep=~east, crs="")
    other = write_las(tmp_path / "tiles" / "east side.laz", keep=east, crs="")
    log = Log()
    city = run(
        virtual_cloud(tmp_path / "a.VPC", ".\\tiles\\West Side.laz", other.as_uri(), encoding="utf-16"), None, log
    )
    assert (len(city.buildings), log.warnings) == (3, [])


@pytest.mark.parametrize(
    ("addresses", "message"),
    [((), "lists no tiles"), (("./gone.laz",), r"gone\.laz, which is not there"), ((7,), "names no file")],
)
def test_a_bad_virtual_point_cloud_says_what_is_wrong(tmp_path, addresses, message):
    with pytest.raises(InputError, match=rf"a\.vpc .*{message}"):
        run(virtual_cloud(tmp_path / "a.vpc", *addresses), None)


def test_tiles_on_a_server_are_refused(tmp_path):
    with pytest.raises(InputError, match="on a server"):
        run(virtual_cloud(tmp_path / "a.vpc", "https://example.org/tile.laz"), None)
