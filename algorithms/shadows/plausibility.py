"""What height is plausible for a footprint among its neighbours, before the image is looked at."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .outline import PlacedOutline
from .scene import Prism

DISTRICT = 150.0  # metres around a building within which others say something of its height
LIKE_AREA = 0.5  # the logarithm of the ratio of two footprints' areas, at which they are e^(-1/2) alike
SAME_DESIGN, SAME_CLASS = 0.08, 0.6  # the sigmas of the logarithm of like buildings' heights
STRANGER = 1.0  # like neighbours' worth of chance that a building resembles none of them
HEIGHT_RANGE = 4.0  # the logarithm of the ratio of the highest common building to the lowest
# Towers need a floor plate. A common building is at most 13 m high on 120 m², 28 m on 300 m² and 130 m on 1,000 m².
ANY_HOUSE, FLOOR_PLATE, GROWTH = 8.0, 40.0, 1.5  # metres, m², and a power
LOWEST_COMMON = 3.0  # metres
PLAUSIBILITY_CUES = ("tall", "slender", "low", "same_design", "same_class")


def like_neighbours(outline: PlacedOutline, measured: Sequence[Prism]) -> tuple[np.ndarray, np.ndarray]:
    """The heights of measured buildings, and from 0 to 1 how like this one each is in size and place."""
    if not measured:
        return np.zeros(0), np.zeros(0)
    heights, areas, x, y = np.array([(each.height, each.area, *each.centre) for each in measured]).T
    distances = np.hypot(x - outline.centre[0], y - outline.centre[1])
    unlikeness = (np.log(areas / outline.area) / LIKE_AREA) ** 2 + (2 * distances / DISTRICT) ** 2
    return heights, np.exp(-unlikeness / 2)


def plausibility_cues(
    outline: PlacedOutline, heights: np.ndarray, neighbours: tuple[np.ndarray, np.ndarray]
) -> dict[str, np.ndarray]:
    """Cues like the image's. The neighbours' is a kernel density, with room for a tower among houses."""
    their_heights, likeness = neighbours
    log_ratios = np.log(heights[:, None] / their_heights)

    def among_neighbours(width: float) -> np.ndarray:
        density = np.exp(-0.5 * (log_ratios / width) ** 2) @ likeness / (width * np.sqrt(2 * np.pi))
        return np.log((STRANGER + HEIGHT_RANGE * density) / (STRANGER + likeness.sum()))

    slender = np.maximum(np.log(heights / (ANY_HOUSE + (outline.area / FLOOR_PLATE) ** GROWTH)), 0)
    low = np.maximum(np.log(LOWEST_COMMON / heights), 0)
    values = (np.log(heights), slender, low, among_neighbours(SAME_DESIGN), among_neighbours(SAME_CLASS))
    return dict(zip(PLAUSIBILITY_CUES, values))
