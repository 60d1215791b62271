"""What a scene teaches the search: its surest roofs show what its other roofs, its shadows and its sizes look like."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .chip import Chip, ramp
from .cues import HOUSE, Candidates
from .rings import angles_of, centroid, long_axes, norm, stacked
from .scores import Cues

LIGHT_BINS = np.linspace(-1.4, 0.8, 10)  # log brightness, against sunlit ground
HUE_BINS = 0.12 * np.sinh(np.linspace(-2.5, 2.5, 9))  # finest round grey, where most roofs are
BIN_BLUR = 0.5  # bins
LARGEST_EXAMPLE = 400.0  # square metres; one hall must not outweigh a street of houses
UNSEEN_COLOUR = (
    100.0  # square metres of the scene's average that are added to each colour, so that a rare one is no proof
)
SHADOW_DOUBT = 0.3  # votes for no direction at all
CAST = 0.15  # the shade behind a roof that is surely its shadow; a full one gives about 0.4
SAME_SIZE = 0.25  # in log size
LIKENESS = {"light": 3.0, "green": 4.0, "vivid": 4.0, "busy": 8.0, "size": 2.0}  # one over what still looks alike
STREET = 40.0  # metres within which neighbours tend to stand parallel
TEACHERS = 300  # the surest roofs; more would only take time


def _colour_shares(chip: Chip, roofs: Candidates, chances: np.ndarray) -> np.ndarray:
    """For each roof: how much of all that has its colours in the scene lies on likely roofs."""
    edges = (LIGHT_BINS, HUE_BINS, HUE_BINS)[: len(chip.channels)]
    shape = [len(bins) + 1 for bins in edges]

    def bins_of(colours: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(map(np.searchsorted, edges, colours)), shape)

    def histogram(bins: np.ndarray, areas: np.ndarray | None = None) -> np.ndarray:
        counts = np.bincount(bins.ravel(), areas, np.prod(shape)).astype(float)
        return ndimage.gaussian_filter(counts.reshape(shape), BIN_BLUR).ravel()

    own = bins_of(chip.channels.reshape(len(shape), -1)[:, roofs.samples])
    areas = chances * np.minimum((HOUSE * np.exp(roofs.cues["size"])) ** 2, LARGEST_EXAMPLE)
    on_roofs = histogram(own, np.repeat(areas / own.shape[1], own.shape[1]))
    anywhere = histogram(bins_of(chip.channels[:, ::2, ::2])) * (2 * chip.cell) ** 2
    shares = (on_roofs + UNSEEN_COLOUR * on_roofs.sum() / anywhere.sum()) / (anywhere + UNSEEN_COLOUR)
    return np.sqrt(shares)[own].mean(axis=1)


def shadow_vote(roofs: Candidates, chances: np.ndarray) -> np.ndarray:
    """The side on which the surest roofs have their shadows, as a vector that is the shorter the less they agree."""
    votes = chances[:, None] ** 2 * (roofs.shaded_side + roofs.dark_side)
    return votes.sum(axis=0) / (norm(votes).sum() + SHADOW_DOUBT)


def lesson_cues(chip: Chip, roofs: Candidates, chances: np.ndarray) -> Cues:
    """How like the scene's surest roofs each of them is. They do not overlap, and the likeliest come first."""
    shadows = shadow_vote(roofs, chances)
    if chip.shadow_direction is not None:
        shadows = chip.shadow_direction * max(shadows @ chip.shadow_direction, 0)
    teachers = slice(TEACHERS)
    weights = chances[teachers] ** 2 * (1 - np.eye(len(roofs), len(chances[teachers])))
    total = weights.sum(axis=1) + 1

    stack = stacked(roofs.rings)
    angles = angles_of(long_axes(stack))
    centres = centroid(stack) * chip.cell
    near = weights * np.exp(-((norm(centres[:, None] - centres[teachers]) / STREET) ** 2))
    sizes = roofs.cues["size"] / SAME_SIZE
    looks = np.column_stack([roofs.cues[name] * scale for name, scale in LIKENESS.items()])
    unlikeness = ((looks[:, None] - looks[teachers]) ** 2).sum(axis=2)
    # Shade on the sunny side too cancels the vector, and a ring may have taken its shadow in.
    behind = roofs.dark_side @ shadows + (roofs.cues["shade_outside"] + roofs.cues["shade"]) / 3
    has_shadow = ramp(behind, 0, CAST)
    share_with_shadows = weights @ has_shadow[teachers] / (weights.sum(axis=1) + SHADOW_DOUBT)
    return {
        "lacks_shadow": share_with_shadows**3 * (1 - has_shadow),
        "roof_colour": _colour_shares(chip, roofs, chances),
        "own_shadow": roofs.shaded_side @ shadows,
        "shade_behind": roofs.dark_side @ shadows,
        "lit_from_behind": roofs.bright_side @ shadows,
        "usual_size": ((weights * np.exp(-((sizes[:, None] - sizes[teachers]) ** 2) / 2)).sum(axis=1) + 0.5) / total,
        "usual_look": (weights * np.exp(-unlikeness / 2)).sum(axis=1) / total,
        "parallel": (near * np.cos(4 * (angles[:, None] - angles[teachers]))).sum(axis=1) / (near.sum(axis=1) + 0.5),
    }
