"""Choosing between the sources of one direction, and saying where they disagree."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..formats.vendors.acquisition import Direction
from .directions import in_words, separation

CONFIRMED = 0.15  # degrees: vendors round to 0.1°, so a calculation this close cannot better their figure
SUN_TOLERANCE = 1.0  # degrees; vendors' own figures stray by up to half of that
VIEW_TOLERANCE = 2.0  # degrees; the view itself changes by a degree or two across a scene
TYPED = "what was typed"


@dataclass(frozen=True)
class Angle:
    """One angle, and where it came from."""

    value: float  # degrees
    source: str


@dataclass(frozen=True)
class Claim:
    """What one source says of a direction."""

    source: str
    direction: Direction


def plausible(claim: Claim, body: str) -> tuple[Claim, list[str]]:
    """Without values such as −9999 and 999.9, which vendors write for "unknown"."""
    azimuth, elevation = claim.direction.azimuth, claim.direction.elevation
    lowest = -90 if body == "sun" else 0
    kept = replace(
        claim.direction,
        azimuth=azimuth % 360 if azimuth is not None and abs(azimuth) <= 360 else None,
        elevation=elevation if elevation is not None and lowest < elevation <= 90 else None,
    )
    dropped = Direction(azimuth if kept.azimuth is None else None, elevation if kept.elevation is None else None)
    warning = f"The {body}'s {in_words(dropped)}, from {claim.source}, cannot be right and was not used."
    return Claim(claim.source, kept), [warning] if in_words(dropped) else []


def ranked(calculated: Claim | None, listed: list[Claim]) -> list[Claim]:
    """A calculation for the image's own place comes first, unless it merely confirms the figure in the file."""
    if calculated is None:
        return listed
    if listed and listed[0].direction.is_whole:
        apart = separation(calculated.direction, listed[0].direction)
        if apart is not None and apart < CONFIRMED:
            confirmed = replace(listed[0].direction, doubt="")
            return [Claim(f"{listed[0].source}, confirmed by {calculated.source}", confirmed), calculated, *listed[1:]]
    return [calculated, *listed]


def weigh(body: str, claims: list[Claim], tolerance: float) -> tuple[dict[str, Angle], list[str]]:
    """Each angle of the "sun" or the "sensor" from the first claim that has it, and warnings."""
    angles: dict[str, Angle] = {}
    for part in ("azimuth", "elevation"):
        for claim in claims:
            if (value := getattr(claim.direction, part)) is not None:
                angles.setdefault(f"{body}_{part}".upper(), Angle(value, claim.source))
    azimuth, elevation = (angles.get(f"{body}_{part}".upper()) for part in ("azimuth", "elevation"))
    used = Direction(azimuth.value if azimuth else None, elevation.value if elevation else None)
    sources = " and ".join(dict.fromkeys(angle.source for angle in angles.values()))
    warnings = []
    for claim in claims:
        if (apart := separation(used, claim.direction) or 0) > tolerance:
            warnings.append(
                f"Two sources disagree by {apart:.1f}° on the {body}. Used: {in_words(used)}, from {sources}. "
                f"Not used: {in_words(claim.direction)}, from {claim.source}."
            )
        if claim.direction.doubt and (azimuth is None or azimuth.source == claim.source):
            check = " Check that roofs lean away from the sensor." if azimuth else ""
            warnings.append(f"{claim.source}: {claim.direction.doubt}{check}")
    return angles, warnings
