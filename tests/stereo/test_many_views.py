import datetime
import shutil
from dataclasses import replace

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from scipy.spatial.distance import cdist

from support.rasters import edited, errors, read, with_rpc
from support.scenes import simulated
from terraroof.algorithms.formats.views import open_block
from terraroof.algorithms.geometry.frame import rotation_from_opk
from terraroof.algorithms.orientation.pipeline import orient
from terraroof.algorithms.stereo import selection
from terraroof.algorithms.stereo.overlap import common_view
from terraroof.algorithms.stereo.tie_points import find_tie_points


@pytest.fixture
def views():
    return [simulated() / f"view_{number}.tif" for number in (1, 2, 3)]


@pytest.fixture
def flight():
    return simulated(camera="frame", views=4, density=0, map_images=False)


def cameras(flight):
    return {"INTERIOR": flight / "interior.yaml", "EXTERIOR": flight / "exterior.csv"}


def test_three_views_beat_two_and_useless_images_are_skipped(run_tool, views, tmp_path):
    truth = simulated() / "truth/dsm.tif"
    two = errors(run_tool("multiviewdem", IMAGES=views[:2], OUTPUT=tmp_path / "two.tif")["OUTPUT"], truth)
    cloud = edited(views[1], tmp_path / "cloud.tif", lambda pixels: pixels.fill(240))
    far = with_rpc(views[1], tmp_path / "far.tif", LAT_OFF=-20)
    outputs = {"OUTPUT": tmp_path / "dsm.tif", "OUTPUT_QUALITY": tmp_path / "q.tif", "OUTPUT_ORTHO": tmp_path / "o.tif"}
    results = run_tool("multiviewdem", IMAGES=[far, *views, cloud], **outputs)
    assert np.nanmedian(np.abs(errors(results["OUTPUT"], truth))) < np.nanmedian(np.abs(two))
    assert "cloud.tif is skipped" in results.warnings and "far.tif is skipped" in results.warnings
    assert results.log.count(": used (stereo angle") == 3
    assert read(results["OUTPUT_QUALITY"])[2].max() == 3
    assert np.isfinite(errors(results["OUTPUT_ORTHO"], simulated() / "truth/ortho.tif")).mean() > 0.99


def test_adjustment_makes_the_pairs_agree_in_height(views, tmp_path):
    off = with_rpc(views[2], tmp_path / "off.tif", LINE_OFF=4, SAMP_OFF=-6)
    block = open_block([*views[:2], off]).views
    ties = {
        (a, b): find_tie_points(block[a], block[b], common_view(block[a], block[b]))
        for a, b in ((0, 1), (0, 2), (1, 2))
    }

    def level(points):
        return np.percentile(points[:, 2] - simulated().scene.ground.height(*points.T[:2]), 30)  # not the roofs

    assert np.ptp([level(found.ground) for found in ties.values()]) > 2
    result = orient(block, ties, [], 130)
    assert np.ptp([level(ground) for ground in result.ground.values()]) < 0.15
    assert result.after < 0.5 and result.before > 5


def test_a_turned_frame_is_turned_back_about_its_middle(flight):
    left, right = open_block([flight / "frame_1.tif", flight / "frame_2.tif"], *cameras(flight).values()).views
    frame = replace(right.camera.sensor, rotation=right.camera.sensor.rotation @ rotation_from_opk(0, 0, 0.3))
    turned = replace(right, camera=replace(right.camera, sensor=frame))
    tie_points = find_tie_points(left, right, common_view(left, right))
    result = orient([left, turned], {(0, 1): tie_points}, [], 130)
    projected = np.transpose(result.views[1].camera.project(*result.ground[0, 1].T))
    assert np.median(cdist(projected, tie_points.right).min(axis=1)) < 0.1


def test_pairs_of_the_same_season_and_a_good_angle_are_preferred():
    def merit(angle=22, overlap=1, days=0):
        return selection._CandidatePair((0, 1), angle, overlap, days).merit

    assert merit() > merit(days=365) > merit(days=180)
    assert merit() > max(merit(angle=4), merit(angle=60), merit(overlap=0.2))


def test_dates_are_logged_and_a_darker_date_still_matches(run_tool, views, tmp_path):
    def darken(pixels):
        pixels[:] = 20 + 200 * (pixels / 255) ** 1.8

    start = datetime.date(2024, 5, 1)
    images = [
        edited(
            view,
            tmp_path / view.name,
            change,
            metadataOptions=[f"ACQUISITIONDATETIME={start + datetime.timedelta(days)} 10:00:00"],
        )
        for view, change, days in zip(views, (None, darken), (0, 200))
    ]
    results = run_tool("multiviewdem", IMAGES=images, OUTPUT=tmp_path / "dsm.tif")
    assert "200 days apart" in results.log
    assert np.nanmedian(np.abs(errors(results["OUTPUT"], simulated() / "truth/dsm.tif"))) < 0.1


def test_frames_with_distortion_on_opposite_strips(run_tool, flight, tmp_path):
    results = run_tool(
        "multiviewdem", IMAGES=sorted(flight.folder.glob("frame_*.tif")), **cameras(flight), OUTPUT=tmp_path / "dsm.tif"
    )
    error = errors(results["OUTPUT"], flight / "truth/dsm.tif")
    assert np.isfinite(error).mean() > 0.9 and np.nanmedian(np.abs(error)) < 0.1


def test_exact_frames_are_not_moved_along_their_base(run_tool, flight, tmp_path):
    frames = {"LEFT": flight / "frame_1.tif", "RIGHT": flight / "frame_3.tif"}
    results = run_tool("stereodem", **frames, **cameras(flight), OUTPUT=tmp_path / "dsm.tif")
    assert abs(np.nanmedian(errors(results["OUTPUT"], flight / "truth/dsm.tif"))) < 0.06


@pytest.mark.parametrize(
    ("right", "settings", "words"),
    [("frame_1.tif", {}, "same spot"), ("frame_2.tif", {"HEIGHT_DATUM": 1}, "cannot be converted")],
)
def test_frames_that_cannot_serve(run_tool, flight, tmp_path, right, settings, words):
    frames = {"LEFT": flight / "frame_1.tif", "RIGHT": flight / right}
    with pytest.raises(QgsProcessingException, match=words):
        run_tool("stereodem", **frames, **cameras(flight), **settings, OUTPUT=tmp_path / "dsm.tif")


def test_frames_that_show_different_ground_get_a_hint(run_tool, flight, tmp_path):
    left = shutil.copy(flight / "frame_1.tif", tmp_path)
    right = edited(
        flight / "frame_2.tif", tmp_path / "frame_2.tif", lambda pixels: np.copyto(pixels, pixels[:, ::-1].copy())
    )
    with pytest.raises(QgsProcessingException, match=r"no common ground.*radians"):
        run_tool("stereodem", LEFT=left, RIGHT=right, **cameras(flight), OUTPUT=tmp_path / "dsm.tif")


def test_one_image_is_not_enough(run_tool, views, tmp_path):
    with pytest.raises(QgsProcessingException, match="two or more"):
        run_tool("multiviewdem", IMAGES=views[:1], OUTPUT=tmp_path / "dsm.tif")
