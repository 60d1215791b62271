import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

from terraroof.algorithms.imaging.canny import find_edgels
from terraroof.algorithms.lines.grouping import group
from terraroof.algorithms.lines.strips import fit_plane, runs

ROWS, COLS = np.mgrid[:64, :64]


def edge(angle, offset=0.0):
    """A blurred step of ±1 across a line near the middle, and that line's normal."""
    normal = np.array([np.cos(angle), np.sin(angle)])
    return erf((COLS - 32) * normal[0] + (ROWS - 32) * normal[1] - offset).astype(np.float32), normal


def segments(*bands):
    return group(find_edgels(np.array(bands, np.float32), 0.05), 8)


@given(st.floats(0, 2 * np.pi), st.floats(-0.5, 0.5))
def test_an_edge_in_any_direction_is_one_segment_placed_to_a_tenth_of_a_pixel(angle, offset):
    image, normal = edge(angle, offset)
    found = segments(image + np.random.default_rng(0).normal(0, 0.03, image.shape))
    assert len(found) == 1
    assert found.length[0] > 55
    assert np.abs((found.ends[0] - 32) @ normal - offset).max() < 0.1


def test_an_edge_of_colour_alone_is_found():
    image, _ = edge(0.4)
    assert len(segments(image, -image, 0 * image)) == 1


def test_edges_in_line_are_not_linked_if_their_contrast_is_opposite():
    found = segments(edge(0)[0] * edge(np.pi / 2)[0])
    assert len(found) == 4
    assert found.length.max() < 33


def test_a_gap_in_an_edge_is_bridged():
    image = edge(0)[0]
    image[30:34] = np.nan
    assert segments(image).length.round() == pytest.approx([62])


@pytest.mark.parametrize("value", [7.0, np.nan])
def test_a_blank_image_has_no_segments(value):
    assert len(segments(np.full((20, 20), value))) == 0


@given(st.floats(-0.3, 0.3), st.floats(-0.3, 0.3), st.integers(0, 28))
def test_a_plane_is_fitted_past_a_chimney(along, across, first):
    offsets = np.arange(3, 13)
    heights = 800 + along * np.arange(40)[:, None] + across * offsets
    heights[first : first + 12] += 2
    plane = fit_plane(heights, offsets, 0.1)
    assert (plane.level, plane.along, plane.across) == pytest.approx((800, along, across), abs=1e-3)


def test_runs_bridge_short_gaps_and_drop_short_stretches():
    assert runs(np.array([c == "x" for c in "xx.xx...x...xxxx"]), 1, 3) == [(0, 5), (12, 16)]


def test_a_weak_edge_is_kept_only_where_it_continues_a_strong_one():
    step = edge(0)[0]
    weak = 0.11  # its gradient lies between the two thresholds
    assert len(segments(weak * step)) == 0
    fading = np.interp(ROWS, [0, 20], [0.2, weak])
    assert segments(fading * step).length.max() > 55
