"""Heights from shadows: accuracy on real and simulated images, speed, and the dock's redraw."""

from __future__ import annotations

import numpy as np
from shapely import affinity
from shapely.geometry import Polygon, box

from ..algorithms.simulation import sites
from ..algorithms.simulation.buildings import prism
from ..algorithms.simulation.scene import Scene

PAPER = (164.1390, 32.80824, 151.8080, 69.55422)  # the sun, then the sensor


def _plan(random: np.random.Generator, x: float, y: float, turn: float) -> Polygon:
    length, width = random.uniform(18, 36), random.uniform(10, 16)
    return affinity.translate(affinity.rotate(box(-length / 2, -width / 2, length / 2, width / 2), turn), x, y)


def open_ground(site: sites.Site, seed: int = 1) -> Scene:
    """Thirty blocks of 6 to 36 m, each with room for its shadow."""
    random = np.random.default_rng(seed)
    places = [(x, y) for x in np.linspace(-190, 190, 6) for y in np.linspace(-210, 160, 5)]
    blocks = [prism(_plan(random, x, y, random.uniform(0, 180)), random.uniform(6, 36)) for x, y in places]
    return sites.built(blocks, site, seed)


def estate(site: sites.Site, seed: int = 1) -> Scene:
    """Thirty blocks, each of whose shadows ends on the facade of a wider one. Those come last in the list."""
    random, casters, catchers = np.random.default_rng(seed), [], []
    for x, y in ((x, y) for x in np.linspace(-220, 240, 6) for y in np.linspace(-280, 180, 5)):
        height, turn = random.uniform(24, 36), random.uniform(5, 25)
        gap = (1 - random.uniform(0.3, 0.6)) * height / np.tan(np.radians(PAPER[1])) + 12
        away = -gap * np.array([np.sin(np.radians(PAPER[0])), np.cos(np.radians(PAPER[0]))])
        casters.append(prism(_plan(random, x, y, turn), height))
        wide = affinity.translate(affinity.rotate(box(-27, -6, 27, 6), turn), x + away[0], y + away[1])
        catchers.append(prism(wide, random.uniform(28, 34)))
    return sites.built(casters + catchers, site, seed)
