"""How much a ring looks like a roof. Every kind of candidate is judged by these same few cues."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .rings import area, contains, dot, sides
from .view import View, edge_strength, ramp

RIM_SAMPLES = 48
BESIDE = 1.0  # metres, and at least two pixels: where a colour is read, clear of the edge's blur
SHADOW_AT = np.array([1, 2, 3.5])  # pixels outside; a low house's shadow is a thin line
UNLIKE = 0.25  # the difference in colour that counts as half a different surface
BRIGHTNESS_SHARE = 0.5  # of that difference, where there is hue too
DARKER = 0.3  # the fall in log brightness from a roof to its shadow that counts in full
CORNER = np.cos(np.radians(20))
TINY = 3.0  # metres; a ring of this size is a car or a chimney, and its size alone costs it a whole point

_STEPS = np.arange(1, 65)
_SCATTER = (_STEPS * 0.7548777) % 1, (_STEPS * 0.5698403) % 1  # Roberts' sequence, even over the unit square


@dataclass(frozen=True, eq=False)
class Evidence:
    """One value for each ring; shares, from 0 to 1, unless said otherwise."""

    edge: np.ndarray  # of the outline, that lies on an edge
    weakest: np.ndarray  # the same for its worst fifth
    apart: np.ndarray  # of the surroundings, that are unlike the roof
    mixed: np.ndarray  # of the roof, that is unlike its own mean
    shadow: np.ndarray  # of the sides turned from the sun, that have a shadow
    shaded_side: np.ndarray  # a vector towards the sides that have one, whatever the sun
    overshadowed: np.ndarray  # of the sides turned to the sun, that have one: it is another's
    plants: np.ndarray
    shade: np.ndarray
    size: np.ndarray  # metres; the root of the area
    sprawl: np.ndarray  # the log of the perimeter over a square's
    corners: np.ndarray  # beyond four

    @property
    def score(self) -> np.ndarray:
        """About 1 for a plain, sharp roof with its shadow, and under 0.4 for what is seldom a roof."""
        outline = self.edge + 0.3 * self.weakest + 0.3 * self.apart + 0.3 * self.shadow - 0.1 * self.overshadowed
        surface = 0.3 * self.mixed + self.plants + 0.5 * self.shade
        shape = TINY / self.size + 0.4 * self.sprawl + 0.015 * self.corners
        return outline - surface - shape + 0.15


def _rim(rings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced points along each ring, and the outward normals there."""
    steps = sides(rings)
    lengths = np.abs(steps)
    ends = lengths.cumsum(axis=1)
    stations = ends[:, -1:] * (np.arange(RIM_SAMPLES) + 0.5) / RIM_SAMPLES
    side = np.arange(len(rings))[:, None], (stations[:, :, None] > ends[:, None, :]).sum(axis=2)
    forwards = steps[side] / lengths[side]
    return rings[side] + forwards * (stations - (ends - lengths)[side]), -1j * forwards


def _interior(rings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points spread over each ring's box, and weights that average over those inside the ring."""
    steps = sides(rings)
    longest = steps[np.arange(len(rings)), np.abs(steps).argmax(axis=1)][:, None]
    axis = longest / np.abs(longest)
    turned = rings / axis
    x, y = (
        (part.min(axis=1) + 1)[:, None] + (np.ptp(part, axis=1) - 2)[:, None] * share
        for part, share in zip((turned.real, turned.imag), _SCATTER)
    )
    points = (x + 1j * y) * axis
    inside = contains(rings, points)
    return points, inside / np.maximum(inside.sum(axis=1, keepdims=True), 1)


def _unlike(colours: np.ndarray, mean: np.ndarray) -> np.ndarray:
    squares = (colours - mean) ** 2
    distance = squares[0] if len(squares) == 1 else BRIGHTNESS_SHARE**2 * squares[0] + squares[1] + squares[2]
    return distance / (distance + UNLIKE**2)


def _worst_fifth(values: np.ndarray) -> np.ndarray:
    run = RIM_SAMPLES // 5
    sums = np.concatenate([values, values[:, :run]], axis=1).cumsum(axis=1)
    return (sums[:, run:] - sums[:, :-run]).min(axis=1) / run


def _facing(values: np.ndarray, normal: np.ndarray, direction: np.ndarray | complex) -> np.ndarray:
    weights = np.maximum(dot(normal, direction), 1e-9)
    return (values * weights).sum(axis=1) / weights.sum(axis=1)


def weigh(view: View, rings: np.ndarray) -> Evidence:
    """The evidence for (n, corner) rings."""
    rim, normal = _rim(rings)
    points, share = _interior(rings)
    inside, beside = view.index(points), max(2.0, BESIDE / view.cell) * normal
    edge = edge_strength(view.nearest(view.gradient, rim + np.array([-0.5, 0.5])[:, None, None] * normal), normal)
    edge = edge.max(axis=0)
    colours = view.channels.reshape(len(view.channels), -1).take(inside, axis=1)
    mean = (colours * share).sum(axis=2, keepdims=True)
    beyond = view.index(rim + SHADOW_AT[:, None, None] * normal)
    fall = view.nearest(view.channels[0], rim - beside) - view.channels[0].take(beyond).min(axis=0)
    dark = view.shade.take(beyond).max(axis=0)
    own_shadow = dark * ramp(fall, 0, DARKER)
    shaded_side = (own_shadow * normal).mean(axis=1)
    shadows = view.shadows or np.exp(1j * np.angle(shaded_side))[:, None]
    size = np.sqrt(np.maximum(area(rings), 1))
    return Evidence(
        edge=edge.mean(axis=1),
        weakest=_worst_fifth(edge),
        apart=_unlike(view.nearest(view.channels, rim + beside), mean).mean(axis=1),
        mixed=(_unlike(colours, mean) * share).sum(axis=1),
        shadow=_facing(own_shadow, normal, shadows),
        shaded_side=shaded_side,
        overshadowed=_facing(dark, normal, -shadows),
        plants=(view.plants.take(inside) * share).sum(axis=1),
        shade=(view.shade.take(inside) * share).sum(axis=1),
        size=size * view.cell,
        sprawl=np.log(np.abs(sides(rings)).sum(axis=1) / (4 * size)).clip(0),
        corners=((dot(normal, np.roll(normal, 1, axis=1)) < CORNER).sum(axis=1) - 4).clip(0),
    )
