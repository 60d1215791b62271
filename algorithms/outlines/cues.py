"""How much a ring looks like a roof. Every kind of candidate is judged by these same few cues."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ..execution.threads import checkpoint
from ..geometry.polygons import points_in_own_rings
from .chip import CLEAR_EDGE, Chip, edge_strength, ramp
from .rings import angles_of, area, dot, norm, perpendicular, sides, stacked, unit_vectors

BATCH = 128  # rings whose samples stay in the cache
RIM_SAMPLES = 48  # about one a metre round a house
BESIDE = 1.0  # metres, and at least two pixels: where a colour is read, clear of the edge's blur
SHADOW_AT = np.array([1, 2, 3.5], np.float32)  # pixels outside; a low house's shadow is a thin line
UNLIKE = 0.25  # the difference in colour that counts as half a different surface
BRIGHTNESS_SHARE = 0.5  # of that difference, where there is hue too
DARKER = 0.3  # the fall in log brightness from a roof to its shadow that counts in full
CORNER = np.cos(np.radians(20))  # a smaller turn is part of a curve
UNLIKE_HUE = 0.15  # as UNLIKE, in hue alone
LIKELY = 0.5  # the score from which a ring has a vote on the sun
CONSENSUS = 0.35  # the length of the votes' sum over the sum of their lengths
CLUTTERED = (0.3, 0.45)  # among this many edges, any ring lies on some: its own must be clearer
EVEN = 0.1  # a spread in log brightness that shows no pitch
CAR = 2.5  # metres; a ring of this size loses a whole point for it,
HOUSE = 15.0  # and from this size on, a larger one is no likelier
ONE_FACE, WIDEST_FACE = 10.0, 20.0  # metres; the usual and the largest size of one face of a pitched roof
STANDING = (0.5, 0.9)  # the share of shadow from which a larger ring is more roof, and not a yard beside it
TALL = (15.0, 30.0)  # metres across; a building this large is high enough to cast a shadow
SLENDER = (0.05, 0.15)  # the sprawl of rectangles of 2 to 1 and 3 to 1

_STEPS = np.arange(1, 49)
_SCATTER = (np.outer([0.7548777, 0.5698403], _STEPS) % 1).astype(np.float32)  # Roberts' sequence, even over a square


@dataclass(frozen=True, eq=False)
class RoofCues:
    """One value for each ring; shares, from 0 to 1, unless said otherwise."""

    edge: np.ndarray  # of the outline, that lies on an edge
    weakest: np.ndarray  # the same, of its worst eighth
    apart: np.ndarray  # of the surroundings, that are unlike the roof
    mixed: np.ndarray  # of the roof, that is unlike its own mean
    hues: np.ndarray  # of the roof, that is unlike it even in hue
    busy: np.ndarray  # of the roof, that is edges itself, as on a tree or a car park
    pitched: np.ndarray  # how surely it brightens towards the sun, as a pitched roof does
    plants: np.ndarray
    shade: np.ndarray
    shadow: np.ndarray  # of the sides turned from the sun, that have a shadow
    overshadowed: np.ndarray  # of the sides turned to the sun, that have one: it is another's
    shaded_side: np.ndarray  # a vector towards the sides that have a shadow, wherever the sun is
    size: np.ndarray  # metres; the root of the area
    sprawl: np.ndarray  # the log of the perimeter over a square's
    corners: np.ndarray  # beyond four

    @property
    def score(self) -> np.ndarray:
        """About 1 for a plain, sharp roof with its shadow, and under 0.3 for what is seldom a roof."""
        outline = 0.25 + 0.7 * self.edge + 0.12 * self.weakest + 0.25 * self.apart
        relief = 0.3 * ramp(self.shadow, 0, 0.6) + 0.1 * self.pitched - 0.15 * self.overshadowed
        surface = (
            0.25 * self.mixed * (1 - self.pitched) + 0.2 * self.hues + 0.25 * self.busy + self.plants + 0.4 * self.shade
        )
        shape = CAR / np.minimum(self.size, HOUSE) + 0.3 * self.sprawl + 0.01 * self.corners
        return outline + relief - surface - shape

    @property
    def unprompted(self) -> np.ndarray:
        """The score where no seed says that there is a roof. Clutter is then more likely trees or parked cars."""
        return self.score - 1.3 * ramp(self.busy, *CLUTTERED) * np.maximum(self.busy - 0.7 * self.edge, 0)

    @property
    def wholeness(self) -> np.ndarray:
        """What ranks a whole roof above its shaded face, which is plainer and sharper, where no hue joins the faces."""
        larger = np.log(np.minimum(self.size, WIDEST_FACE) / ONE_FACE)
        return (0.2 * self.pitched + 0.15 * larger) * ramp(self.shadow, *STANDING)

    def missing_shadow(self, shadows_are_clear: float = 0.0) -> np.ndarray:
        """The score lost for lacking a shadow that a building would have, as a road or a yard does."""
        expected = np.maximum(np.maximum(ramp(self.size, *TALL), ramp(self.sprawl, *SLENDER)), shadows_are_clear)
        return 0.3 * expected * ramp(self.shadow, 0.35, 0.1)


def rim_of(rings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced points along each ring, and the outward normals there."""
    steps = sides(rings)
    lengths = norm(steps)
    ends = lengths.cumsum(axis=1)
    stations = ends[:, -1:] * np.arange(0.5, RIM_SAMPLES, dtype=lengths.dtype) / RIM_SAMPLES
    side = np.arange(len(rings))[:, None], (stations > ends.T[:, :, None]).sum(axis=0)
    forwards = steps[side] / lengths[side][..., None]
    return rings[side] + forwards * (stations - (ends - lengths)[side])[..., None], -perpendicular(forwards)


def _interior(rings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points spread over each ring's box, and weights that average over those inside the ring."""
    steps = sides(rings)
    longest = steps[np.arange(len(rings)), norm(steps).argmax(axis=1)][:, None]
    axis = longest / norm(longest)[..., None]
    across = perpendicular(axis)
    x, y = (
        (part.min(axis=1) + 1)[:, None] + (np.ptp(part, axis=1) - 2)[:, None] * share
        for part, share in zip((dot(rings, axis), dot(rings, across)), _SCATTER)
    )
    points = x[..., None] * axis + y[..., None] * across
    inside = points_in_own_rings(rings, points)
    return points, inside / np.maximum(inside.sum(axis=1, keepdims=True, dtype=np.float32), 1)


def _unlike(colours: np.ndarray, mean: np.ndarray) -> np.ndarray:
    squares = (colours - mean) ** 2
    distance = squares[0] if len(squares) == 1 else BRIGHTNESS_SHARE**2 * squares[0] + squares[1] + squares[2]
    return distance / (distance + UNLIKE**2)


def worst_stretch(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least mean of (n, sample) values over an eighth of the rim, and the sample in the middle of it."""
    run = RIM_SAMPLES // 8
    sums = np.concatenate([values, values[:, :run]], axis=1).cumsum(axis=1)
    means = (sums[:, run:] - sums[:, :-run]) / run
    return means.min(axis=1), (means.argmin(axis=1) + 1 + run // 2) % RIM_SAMPLES


def edges_along(chip: Chip, rim: np.ndarray, normal: np.ndarray) -> np.ndarray:
    tensor = chip.tensor_at(np.array([rim - normal / 2, rim + normal / 2]))
    return edge_strength(tensor, normal).max(axis=0, initial=0)


def _pitch(light: np.ndarray, sunwards: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The correlation of brightness, counted from its mean, with the distance towards the sun."""
    sunwards = sunwards - (sunwards * share).sum(axis=1, keepdims=True)
    spreads = ((light**2 * share).sum(axis=1) + EVEN**2) * ((sunwards**2 * share).sum(axis=1) + 1e-9)
    return np.maximum((light * sunwards * share).sum(axis=1) / np.sqrt(spreads), 0)


def _facing(values: np.ndarray, normal: np.ndarray, direction: np.ndarray) -> np.ndarray:
    weights = np.maximum(dot(normal, direction), 1e-9)
    return (values * weights).sum(axis=1) / weights.sum(axis=1)


def _shadows(chip: Chip, rim: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shade just outside each point of the rim, and the part of it that is darker than the roof."""
    beyond = chip.index(rim + SHADOW_AT[:, None, None, None] * normal)
    fall = chip.nearest(chip.channels[0], rim - 2 * normal) - chip.channels[0].take(beyond).min(axis=0)
    dark = chip.shade.take(beyond).max(axis=0)
    return dark, dark * ramp(fall, 0, DARKER)


def _weigh_stack(chip: Chip, rings: np.ndarray) -> RoofCues:
    rim, normal = rim_of(rings)
    points, share = _interior(rings)
    inside, size = chip.index(points), np.sqrt(np.maximum(area(rings), 1))
    edges = edges_along(chip, rim, normal)
    colours = chip.channels.reshape(len(chip.channels), -1).take(inside, axis=1)
    mean = (colours * share).sum(axis=2, keepdims=True)
    hues = ((colours - mean)[1:] ** 2).sum(axis=0)
    slopes = np.hypot(chip.gradient[0, 0].take(inside), chip.gradient[1, 0].take(inside))
    dark, own_shadow = _shadows(chip, rim, normal)
    shaded_side = (own_shadow[..., None] * normal).mean(axis=1)
    shadows = unit_vectors(angles_of(shaded_side))[:, None] if chip.shadow_direction is None else chip.shadow_direction
    return RoofCues(
        edge=edges.mean(axis=1),
        weakest=worst_stretch(edges)[0],
        apart=_unlike(chip.nearest(chip.channels, rim + max(2, BESIDE / chip.cell) * normal), mean).mean(axis=1),
        mixed=(_unlike(colours, mean) * share).sum(axis=1),
        hues=(hues / (hues + UNLIKE_HUE**2) * share).sum(axis=1),
        busy=(slopes / (slopes + CLEAR_EDGE) * share).sum(axis=1),
        pitched=_pitch(colours[0] - mean[0], -dot(points, shadows), share),
        plants=(chip.vegetation.take(inside) * share).sum(axis=1),
        shade=(chip.shade.take(inside) * share).sum(axis=1),
        shadow=_facing(own_shadow, normal, shadows),
        overshadowed=_facing(dark, normal, -shadows),
        shaded_side=shaded_side,
        size=size * chip.cell,
        sprawl=np.log(norm(sides(rings)).sum(axis=1) / (4 * size)).clip(0),
        corners=((dot(normal, np.roll(normal, 1, axis=1)) < CORNER).sum(axis=1) - 4).clip(0),
    )


def weigh(chip: Chip, rings: Sequence[np.ndarray]) -> RoofCues:
    """The evidence for each ring. Those with about as many corners are weighed together."""
    if not len(rings):
        return RoofCues(*(np.zeros((0, 2) if cue.name == "shaded_side" else 0) for cue in fields(RoofCues)))
    order, batches = np.argsort([len(ring) for ring in rings]), []
    for first in range(0, len(rings), BATCH):
        checkpoint()
        stack = stacked([rings[index] for index in order[first : first + BATCH]])
        batches.append(vars(_weigh_stack(chip, stack.astype(np.float32))))
    cues, back = (cue.name for cue in fields(RoofCues)), np.argsort(order)
    return RoofCues(*(np.concatenate([batch[cue] for batch in batches], dtype=float)[back] for cue in cues))


def scores_in_groups(chip: Chip, groups: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    """The scores of each group's rings. Weighing has a high cost for each call, so all are weighed in one."""
    scores = weigh(chip, [ring for group in groups for ring in group]).score
    return np.split(scores, np.cumsum([len(group) for group in groups], dtype=int))[:-1]


def shadow_direction(evidence: RoofCues) -> np.ndarray | None:
    """The side on which the likeliest roofs have their shadows, or None if they disagree."""
    votes = (np.maximum(evidence.unprompted - LIKELY, 0) * evidence.size)[:, None] * evidence.shaded_side
    total = votes.sum(axis=0)
    return total / norm(total) if norm(total) > CONSENSUS * norm(votes).sum() else None
