"""Trying heights from the ground up, for as long as the image shows darkness further out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..execution.threads import checkpoint
from .matching import EdgeSupport, Prediction, predict, weigh
from .neighbours import Neighbours
from .outline import OutlineKind, PlacedOutline
from .probes import TIP_PROBES, Probes, grazing
from .refining import roof_slack
from .tile_cache import TileCache
from .tones import ShadowChip, ShadowTones

LOWEST = 1.5  # metres; anything lower is a car or a fence
COARSEST = 1.5  # metres between trial heights, however slowly the shadow grows
FIRST_LOOK = 56  # trial heights, a pixel of shadow apart; most buildings need no more
LIT_RUN = 5  # trial heights in a row with a sunlit tip, after which the shadow has ended
SPARE = 4  # trial heights past the expected end, which save starting over
TELLING = 0.25  # of the tip's speed; a slower edge fits many heights alike
ASIDE = 0.2  # of its width: the lean at which a building's shadow may start beside it
SLENDEREST = 15.0  # the greatest ratio of a building's height to its width
FINEST_PIXEL = 0.25  # metres; finer images are reduced, as the sun's own width blurs a shadow about so much
CONTEXT = 12  # pixels read around the shadow, to learn the sunlit ground from
STILL_DARK = 0.2  # the share of the edge in darkness at which the search goes on
IN_SIGHT = 0.25  # the share of the tip below which it counts as hidden

Surroundings = Callable[[Sequence[float]], Neighbours]  # who stands within some bounds


@dataclass(frozen=True)
class Look:
    """What the image says of a building whatever its neighbours are, and so need be learnt only once."""

    tones: ShadowTones
    slack: np.ndarray  # as the probes have it
    count: int  # of the heights that are worth trying first


@dataclass(frozen=True)
class Search:
    outline: PlacedOutline
    probes: Probes
    chip: ShadowChip
    tones: ShadowTones
    prediction: Prediction
    evidence: EdgeSupport
    possible: int  # how many of the heights come before the shadow has plainly ended

    @property
    def heights(self) -> np.ndarray:
        return self.prediction.heights

    @property
    def look(self) -> Look:
        return Look(self.tones, self.probes.slack, self.possible + SPARE)

    def tip_share(self, values: np.ndarray, among: np.ndarray) -> np.ndarray:
        """For each height, the mean of some (height, probe) values over some of the tip's probes."""
        weights = among[:, :TIP_PROBES] * self.probes.breadths
        return (values[:, :TIP_PROBES] * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-12)

    @cached_property
    def seen(self) -> np.ndarray:
        return self.tip_share(self.evidence.usable, self.prediction.rim.is_edge)

    @cached_property
    def off_image(self) -> np.ndarray:
        return self.tip_share(~self.evidence.on_image, self.prediction.rim.is_edge)

    @cached_property
    def dark(self) -> np.ndarray:
        return self.tip_share(self.evidence.dark, self.evidence.usable)

    @cached_property
    def _lengths(self) -> np.ndarray:
        return np.maximum((self.prediction.weights * self.prediction.rim.is_edge).sum(axis=1), 1)

    @cached_property
    def match(self) -> np.ndarray:
        """The scores as shares of the edge's whole length: 1 would be a crisp step all the way round."""
        return self.evidence.scores / self._lengths

    @cached_property
    def scores(self) -> np.ndarray:
        """The evidence against what chance gives an edge of that length, so that long shadows gain nothing by it."""
        return self.evidence.scores / np.sqrt(self._lengths)

    @cached_property
    def borne_out(self) -> np.ndarray:
        """As `scores`, from the edges that move with the height, and with nothing taken off for missing ones."""
        speeds = (
            np.abs(self.probes.normals @ (self.outline.drift - self.outline.scene.sun)) / self.outline.scene.pixel_size
        )
        telling = np.minimum(speeds / max(TELLING * self.outline.speed, 1e-9), 1) ** 2
        return (
            (self.evidence.support * self.evidence.usable * self.prediction.weights) @ telling / np.sqrt(self._lengths)
        )

    def peaks(self) -> np.ndarray:
        """The indices of the possible heights that score above zero and above their neighbours, best first."""
        return ranked_peaks(self.scores[: self.possible])


def ranked_peaks(curve: np.ndarray) -> np.ndarray:
    padded = np.concatenate([[-np.inf], curve, [-np.inf]])
    found = np.flatnonzero((curve > np.maximum(padded[:-2], 0)) & (curve >= padded[2:]))
    return found[np.argsort(-curve[found])]


def _end_of_darkness(dark: np.ndarray, run: int) -> int | None:
    """The index that ends the first run of heights at which hardly any of the edge is in shadow any more.

    It may be light at first, on a pale wall or on the roof that leans over a footprint's shadow.
    """
    is_lit = dark < STILL_DARK
    is_lit[: min(int(np.argmax(dark > 0.5)) if (dark > 0.5).any() else FIRST_LOOK, FIRST_LOOK * 2 // 3)] = False
    ends = np.flatnonzero(np.convolve(is_lit, np.ones(run, int))[: len(dark)] == run)
    return int(ends[0]) if len(ends) else None


def _wall_darkness(found: Search) -> np.ndarray:
    """How dark the shaded walls are at each depth below a roof. A slim tower's shadow starts far to one side of it,
    so that the way there is over its walls and not over the ground."""
    probes, drift = found.probes, found.outline.drift
    is_seen = probes.is_tip & (probes.normals @ drift > 0.05)
    across = probes.normals[-1]
    is_aside = found.heights * abs(drift @ across) > ASIDE * np.ptp(probes.points @ across)
    if not (is_seen.any() and is_aside.any()):
        return np.zeros(len(found.heights))
    walls = found.chip.at(probes.points[is_seen] + np.outer(found.heights, drift)[:, None])
    return (np.fmax(found.tones.darkness(walls), 0).mean(axis=1) - 0.5) * is_aside


def _last_possible(found: Search, run: int) -> int | None:
    """The index of the height beyond which the shadow cannot reach, as it has ended or left the image."""
    dark = np.where(found.seen < IN_SIGHT, 0.5, np.maximum(found.dark, _wall_darkness(found)))
    return _end_of_darkness(dark * found.evidence.on_image[:, :TIP_PROBES].any(axis=1), run)


def _chip(image: TileCache, outline: PlacedOutline, step: int, height: float, margin: int) -> ShadowChip:
    scene, (west, south, east, north) = outline.scene, outline.sweep(height)
    corners = np.array([[west, south], [west, north], [east, south], [east, north]])
    return ShadowChip.read(image, scene, step, scene.ray_through(corners, scene.ground(corners), scene.sensor), margin)


def _bands(outline: PlacedOutline, probes: Probes, heights: np.ndarray, chip: ShadowChip) -> np.ndarray:
    """Brightness along the tip at each height, were the ground level and empty. It is a cheap first look."""
    scene, (offsets, bases) = outline.scene, outline.raised(heights)
    moves = scene.ray_through(offsets - np.outer(heights, scene.sun), bases, scene.sensor)
    return chip.at(probes.points[:TIP_PROBES] + moves[:, None])


def _first_look(outline: PlacedOutline, probes: Probes, heights: np.ndarray, run: int, chip: ShadowChip) -> Look | None:
    spacing = heights[1] - heights[0]
    skipped = int(heights[0] / spacing)
    bands = _bands(outline, probes, spacing * np.arange(1, skipped + FIRST_LOOK), chip)
    tones = ShadowTones.learn(chip, bands[: FIRST_LOOK * 2 // 3, probes.breadths >= probes.breadths.max() / 2])
    if tones is None:
        return None
    slack = roof_slack(probes, chip, tones) if outline.kind is OutlineKind.ROOF else probes.slack
    end = _end_of_darkness((np.fmax(tones.darkness(bands), 0) @ probes.breadths)[skipped:], run)
    return Look(tones, slack, min(end + SPARE if end else FIRST_LOOK, FIRST_LOOK))


def search(
    image: TileCache,
    outline: PlacedOutline,
    surroundings: Surroundings,
    limits: tuple[float, float],
    offset: float = 0.0,
    look: Look | None = None,
) -> Search | None:
    """Weigh heights between two limits. None if the image shows no place where the shadow could be.

    `offset` is how many metres the outline may be off the image. `look` comes from an earlier search of the same.
    """
    step = max(1, int(FINEST_PIXEL / outline.scene.pixel_size + 0.5))
    outline = replace(outline, scene=outline.scene.coarsened(step)) if step > 1 else outline
    spacing, probes = min(1 / max(outline.speed, 1e-9), COARSEST), grazing(outline)
    highest = min(limits[1], SLENDEREST * np.sqrt(outline.shape.area))
    heights = np.arange(limits[0], max(highest, limits[0] + 2 * spacing), spacing)
    run, margin = (pixels + int(offset / outline.scene.pixel_size) for pixels in (LIT_RUN, CONTEXT))
    read = look.count if look else FIRST_LOOK
    chip = _chip(image, outline, step, heights[0] + read * spacing, margin)
    look = look or _first_look(outline, probes, heights, run, chip)
    if look is None:
        return None
    probes, count = replace(probes, slack=look.slack), look.count
    while True:
        checkpoint()
        trials = heights[:count]
        chip = chip if count <= read else _chip(image, outline, step, trials[-1], margin)
        prediction = predict(outline, probes, trials, surroundings(outline.sweep(trials[-1])))
        found = Search(outline, probes, chip, look.tones, prediction, weigh(prediction, chip, look.tones), len(trials))
        last = _last_possible(found, run)
        if last is not None or count >= len(heights):
            return found if last is None else replace(found, possible=last + 1)
        count = max(2 * count, FIRST_LOOK)
