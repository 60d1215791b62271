"""Whether the image bears out the angles that were typed or read, and what it shows if it does not."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..angles.pipeline import NAMES, label
from ..geometry.directions import turn_between
from .oriented_image import HIGHEST_SUN, Directions
from .outline import OutlineKind
from .sampling import SceneSample, significance

SUN_AZIMUTH, SUN_ELEVATION, SENSOR_AZIMUTH, SENSOR_ELEVATION = range(4)
TURNS = np.arange(-180.0, 180.0, 18.0)  # degrees by which an azimuth is turned
FINE_TURNS = np.arange(-8.0, 8.1, 4.0)  # around the best of those
STRETCHES = np.exp(np.linspace(-1.2, 1.2, 13))  # by which the shadows are lengthened against the lean
FINE_STRETCHES = np.exp(np.linspace(-0.1, 0.1, 3))
LEANS = (0.25, 0.5, 0.8)  # of the shadows' length, that are tried where none is stated
LEAN_AZIMUTHS = np.arange(0.0, 360.0, 30.0)
SHIFT_STEPS = np.arange(-4, 5, 2)  # cells along the shadows
LEAST_LEAN = 0.08  # of the shadows' length: less has no direction, and says nothing of the sun's elevation
HARMLESS_TURNS = {SUN_AZIMUTH: 8.0, SENSOR_AZIMUTH: 35.0}  # degrees: the image tells them no better
# A wall's foot is often hidden, so shadows may well seem longer against the lean than they are, but hardly shorter.
HARMLESS_STRETCHES = (1 / 1.25, 1.7)
LEAST_GAIN = 0.3  # the logarithm of the odds, for each building, by which other angles must match better
CONVINCING, PLAIN = 3.0, 3.5  # standard errors of the gain: by the full match, or by the silhouettes alone
WORTH_A_WORD = 2.1  # likewise, for a warning that changes no status
SECOND_OPINION = 80  # buildings
LEAST_BUILDINGS = 4
FEW_BUILDINGS_GAIN = 8.0  # likewise for all together: a handful of buildings can agree by chance


@dataclass(frozen=True)
class Disagreement:
    """Angles that the image bears out plainly better than the stated ones."""

    directions: Directions
    changed: tuple[int, ...]  # which of the four
    gain: float
    significance: float  # by the silhouettes
    is_sure: bool = True

    def warning(self, stated: Directions) -> str:
        """A sentence that says what the image shows."""
        shown = " and ".join(f"a {label(NAMES[each])} of about {self.directions[each]:.0f}°" for each in self.changed)
        given = " and ".join(f"{stated[each]:.0f}°" for each in self.changed)
        proviso = ", if the sensor's elevation is right" if self.changed == (SUN_ELEVATION,) else ""
        verb, consequence = ("disagrees", " No height is marked as measured.") if self.is_sure else ("may disagree", "")
        return (
            f"The image {verb} with its angles: its buildings show {shown}, not {given}{proviso}.{consequence} "
            "Check the angles, and whether the outlines are roofs or footprints."
        )


def _plainness(gains: np.ndarray) -> float:
    """The standard errors by which the buildings' mean gain is above zero; none if it is too small to matter."""
    gains = gains[np.isfinite(gains)]
    if len(gains) < LEAST_BUILDINGS or gains.mean() < max(LEAST_GAIN, FEW_BUILDINGS_GAIN / len(gains)):
        return 0.0
    return significance(gains)


class _AngleCheck:
    """Silhouettes find a suspect, and where they leave doubt the full match decides."""

    def __init__(self, sample: SceneSample, stated: Directions, shift: np.ndarray) -> None:
        self._sample, self._stated, self._shift = sample, stated, shift
        self._shifts = shift[None]
        if sample.silhouettes.kind is OutlineKind.FOOTPRINT:  # wrong angles pass partly for a shift along the shadows
            sun, _ = sample.vectors(stated)
            self._shifts = shift + np.rint(np.outer(SHIFT_STEPS, sun / np.hypot(*sun))) * sample.silhouettes.cell
        self._stated_scores = self._scores(stated)

    def _scores(self, directions: Directions) -> np.ndarray:
        scores = self._sample.silhouettes.scores(*self._sample.vectors(directions), self._shifts)
        return scores[scores.sum(axis=1).argmax()]

    def _with(self, changes: dict[int, float]) -> Directions:
        first, second, third, fourth = (changes.get(index, angle) for index, angle in enumerate(self._stated))
        return first, second, third, fourth

    def _gains(self, changes: dict[int, float]) -> np.ndarray:
        return self._scores(self._with(changes)) - self._stated_scores

    def _best(self, index: int, values: np.ndarray) -> float:
        return float(max(values, key=lambda value: self._gains({index: value}).mean()))

    def _suspect(self, changes: dict[int, float]) -> Disagreement | None:
        gains = self._gains(changes)
        found = Disagreement(self._with(changes), tuple(changes), float(gains.mean()), _plainness(gains))
        return found if found.gain >= LEAST_GAIN else None

    def confirmed(self, suspect: Disagreement) -> Disagreement | None:
        """The suspect, with the sun's azimuth made precise, unless the full match clears the angles."""
        sample, shift = self._sample, self._shift
        if suspect.changed == (SUN_AZIMUTH,):
            rough = suspect.directions[SUN_AZIMUTH]
            best = rough + sample.best_turn(lambda turn: self._with({SUN_AZIMUTH: rough + turn}), shift)
            if abs(turn_between(best, self._stated[SUN_AZIMUTH], 360)) <= HARMLESS_TURNS[SUN_AZIMUTH]:
                return None
            suspect = replace(suspect, directions=self._with({SUN_AZIMUTH: best % 360}))
        if suspect.changed == (SUN_ELEVATION,) and len(self._shifts) == 1:  # only silhouettes see a shaded wall's foot
            more = sample.enlarged(SECOND_OPINION)
            gains = more.scores(suspect.directions, shift) - more.scores(self._stated, shift)
            suspect = replace(suspect, significance=max(suspect.significance, _plainness(gains)))
        if suspect.significance >= PLAIN:
            return suspect
        own_shift = sample.settled_shift(suspect.directions, shift) if len(self._shifts) > 1 else shift
        gains = sample.evidence(suspect.directions, own_shift) - sample.evidence(self._stated, shift)
        plainness = max(_plainness(gains), suspect.significance * CONVINCING / PLAIN)
        return replace(suspect, is_sure=plainness >= CONVINCING) if plainness >= WORTH_A_WORD else None

    def azimuth(self, index: int) -> Disagreement | None:
        stated = self._stated[index]
        best = self._best(index, stated + TURNS)
        if best == stated:
            return None
        best = self._best(index, best + FINE_TURNS)
        is_harmless = abs(turn_between(best, stated, 360)) <= HARMLESS_TURNS[index]
        return None if is_harmless else self._suspect({index: best % 360})

    def sun_elevation(self) -> Disagreement | None:
        def stretched(elevation: float, stretches: np.ndarray) -> np.ndarray:
            return np.minimum(np.degrees(np.arctan(np.tan(np.radians(elevation)) / stretches)), HIGHEST_SUN)

        stated = self._stated[SUN_ELEVATION]
        best = self._best(SUN_ELEVATION, stretched(stated, STRETCHES))
        best = self._best(SUN_ELEVATION, stretched(best, FINE_STRETCHES))
        stretch = np.tan(np.radians(stated)) / np.tan(np.radians(best))
        is_harmless = HARMLESS_STRETCHES[0] <= stretch <= HARMLESS_STRETCHES[1]
        return None if is_harmless else self._suspect({SUN_ELEVATION: best})

    def any_lean(self) -> Disagreement | None:
        elevations = np.degrees(np.arctan(np.tan(np.radians(self._stated[SUN_ELEVATION])) / np.array(LEANS)))
        trials = [{SENSOR_AZIMUTH: a, SENSOR_ELEVATION: e} for a in LEAN_AZIMUTHS for e in elevations]
        return self._suspect(max(trials, key=lambda changes: self._gains(changes).mean()))


def check_angles(sample: SceneSample, stated: Directions, shift: np.ndarray) -> Disagreement | None:
    """Change one angle at a time, and report the change that the buildings agree on most, if there is one.

    The image gives directions, and the ratio of the lean to the shadow, but no scale. So in an image without lean, a
    wrong elevation of the sun goes unseen. `shift` is that of a map's footprints, in metres.
    """
    if len(sample.silhouettes) < LEAST_BUILDINGS:
        return None
    check = _AngleCheck(sample, stated, shift)
    found = [check.azimuth(SUN_AZIMUTH)]
    sun, sensor = sample.vectors(stated)
    if np.hypot(*sensor) >= LEAST_LEAN * np.hypot(*sun):
        found += [check.azimuth(SENSOR_AZIMUTH), check.sun_elevation()]
    elif sample.silhouettes.kind is OutlineKind.FOOTPRINT:
        found.append(check.any_lean())
    suspect = max(filter(None, found), key=lambda each: each.gain, default=None)
    return check.confirmed(suspect) if suspect else None
