"""What the tiles of a pair have to say beside their heights, summed up for the log."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..execution.job import Job
from .local_pointing import LocalPointing

NOTABLE_WOBBLE = 0.5  # pixels; a smaller local correction is not worth a line of the log
HARMFUL_WOBBLE = 1.0  # pixels; as much along the base would show in the heights
HARMFUL_PARALLAX = 0.8  # pixels; with more y-parallax than this, a good share of the matches fail
NOTABLE_OVERFLOW = 0.002  # of a tile's cells; stray mismatches put fewer outside its range of heights


@dataclass(frozen=True)
class TileReport:
    """How the matching of one tile went."""

    pointing: LocalPointing = LocalPointing()  # noqa: RUF009
    below: float = 0.0  # the share of its cells that were found under the lowest height that it might search
    above: float = 0.0
    failure: str = ""


def _report_pointing(name: str, reports: Sequence[TileReport], pixel_height: float, job: Job) -> None:
    wobble = max(report.pointing.corrected for report in reports)
    if wobble >= NOTABLE_WOBBLE:
        count = sum(report.pointing.corrected >= NOTABLE_WOBBLE for report in reports)
        job.info(f"{name}: a local pointing error of up to {wobble:.1f} px is corrected in {count:,} tile(s).")
    if wobble >= HARMFUL_WOBBLE:
        job.warn(
            f"The cameras of {name} wobble by up to {wobble:.1f} px (jitter, or a lens that is not calibrated). Across "
            f"the base that is corrected. Along it no pair can see it, and as much there would put waves of "
            f"{wobble * pixel_height:.2g} m into the heights. Compare the surface with another DEM."
        )
    remaining = [report.pointing.remaining for report in reports if report.pointing.remaining >= HARMFUL_PARALLAX]
    if remaining:
        job.warn(
            f"In {len(remaining):,} of {len(reports):,} tile(s) of {name}, up to {max(remaining):.1f} px of pointing "
            "error remains after the correction. Expect holes and noise there."
        )


def report_tiles(name: str, reports: Sequence[TileReport], pixel_height: float, job: Job) -> None:
    """Log the failures, the local pointing errors and the searches that ran out, of the pair with this name."""
    for report in reports:
        if report.failure:
            job.warn(f"A tile of {name} failed, and is left to be filled or empty ({report.failure}).")
    _report_pointing(name, reports, pixel_height, job)
    ends = (
        ([report.below for report in reports], "below the lowest", "a lower MIN_HEIGHT"),
        ([report.above for report in reports], "above the highest", "a higher MAX_HEIGHT"),
    )
    for shares, where, remedy in ends:
        count = sum(share >= NOTABLE_OVERFLOW for share in shares)
        if count:
            job.warn(
                f"The height search ran out in {count:,} of {len(reports):,} tile(s) of {name}: the surface goes on "
                f"{where} height that was searched, and is filled or empty there. Give {remedy}."
            )
