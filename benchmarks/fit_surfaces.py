"""Fits the weights of `detection/weights.py` and `lines/weights.py`, and prints each site's figures when left out.

python -m terraroof.benchmarks.fit_surfaces
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from ..algorithms.detection import cells, opening, separation
from ..algorithms.detection.site import SurfaceSite
from ..algorithms.execution.job import Job
from ..algorithms.formats.dems import open_heights
from ..algorithms.formats.vectors import read_table
from ..algorithms.geometry.grid import Grid, Window
from ..algorithms.imaging.filters import without_gaps
from ..algorithms.lines import pipeline as lines
from ..algorithms.lines.line import LineLimits
from ..algorithms.lines.selection import STATIONS, line_cues
from ..algorithms.surface.elevation import SurfaceModel, bare_earth, with_errors
from ..algorithms.surface.image import open_image, with_typical_gradient
from ..algorithms.surface.scoring import log_odds
from .harness import workspace
from .line_scores import points_along
from .logistic import Examples, fit, left_out
from .surface_sites import KnownSurface, all_sites, covered, turkey_roofs

MOST_CELLS = 8000  # of each site; neighbours say the same
ROOF_WORTH = 2.0  # with an image, a doubtful cell is better kept: the building as a whole is judged again
GAP_WORTH = 3.0  # a gap is one example, and the wrong cuts of a building are many that say the same
SURFACE_CUES = {
    "sharp": [
        "roof as points",
        "roof as points around",
        "facet's roughness",
        "square close by",
        "square around",
        "square far around",
        "height",
        "walled",
        "raised around",
    ],
    "smoothed": [
        "facet's roughness",
        "square far around",
        "slope",
        "height",
        "overtopped",
        "drop",
        "narrow",
    ],
}
IMAGE_CUES = {
    "sharp": ["by the surface", "green"],
    "smoothed": [
        "by the surface",
        "straight far around",
        "edges around",
        "shade",
        "drop",
        "overtopped",
        "raised around",
    ],
}
RIGHT_LINE = 0.4  # metres in space
_SHARED = ["length", "lone", "borne out", "step", "valley", "misfit", "steep face", "walls wander"]
_SHARED += [f"{name}, where walls wander" for name in ("length", "step", "drop")]
LINE_CUES = {"from the image": _SHARED, "from facets": [*_SHARED, "seen", "face's area", "one-sided"]}
Tables = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Opened:
    """A site, and the cues and the truth of its raised cells."""

    known: KnownSurface
    site: SurfaceSite
    raised: np.ndarray
    cues: dict[str, np.ndarray]
    truth: np.ndarray

    @property
    def kind(self) -> str:
        return "smoothed" if self.site.dem.errors.smoothed > separation.MOSTLY else "sharp"


def opened(known: KnownSurface, folder: Path) -> Opened:
    site = opening.with_terrain(opening.open_site(known.dsm, known.ortho, Job()), folder, Job())
    found = cells.raised_cells(site, site.grid.window)
    return Opened(known, site, found.raised, cells.cues_of(found, site, site.grid.window), known.truth(site.grid))


def _half(site: SurfaceSite, cols: np.ndarray) -> np.ndarray:
    """Turkey is the only place with satellite stereo and labels, so each half of it is left out in turn."""
    return np.where(cols < site.grid.width / 2, "west", "east")


def _cell_examples(each: Opened) -> Iterator[tuple[str, Examples]]:
    truth = each.truth[each.raised]
    places = np.full(len(truth), "")
    if each.known.name.startswith("turkey"):
        places = _half(each.site, np.nonzero(each.raised)[1])
    for place in np.unique(places):
        chosen = np.flatnonzero(np.isfinite(truth) & (places == place))
        chosen = chosen[:: len(chosen) // MOST_CELLS + 1]
        cues = {name: values[chosen] for name, values in each.cues.items()}
        yield f"{place} {each.known.name}".strip(), Examples(cues, truth[chosen] > 0, np.ones(len(chosen)))


def _fitted(title: str, sites: dict[str, Examples], names: list[str]) -> dict[str, float]:
    for name, weights in left_out(sites, names).items():
        site = sites[name]
        said = log_odds(weights, site.cues) > 0
        right = (said & site.is_true).sum()
        recall, precision = (right / max(which.sum(), 1) for which in (site.is_true, said))
        print(f"| {title} | {name} | {recall:.1%} found, {precision:.1%} right |")
    return fit(list(sites.values()), names)


def cell_weights(sites: list[Opened]) -> Tables:
    """For each kind of surface, the weights of its own cues, and then those that add the image's."""
    tables = {}
    for kind, names in SURFACE_CUES.items():
        examples = dict(item for each in sites if each.kind == kind for item in _cell_examples(each))
        tables[kind] = _fitted(kind, examples, names)
        with_image = {}
        for name, site in examples.items():
            # Without an image a site stands for a grey or a leafless one, so that only green itself comes to count.
            grey = {"green": np.zeros(len(site.weight))}
            cues = {**grey, **site.cues, "by the surface": log_odds(tables[kind], site.cues)}
            if set(IMAGE_CUES[kind]) <= set(cues):
                weight = np.where(site.is_true & (kind == "smoothed"), ROOF_WORTH, 1.0)
                with_image[name] = replace(site, cues=cues, weight=weight)
        tables[f"{kind}, with an image"] = _fitted(f"{kind}, with an image", with_image, IMAGE_CUES[kind])
    return tables


def _cut_truth(cuts: separation.Cuts, region: np.ndarray, owner: np.ndarray, cell: float) -> np.ndarray:
    """1 for a cut between two buildings, 0 for one through a single building, and NaN for those near a gap."""
    station, owners = cuts.station[region], owner[region]
    truth = np.zeros(len(cuts.possible))
    middles = sorted(station[owners == number].mean() for number in np.unique(owners))
    for first, second in zip(middles, middles[1:]):
        if (second - first) * cell > 2 * separation.NARROWEST_HOUSE - 1:
            between = np.abs(cuts.possible - (first + second) / 2) < (second - first) / 4
            truth[between] = np.nan
            if between.any():  # the labels give no more than the middles; the gap is the deepest place between them
                depth = cuts.cues["cleft"] / 10 + cuts.cues.get("dark band", 0)
                truth[np.flatnonzero(between)[depth[between].argmax()]] = 1
    return truth


def _cut_examples(each: Opened) -> Iterator[tuple[str, Examples]]:
    """From the labelled outlines of turkey, of which some hold several buildings."""
    points, single, merged = turkey_roofs()
    site, tree = each.site, cKDTree([point.coords[0] for point in points])
    rows: dict[str, list[tuple[dict[str, np.ndarray], np.ndarray]]] = {"west": [], "east": []}
    for outline in single + merged:
        window: Window = site.window_over(outline.bounds, 2)
        grid = site.metric.part(window)
        region = covered([outline.buffer(1)], grid) & each.raised[window.within(site.grid.window)]
        if not region.any():
            continue
        own = [index for index, point in enumerate(points) if outline.contains(point)] or [0]
        owner = cKDTree(tree.data[own]).query(np.stack(grid.centres(), axis=-1))[1]
        for cuts in separation.cuts_of(region, separation.surroundings(site, window)):
            rows[str(_half(site, np.array(window.col)))].append((cuts.cues, _cut_truth(cuts, region, owner, site.cell)))
    for half, found in rows.items():
        names = max((list(cues) for cues, _ in found), key=len)
        found = [(cues, truth) for cues, truth in found if len(cues) == len(names)]
        truth = np.concatenate([truth for _, truth in found])
        known = np.isfinite(truth)
        cues = {name: np.concatenate([cues[name] for cues, _ in found])[known] for name in names}
        yield f"{half} {each.known.name}", Examples(cues, truth[known] > 0, np.where(truth[known] > 0, GAP_WORTH, 1.0))


def gap_weights(sites: list[Opened]) -> Tables:
    examples = dict(item for each in sites if each.known.name.startswith("turkey") for item in _cut_examples(each))
    with_image = {name: site for name, site in examples.items() if "dark band" in site.cues}
    plain = ["cleft", "step", "neck", "room", "length"]
    return {
        "gap": _fitted("gap", examples, plain),
        "gap, with an image": _fitted("gap, with an image", with_image, [*plain, "dark band", "other roofing"]),
    }


def line_candidates(known: KnownSurface, folder: Path) -> tuple[lines.LineCandidates, LineLimits, Grid]:
    """All of a site's lines before they are weighed, as `lines3d` would find them in one tile."""
    job = Job()
    image = open_image(known.ortho or known.dsm)
    grid = image.raster.grid
    dem = with_errors(SurfaceModel(open_heights(known.pair or known.dsm, job)), grid, grid.window, job)
    image = with_typical_gradient(image, grid, grid.window, job)
    limits = lines.limits_for(dem, grid, lines.LineOptions())
    ground = without_gaps(bare_earth(dem, folder, job).read_onto(grid)[0])
    return lines.candidates_in(image.read(grid), image.typical_gradient, dem.read(grid), ground, limits), limits, grid


def line_weights(sites: list[tuple[KnownSurface, lines.LineCandidates, LineLimits, Grid]]) -> Tables:
    """A line is right if nearly all of it lies close to a true edge."""
    examples: dict[str, dict[str, Examples]] = {table: {} for table in LINE_CUES}
    for known, found, limits, grid in sites:
        truth = cKDTree(points_along(read_table(known.edges or "")))
        both = (found.from_image, found.from_facets)
        for table, (own, others) in zip(LINE_CUES, (both, both[::-1])):
            cols, rows, z = np.array([line.at(STATIONS * line.length) for line in own]).T
            distances = truth.query(np.stack([*grid.to_map(cols, rows), z], axis=-1))[0]
            is_right = (distances < RIGHT_LINE).mean(axis=0) > 0.7
            lengths = np.array([line.length for line in own])
            examples[table][known.name] = Examples(line_cues(own, others, limits), is_right, lengths)
    return {table: _fitted(table, examples[table], names) for table, names in LINE_CUES.items()}


if __name__ == "__main__":
    with workspace() as scratch:
        known_sites = all_sites(scratch)
        with_cues = []
        for number, known_site in enumerate(known_sites):
            (scratch / str(number)).mkdir()
            with_cues.append(opened(known_site, scratch / str(number)))
        print("WEIGHTS =", {**cell_weights(with_cues), **gap_weights(with_cues)})
        with_edges = [known_site for known_site in known_sites if known_site.edges]
        print("WEIGHTS =", line_weights([(each, *line_candidates(each, scratch)) for each in with_edges]))
