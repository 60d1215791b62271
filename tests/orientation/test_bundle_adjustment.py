"""The bundle adjustment against known cameras, on made-up observations."""

from dataclasses import replace

import numpy as np
import pytest

from support import blocks
from terraroof.algorithms.orientation.observations import TiePoints
from terraroof.algorithms.orientation.pipeline import orient
from terraroof.algorithms.stereo.evidence import weakness

HEIGHT = 135


def worst_miss(views, truth):
    """In pixels, over the town."""
    points = blocks.town_points(np.random.default_rng(9), 50)
    return max(np.abs(blocks.pixels(a, points) - blocks.pixels(b, points)).max() for a, b in zip(views, truth))


def observed(truth, seed, control=6, noise=0.3):
    random = np.random.default_rng(seed)
    ties = blocks.tie_points(truth, blocks.town_points(random, 60), random)
    return ties, blocks.control_points(truth, blocks.town_points(random, control), random, noise)


def off(truth):
    return [blocks.mispointed(truth[0], 30, -12), blocks.mispointed(truth[1], -8, 25)]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda point: replace(point, pixels=point.pixels + np.array([6, 0])),
        lambda point: replace(point, pixels=point.pixels + np.array([[0, 0], [0, 150]])),
    ],
)
def test_wrong_control_points_are_found_and_have_no_say(spoil):
    truth = blocks.satellites()
    ties, control = observed(truth, 0, control=6)
    control[1], control[4] = spoil(control[1]), spoil(control[4])
    result = orient(off(truth), ties, control, HEIGHT)
    assert [point.name for point in result.blunders] == ["p1", "p4"]
    assert worst_miss(result.views, truth) < 0.4


def test_roughly_marked_points_are_not_called_wrong():
    truth = blocks.satellites()
    assert not any(orient(off(truth), *observed(truth, seed, noise=1.0), HEIGHT).blunders for seed in range(3))


def test_a_check_point_takes_no_part():
    truth = blocks.satellites()
    ties, (point, check) = observed(truth, 0, control=2, noise=0)
    check = replace(check, pixels=check.pixels + 9, is_check=True)
    assert worst_miss(orient(off(truth), ties, [point, check], HEIGHT).views, truth) < 0.15


def test_points_without_heights_move_only_the_plan():
    truth = blocks.satellites()
    ties, control = observed(truth, 0)
    flat = [replace(point, ground=point.ground + np.array([7, -4, np.nan])) for point in control]
    moved = orient(truth, ties, flat, HEIGHT).ground[0, 1] - ties[0, 1].ground
    assert np.median(moved, axis=0) == pytest.approx((7, -4, 0), abs=0.25)


def test_control_stretches_a_satellite_image_that_needs_it():
    truth = blocks.satellites()[:1]
    control = observed(truth, 0, control=8, noise=0.1)[1]
    assert worst_miss(orient([blocks.mispointed(truth[0], 5, 5, 0.04)], {}, control, HEIGHT).views, truth) < 0.5


@pytest.mark.parametrize("count", [1, 4])
def test_control_puts_rough_frames_right_in_another_datum(count):
    truth = blocks.frames()[:count]
    random = np.random.default_rng(3)
    rough = [blocks.logged(view, random) for view in truth]
    ties, control = observed(truth, 1, control=8)
    control[2] = replace(control[2], pixels=control[2].pixels + 10)
    lowered = [replace(point, ground=point.ground - (0, 0, 30)) for point in control]
    result = orient(rough, ties, lowered, HEIGHT - 30 * (count == 1))
    assert [point.name for point in result.blunders] == ["p2"]
    points = blocks.town_points(random, 30)
    for view, true in zip(result.views, truth):
        assert np.median(np.abs(blocks.pixels(view, points - (0, 0, 30)) - blocks.pixels(true, points))) < 0.4


def test_the_stated_error_of_rough_poses_is_the_real_one():
    truth, ratios = blocks.frames(), []
    for seed in range(6):
        random = np.random.default_rng(seed)
        points = blocks.town_points(random, 40)
        result = orient(
            [blocks.logged(view, random) for view in truth], blocks.tie_points(truth, points, random), [], HEIGHT
        )
        assert result.after < 0.5 < result.before
        offset = result.ground[0, 1].mean(axis=0) - points.mean(axis=0)
        ratios.append(np.abs([np.hypot(*offset[:2]), offset[2]]) / result.error)
    spread = np.sqrt(np.mean(np.square(ratios), axis=0))
    assert (spread > 0.25).all() and (spread < 1.5).all()


def test_few_narrow_or_scattered_tie_points_are_no_evidence():
    views, random = blocks.satellites(), np.random.default_rng(0)
    points = blocks.town_points(random, 40)
    firm = blocks.tie_points(views, points, random)[0, 1]
    points[:, 0] = points[0, 0] + random.uniform(-3, 3, 40)
    points[:, 2] = HEIGHT
    assert not weakness(*views, firm)
    assert "too few" in weakness(*views, firm[np.arange(10)])
    assert "sliver" in weakness(*views, blocks.tie_points(views, points, random)[0, 1])
    assert "disagree" in weakness(*views, TiePoints(firm.left, firm.right + random.normal(0, 5, (40, 2)), firm.ground))
