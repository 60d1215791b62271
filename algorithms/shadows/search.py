"""Scoring trial heights from the ground up, until well past the end of the darkness."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..execution.threads import checkpoint
from .cues import Cues, EdgeSupport, read_cues
from .neighbours import Neighbours
from .outline import OutlineKind, PlacedOutline
from .plausibility import DISTRICT, PLAUSIBILITY_CUES, like_neighbours, plausibility_cues
from .prediction import Prediction, predict
from .probes import TINY, TIP, probes_on
from .refining import roof_slack, slack_along
from .tile_cache import TileCache
from .tones import ImageWindow, ShadowChip, ShadowTones, darkness
from .weights import HEIGHT_WEIGHTS

LOWEST = 1.5  # metres; anything lower is a car or a fence
ANY_HEIGHT = 300.0  # metres to which a building is tried while the scene is being solved
COARSEST = 1.0  # metres between trial heights, however slowly the shadow grows
FIRST_LOOK = 64  # trial heights, a pixel of shadow apart; most buildings need no more
TONE_LINES = 36  # of those, within which some line must lie in the shadow
LIT_RUN = 5  # trial heights in a row with a sunlit tip, after which the darkness has ended
OVERSHOOT = 1.5  # times the height at which it ends: a roof or a tree may have cut the shadow short
SETTLED_ODDS = 8.0  # as a logarithm, of the best trial against the last ones: darkness further out is another's
SLENDEREST = 15.0  # the greatest ratio of a building's height to its width
FINEST_PIXEL = 0.25  # metres; finer images are reduced, as the sun's own width blurs a shadow about so much
CONTEXT = 20  # pixels read around the shadow: for the slopes that lengthen it, and to learn the sunlit ground from
STILL_DARK = 0.3  # the share of the tip in darkness at which the search goes on
IN_SIGHT = 0.25  # the share of the tip below which it counts as hidden

Surroundings = Callable[[Sequence[float]], Neighbours]  # who stands within some bounds


@dataclass(frozen=True)
class HeightSearch:
    """One building's trial heights, and the evidence for each."""

    prediction: Prediction
    chip: ShadowChip
    slack: np.ndarray  # as `roof_slack` gives it for a roof; NaN for a footprint, whose roof moves with the height
    cues: Cues
    edge: EdgeSupport

    @property
    def heights(self) -> np.ndarray:
        """The trials, in metres."""
        return self.prediction.heights

    @cached_property
    def scores(self) -> np.ndarray:
        """The logarithm of each height's odds, up to a constant."""
        return np.sum([weight * self.cues[name] for name, weight in HEIGHT_WEIGHTS.items()], axis=0)

    def slack_at(self, index: int) -> np.ndarray:
        """`roof_slack` at one trial."""
        outline = self.prediction.outline
        if outline.kind is OutlineKind.ROOF:
            return self.slack
        return roof_slack(outline, self.prediction.probes, self.chip, float(self.heights[index]))

    @property
    def evidence(self) -> float:
        """The logarithm of the odds of all trials together by the image alone, whatever their scale."""
        plausibility = np.sum([HEIGHT_WEIGHTS[name] * self.cues[name] for name in PLAUSIBILITY_CUES], axis=0)
        return float(np.logaddexp.reduce(self.scores - plausibility))

    def evidence_at(self, shift: np.ndarray) -> float:
        """The logarithm of the odds of all trials together, were the image to show the building some metres away."""
        pixels = self.prediction.outline.scene.pixel_axes @ shift
        cues, _ = read_cues(self.prediction, replace(self.chip, corner=self.chip.corner - pixels), self.slack)
        return float(np.logaddexp.reduce(replace(self, cues={**self.cues, **cues}).scores))

    @cached_property
    def probabilities(self) -> np.ndarray:
        """Of each trial being the nearest to the truth."""
        odds = np.exp(self.scores - self.scores.max())
        return odds / odds.sum()

    @cached_property
    def dark(self) -> np.ndarray:
        """At each height, the share of the visible tip that shadow reaches from the building."""
        weights = self.edge.usable[:, TIP] * self.prediction.probes.breadths
        return (self.edge.dark * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), TINY)

    @cached_property
    def off_image(self) -> np.ndarray:
        """At each height, the share of the tip that is off the image or on no-data."""
        return ~self.edge.on_image[:, TIP] @ self.prediction.probes.breadths


def ranked_peaks(curve: np.ndarray) -> np.ndarray:
    """The indices of a curve's local maxima above zero, the highest first."""
    padded = np.concatenate([[-np.inf], curve, [-np.inf]])
    found = np.flatnonzero((curve > np.maximum(padded[:-2], 0)) & (curve >= padded[2:]))
    return found[np.argsort(-curve[found])]


def working_step(pixel_size: float) -> int:
    """By how much an image with pixels of so many metres is reduced."""
    return max(1, int(FINEST_PIXEL / pixel_size + 0.5))


def read_around(image: TileCache, outline: PlacedOutline, step: int, height: float) -> ImageWindow:
    """The window that holds a building and its shadow at any height up to this one."""
    scene = outline.scene
    moves = height * np.array([[0, 0], outline.drift, outline.drift - scene.sun, outline.drift - scene.sensor])
    corners = outline.pixels_on_ground(outline.edges[:, 0])
    pixels = (corners + (moves @ scene.pixel_axes.T)[:, None]).reshape(-1, 2)
    return ImageWindow.read(image, step, pixels, CONTEXT)


def _level_tips(outline: PlacedOutline, eaves: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The tip's pixels at each height, were the ground level and empty. It is a cheap first look."""
    scene = outline.scene
    moves = np.outer(heights, scene.pixel_axes @ (outline.drift - scene.sun))
    return eaves + moves[:, None]


def _trials_needed(dark: np.ndarray) -> int | None:
    """How many trials reach well past the end of the darkness; None if it has not ended.

    It may be light at first, on a pale wall or on the roof that leans over a footprint's shadow.
    """
    is_lit = dark < STILL_DARK
    early = dark[:TONE_LINES]
    is_lit[: int(np.argmax(early >= min(0.5, early.max())))] = False
    ends = np.flatnonzero(np.convolve(is_lit, np.ones(LIT_RUN, int))[: len(dark)] == LIT_RUN)
    return int(OVERSHOOT * (ends[0] + 1 - LIT_RUN)) + 2 * LIT_RUN if len(ends) else None


def search(
    image: TileCache, outline: PlacedOutline, surroundings: Surroundings, max_height: float, at_least: float = 0.0
) -> HeightSearch | None:
    """Score heights up to a limit, and in any case up to `at_least`. None if the image shows nothing there."""
    step = working_step(outline.scene.pixel_size)
    if step > 1:
        outline = replace(outline, scene=outline.scene.coarsened(step))
    probes = probes_on(outline)
    spacing = min(1 / max(outline.speed, TINY), COARSEST)
    highest = min(max_height, SLENDEREST * np.sqrt(outline.area))
    heights = np.arange(LOWEST, max(highest, LOWEST + 2 * spacing), spacing)

    read_to = LOWEST + FIRST_LOOK * spacing
    window = read_around(image, outline, step, read_to)
    eaves = outline.pixels_on_ground(probes.points[TIP])
    lines = _level_tips(outline, eaves, spacing * np.arange(1, TONE_LINES + 1))
    tones = ShadowTones.learn(window, lines[:, probes.breadths >= probes.breadths.max() / 2])
    if tones is None:
        return None
    chip = tones.chip(window)
    slack = np.full(len(probes.points), np.nan)
    if outline.kind is OutlineKind.ROOF:
        slack = slack_along(outline, probes, chip, eaves)
    first_look = np.fmax(darkness(chip.at(_level_tips(outline, eaves, heights[:FIRST_LOOK]))), 0) @ probes.breadths
    count = max(_trials_needed(first_look) or FIRST_LOOK, int(np.searchsorted(heights, at_least)))
    like = like_neighbours(outline, surroundings([*outline.centre - DISTRICT, *outline.centre + DISTRICT]).measured)

    while True:
        checkpoint()
        trials = heights[:count]
        if trials[-1] > read_to:
            read_to = trials[-1]
            chip = tones.chip(read_around(image, outline, step, read_to))
        prediction = predict(outline, probes, trials, surroundings(outline.sweep(trials[-1])))
        cues, edge = read_cues(prediction, chip, slack)
        found = HeightSearch(prediction, chip, slack, {**cues, **plausibility_cues(outline, trials, like)}, edge)
        goes_on = np.where(cues["tip_seen"] < IN_SIGHT, 0.5, found.dark) * (found.off_image < 1 - TINY)
        is_settled = found.scores.max() - found.scores[-LIT_RUN:].max() > SETTLED_ODDS
        if count >= len(heights) or is_settled or _trials_needed(goes_on):
            return found
        count *= 2


def search_alone(image: TileCache, outline: PlacedOutline) -> HeightSearch | None:
    """A search on empty ground, before any neighbour is known."""
    return search(image, outline, lambda _: Neighbours(), ANY_HEIGHT)
