"""The eave and the ridge of a pitched roof, each from its own part of the shadow's tip.

Along each sun ray's lane the shadow ends where the roof stands highest against the sun: at the eave, or further out
by what a gable, a hip or the ridge adds. So the tip's shape tells the roof's form and its rise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry.polygons import points_in_rings, polygons_of, rings
from ..roofs.forms import FLAT_ROOF, GABLED, HIPPED, RoofForm, RoofSurface
from .cues import GIVE_COST, shadow_edge, side_means
from .outline import PlacedOutline
from .probes import TINY, TIP, Surface
from .search import LOWEST, HeightSearch

FORMS = (RoofForm(GABLED), RoofForm(GABLED, turned=True), RoofForm(HIPPED))
SLOPES = np.tan(np.radians(np.arange(12.0, 54.0, 5.0)))  # the pitches that are tried
USUAL_SLOPE = np.tan(np.radians(30))  # of equal matches, the pitch nearest to this one is taken
LANE_SAMPLES = 40  # across the roof, along each lane
SHARP = np.array([-1.2, 0.4])  # pixels across the edge: a ratio peaks on its dark side, so they lie a little inwards
EAVE_STEP = 0.5  # pixels of shadow between the eaves that are tried
NEAR = 2.0  # pixels of shadow by which the flat roof's height may be off
MOST_EAVES = 24  # of those; a long shadow takes wider steps
GIVE_STEPS = (-2, -1, 1, 2)  # of those, by which one side of a flat roof may be off
WIDEST = 24.0  # metres from eave to eave: wider roofs are seldom of one pitch
LEAST_OPEN = 0.6  # the share of the tip that must lie in sight on the ground
LEAST_LIFT = 1.5  # pixels by which the ridge must push the tip out, to be told from a ragged edge
# A roof's match, with its gain over a flat one added, from which it is believed. Trees and merged outlines fake less.
CONVINCING, CONVINCING_IF_TURNED = 0.74, 0.95
LEAST_FLAT = 0.2  # of the tip: even a flat roof matches so much of a pitched one's
BEST_MATCH = 0.92  # that blur and noise leave to any roof
LEAST_GAIN = 0.07  # of the tip, by which a pitched roof must beat a flat one in any case
DECISIVENESS = 40.0  # the logarithm of the odds between a perfect match and none
TIE_BREAK = 0.01  # of a perfect match, lost for a unit of slope away from the usual one


@dataclass(frozen=True)
class RidgeFit:
    """The best roof of one form."""

    eave: float
    sigma: float  # of the eave, from the roofs that match nearly as well
    form: RoofForm
    match: float  # the share of the tip that the image bears out


def _lifts(outline: PlacedOutline, starts: np.ndarray, surface: RoofSurface, rises: np.ndarray) -> np.ndarray:
    """For each (rise, lane), the metres of height by which the roof tops the sun ray that grazes the eave."""
    sun = outline.scene.sun
    depth = np.ptp(outline.edges[:, 0] @ sun) / (sun @ sun)
    climbs = np.linspace(0, depth, LANE_SAMPLES)
    points = starts[:, None] + climbs[:, None] * sun
    boundary = [ring for polygon in polygons_of(outline.shape) for ring in rings(polygon)]
    is_on_roof = points_in_rings(boundary, points.reshape(-1, 2)).reshape(points.shape[:2]) | (climbs == 0)
    shares = np.maximum(surface.at(points), 0) * is_on_roof
    return np.maximum((rises[:, None, None] * shares - climbs).max(axis=2), 0)


class TipMatcher:
    """Matches tips of any shape near one trial's, taking the ground there as level."""

    def __init__(self, search: HeightSearch, height: float) -> None:
        prediction = search.prediction
        index = int(np.abs(search.heights - height).argmin())
        self.outline = prediction.outline
        self.height = float(search.heights[index])
        is_open = search.edge.usable[index, TIP] & (prediction.boundary.surfaces[index, TIP] == Surface.GROUND)
        self.weights = prediction.probes.breadths * is_open
        self.seen = max(float(self.weights.sum()), TINY)
        self._chip, self._probes = search.chip, prediction.probes
        self._normals = prediction.normals[index, TIP]
        self._pixels = prediction.pixels[index, TIP] + self._normals * np.nan_to_num(search.slack[TIP, None])

    def _matches(self, eaves: np.ndarray, lifts: np.ndarray) -> np.ndarray:
        """(eave, roof, lane) matches, for (roof, lane) lifts."""
        scene = self.outline.scene
        by_eave = np.outer(eaves - self.height, scene.pixel_axes @ (self.outline.drift - scene.sun))
        by_roof = lifts[..., None] * (scene.pixel_axes @ -scene.sun)
        return shadow_edge(*self._chip.profiles(self._pixels + by_eave[:, None, None] + by_roof, self._normals, SHARP))

    def _eaves(self, below: float) -> np.ndarray:
        near = NEAR / self.outline.speed
        lowest = max(self.height - below - near, LOWEST)
        count = int((self.height + near - lowest) * self.outline.speed / EAVE_STEP) + 1
        return np.linspace(lowest, self.height + near, np.clip(count, 2, MOST_EAVES))

    def flat(self) -> float:
        """The best match of a flat roof, each of whose sides may be a pixel off the outline."""
        eaves = self.height + np.arange(-2 * NEAR, 2 * NEAR + EAVE_STEP, EAVE_STEP) / self.outline.speed
        sides = self._matches(eaves, np.zeros((1, len(self.weights))))[:, 0] @ side_means(self._probes.normals[TIP])
        nearby = np.max([np.roll(sides, steps, axis=0) for steps in GIVE_STEPS], axis=0)
        return float((np.maximum(sides, nearby - GIVE_COST) @ self.weights).max() / self.seen)

    def pitched(self, form: RoofForm, least_lift: float = 0.0) -> RidgeFit | None:
        """The best eave and rise of one form, among those that push the tip out by so many pixels."""
        scene = self.outline.scene
        surface = RoofSurface.over(self.outline.shape, form.kind, form.turned)
        lifts = _lifts(self.outline, self._probes.points[TIP], surface, SLOPES * surface.half_span)
        speeds = np.abs(self._probes.normals[TIP] @ scene.sun) / scene.pixel_size * (self.weights > 0)
        pushes = (lifts * speeds).max(axis=1)
        is_tried = pushes >= least_lift / 2  # with room for a peak just under the limit to show as one
        if pushes[-1] < least_lift:
            return None
        slopes, lifts, pushes = SLOPES[is_tried], lifts[is_tried], pushes[is_tried]
        mean_lifts = lifts @ self.weights / self.seen
        far_lifts = mean_lifts + np.sqrt((lifts - mean_lifts[:, None]) ** 2 @ self.weights / self.seen)
        eaves = self._eaves(min(float(far_lifts.max()), self.height / 2))
        # The roof explains the same shadow as the flat one, so a good part of its tip reaches as far.
        is_long_enough = eaves[:, None] + far_lifts >= self.height - NEAR / self.outline.speed
        matches = self._matches(eaves, lifts) @ self.weights / self.seen * is_long_enough

        odds = np.exp(DECISIVENESS * (matches - matches.max() - TIE_BREAK * np.abs(slopes - USUAL_SLOPE)))
        row, column = np.unravel_index(odds.argmax(), odds.shape)
        if pushes[column] < least_lift:
            return None
        sigma = np.sqrt(np.average((eaves - eaves[row]) ** 2, weights=odds.sum(axis=1)))
        # The peak's centroid lies between the grid's nodes.
        rows, columns = slice(max(row - 1, 0), row + 2), slice(max(column - 1, 0), column + 2)
        eave = np.average(eaves[rows], weights=odds[rows, columns].sum(axis=1))
        slope = np.average(slopes[columns], weights=odds[rows, columns].sum(axis=0))
        best = RoofForm(form.kind, float(slope * surface.half_span), form.turned)
        return RidgeFit(float(eave), float(sigma), best, float(matches[row, column]))


def best_of_kind(search: HeightSearch, height: float, kind: str) -> tuple[float, RoofForm]:
    """The eave and the roof of a kind that a person chose, however little of it the shadow shows."""
    matcher = TipMatcher(search, height)
    fits = [fit for form in FORMS if form.kind == kind and (fit := matcher.pitched(form))]
    if not fits:
        return height, FLAT_ROOF
    best = max(fits, key=lambda fit: fit.match)
    return best.eave if best.match else height, best.form


def find_ridge(search: HeightSearch, height: float) -> RidgeFit | None:
    """The pitched roof that the shadow of a building of about this height plainly shows, if there is one."""
    matcher = TipMatcher(search, height)
    outline = matcher.outline
    width = 2 * outline.area / outline.shape.length  # at least half of the span
    if matcher.seen < LEAST_OPEN or width > WIDEST / 2:
        return None
    flat = matcher.flat()
    if not LEAST_FLAT <= flat <= BEST_MATCH - LEAST_GAIN:
        return None
    fits = []
    for form in FORMS:
        fit = matcher.pitched(form, LEAST_LIFT)
        convincing = CONVINCING_IF_TURNED if form.turned else CONVINCING
        if fit and fit.match >= max(flat + LEAST_GAIN, (convincing + flat) / 2):
            fits.append(fit)
    return max(fits, key=lambda fit: fit.match, default=None)
