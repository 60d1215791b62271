"""A quick match of many buildings at once, under any sun, lean and shift: what the scene is solved with.

Each building gets a square patch of the image on the scene's own axes. Its shadow is drawn on level, empty ground at
a range of lengths, and read from the nearest cells. That is rough, but the errors of many buildings cancel.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .cues import side_means
from .outline import OutlineKind, PlacedOutline
from .probes import TINY, spread_along
from .scene import left_of
from .search import working_step
from .tile_cache import TileCache
from .tones import FULL_STEP, ImageWindow, ShadowTones, darkness, log_light

PROBES = 20  # around each outline
SIDE_SHARES = np.array([0.15, 0.4, 0.65, 0.9], np.float32)  # of the height, along a flank or an upright edge
INSIDE_SHARES = (0.3, 0.7)  # of the way from the roof's edge to the tip, where it should be dark
LENGTHS = np.cumsum(np.linspace(1.3, 2.7, 26), dtype=np.float32) + 1  # cells of shadow that are tried: 2.3 to 53
STRADDLE = 1.1  # cells each side of an edge
LONGEST_SHADOW = (1.8, 20.0, 70.0)  # times the buildings' usual width, but between these metres
LONGEST_LEAN = 1.3  # of the shadow's length: the patches have room for no more
WIDEST = 70  # cells from a building's centre to its outline; one that is larger is left out
TELLING_LENGTH = 5.0  # cells: an edge of this length says half as much as a long one
TEXTURE = 0.2  # the mean step, either way, along a line that is no edge
FAINT_FOOT = 2.0  # how much more a step counts within the shade
TIE_BREAK = 1e-3  # of two corners equally far out, a line starts at the one that is further along it
GLARE = 2.5  # cells over which a bright roof or ground lightens the shade beside it
SLACKS = np.arange(-3.5, 3.6, 0.5, dtype=np.float32)  # cells by which a drawn roof's side may be off
PLAIN_DROP, PEAK_DEPTH = 0.4, 0.2  # of a full step: what a side's edge must have, and over which its peak is averaged
UNSEEN = 0.5  # the darkness of a cell that is off the image: it counts neither way
# The logarithm of the odds that each part gives when it matches in full: about what the fitted weights give it.
TIP_ODDS, SIDE_ODDS, INSIDE_ODDS, DROP_ODDS, WALL_ODDS = 7.0, 10.0, 5.0, 7.0, 6.0


@dataclass(frozen=True, eq=False)
class Silhouettes:
    """Patches of buildings. Positions are cells from a patch's middle, along the scene's x and y."""

    kind: OutlineKind
    cell: float  # metres
    logs: np.ndarray  # (building, y, x): `log_light` in units of a full step
    dark: np.ndarray
    points: np.ndarray  # (building, probe, 2)
    normals: np.ndarray
    corners: np.ndarray  # (building, corner, 2), with the last repeated to fill the row
    sides: np.ndarray  # (building, probe, probe): `side_means`

    @classmethod
    def read(
        cls, image: TileCache, outlines: Sequence[PlacedOutline], shift: float, longest: float = 0.0
    ) -> Silhouettes | None:
        """Patches with room for a shift and a shadow of so many metres. None if the image shows no building."""
        width = float(np.median([outline.area for outline in outlines])) ** 0.5
        longest = max(longest, float(np.clip(LONGEST_SHADOW[0] * width, *LONGEST_SHADOW[1:])))
        cell = max(outlines[0].scene.pixel_size, longest / float(LENGTHS[-1]))
        radii = [np.abs(outline.edges[:, 0] - outline.centre).max() / cell for outline in outlines]
        widest = min(max(radii), max(WIDEST, min(radii)))
        radius = int(widest + LONGEST_LEAN * LENGTHS[-1] + shift / cell + 2 * STRADDLE) + 1
        patches = [(each, _patch(image, each, cell, radius)) for each, size in zip(outlines, radii) if size <= widest]
        shown = [(outline, patch) for outline, patch in patches if patch is not None]
        if not shown:
            return None
        lightness = np.array([patch for _, patch in shown])
        probes = [spread_along((outline.edges - outline.centre) / cell, PROBES) for outline, _ in shown]
        corners = [(outline.edges[:, 0] - outline.centre) / cell for outline, _ in shown]
        most = max(map(len, corners))
        dark = darkness(lightness)
        dark[np.isnan(dark)] = UNSEEN
        silhouettes = cls(
            outlines[0].kind,
            cell,
            log_light(lightness) / np.float32(FULL_STEP),
            dark,
            np.array([points for points, _, _ in probes], np.float32),
            np.array([normals for _, normals, _ in probes], np.float32),
            np.array([each[np.minimum(np.arange(most), len(each) - 1)] for each in corners], np.float32),
            np.array([side_means(normals) for _, normals, _ in probes]),
        )
        return silhouettes._on_roof_edges() if silhouettes.kind is OutlineKind.ROOF else silhouettes

    def _on_roof_edges(self) -> Silhouettes:
        """With each side's probes moved to where the roof drops into shade, if it plainly does so nearby."""
        reader = _PatchReader(self, np.zeros((1, 2)))
        normals = self.normals[:, None]
        drops = reader.shadow_edges(self.points[:, None] + SLACKS[:, None, None] * normals, -normals)[0] @ self.sides
        weights = np.maximum(drops - np.maximum(drops.max(axis=1, keepdims=True) - PEAK_DEPTH, PLAIN_DROP), 0)
        slack = np.einsum("bsp,s->bp", weights, SLACKS) / np.maximum(weights.sum(axis=1), TINY)
        return replace(self, points=self.points + slack[..., None] * self.normals)

    def __len__(self) -> int:
        return len(self.points)

    def scores(self, sun: np.ndarray, sensor: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The logarithm of the odds of each (shift, building), over all lengths of its shadow.

        Only the directions of `sun` and `sensor`, and the ratio of their lengths, matter. `shifts` are (n, 2) metres,
        and differ from the first by whole cells.
        """
        drift = sensor * (self.kind is OutlineKind.ROOF)
        scale = max(np.hypot(*drift - sun), np.hypot(*sun) / LONGEST_LEAN, np.hypot(*sensor) / LONGEST_LEAN)
        sun, sensor, drift = (np.float32(each / scale) for each in (sun, sensor + TINY * sun, drift))
        reader = _PatchReader(self, shifts / self.cell)
        roof, tip = drift - sensor, drift - sun
        odds = self._tip_odds(reader, sun, roof, tip) + self._foot_odds(reader, sun, sensor, drift)
        if self.kind is OutlineKind.FOOTPRINT:
            odds += self._roof_odds(reader, sun, roof)
        odds += self._side_odds(reader, sun, sensor, drift)
        best = odds.max(axis=2)
        return best + np.log(np.exp(odds - best[..., None]).mean(axis=2))

    def _tip_odds(self, reader: _PatchReader, sun: np.ndarray, roof: np.ndarray, tip: np.ndarray) -> np.ndarray:
        """(shift, building, length), from the half of the probes on which most of the shadow shows."""
        breadths = np.maximum(self.normals @ (tip - roof), 0) * (self.normals @ sun < 0)
        far = np.argsort(-breadths, axis=1)[:, : PROBES // 2, None]
        points, normals = (np.take_along_axis(each, far, axis=1) for each in (self.points, self.normals))
        weights = np.take_along_axis(breadths[..., None], far, axis=1)
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), TINY)
        matches = TIP_ODDS * reader.shadow_edges(_moved(points, tip), normals[:, None])
        for share in INSIDE_SHARES:
            inside = reader.dark(_moved(points, roof + share * (tip - roof)))
            matches += INSIDE_ODDS / len(INSIDE_SHARES) * (inside - 1)
        return (matches @ weights)[..., 0] + INSIDE_ODDS * (weights.sum(axis=1) - 1)

    def _roof_odds(self, reader: _PatchReader, sun: np.ndarray, roof: np.ndarray) -> np.ndarray:
        """From the edges of a footprint's roof, which drops into shade on its far sides."""
        steps = reader.steps(_moved(self.points, roof), self.normals[:, None]) @ self.sides
        is_shaded = (self.normals @ sun < 0)[:, None]
        return 2 * np.where(is_shaded, -DROP_ODDS * steps, WALL_ODDS * np.abs(steps)).mean(axis=3)

    def _foot_odds(self, reader: _PatchReader, sun: np.ndarray, sensor: np.ndarray, foot: np.ndarray) -> np.ndarray:
        """From the foot of the walls in sight."""
        feet = _moved(self.points, foot) if foot.any() else self.points[:, None]
        steps = reader.steps(feet, self.normals[:, None]) @ self.sides
        is_shaded = (self.normals @ sun < 0)[:, None]
        # A shaded wall is a little lighter than the shadow at its foot, as the sunlit ground shines on it.
        shaded = np.clip(-FAINT_FOOT * steps, -1, 1)
        sunlit = np.abs(steps) - TEXTURE - reader.dark(_moved(self.points, foot - sensor / 2)) / 2
        wall_cells = LENGTHS[:, None] * (self.normals @ sensor)[:, None]
        shadow_cells = LENGTHS[:, None] * (self.normals @ -sun)[:, None]
        clearance = np.where(is_shaded, np.minimum(wall_cells, shadow_cells) - GLARE, wall_cells)
        is_clear = np.clip(clearance / STRADDLE - 1, 0, 1)
        return WALL_ODDS * 2 * (np.where(is_shaded, shaded, sunlit) * is_clear).mean(axis=3)

    def _side_odds(self, reader: _PatchReader, sun: np.ndarray, sensor: np.ndarray, drift: np.ndarray) -> np.ndarray:
        """From the shadow's flanks and the building's outermost upright edges, by their length in sight."""
        roof = drift - sensor
        corners, moves, normals = self._side_probes(drift, -sun)
        flanks = reader.shadow_edges(corners[:, None] + LENGTHS[:, None, None] * moves, normals)
        flank_lengths = LENGTHS[:, None] * np.hypot(*sun) * self._clear_of_building(corners, moves, roof, drift)
        corners, moves, normals = self._side_probes(roof, sensor)
        points = corners[:, None] + LENGTHS[:, None, None] * moves
        shaded, either = (
            each.reshape(*each.shape[:-1], 2, -1).mean(axis=-1)
            for each in (reader.shadow_edges(points, normals), reader.steps(points, normals))
        )
        # A sensor that faces the sun sees only shaded walls, whose edges step as a shadow's do.
        sunlit_share = np.clip(1 + 2 * (sun @ sensor) / (np.hypot(*sun) * np.hypot(*sensor)), 0, 1)
        uprights = (shaded + sunlit_share * np.maximum(np.abs(either) - TEXTURE - shaded, 0)).mean(axis=-1)
        upright_length = LENGTHS * np.hypot(*sensor)
        total = ((flanks - TEXTURE) * flank_lengths).mean(axis=-1) + (uprights - TEXTURE) * upright_length
        return SIDE_ODDS * total / (flank_lengths.mean(axis=-1) + upright_length + TELLING_LENGTH)

    def _side_probes(self, start: np.ndarray, run: np.ndarray) -> tuple[np.ndarray, ...]:
        """Probes on the two lines that a moving outline's outermost corners draw: corner, move and normal."""
        along = run / np.hypot(*run)
        normals = np.array([left_of(along), -left_of(along)])
        outermost = np.argmax(self.corners @ (normals + TIE_BREAK * along).T, axis=1)
        corners = np.take_along_axis(self.corners, outermost[..., None], axis=1)
        moves = start + np.tile(SIDE_SHARES, 2)[:, None] * run
        return np.repeat(corners, len(SIDE_SHARES), axis=1), moves, np.repeat(normals, len(SIDE_SHARES), axis=0)

    def _clear_of_building(
        self, corners: np.ndarray, moves: np.ndarray, roof: np.ndarray, foot: np.ndarray
    ) -> np.ndarray:
        """Which (building, length, probe) lie beyond some side of the building's convex hull in the image."""
        reaches = (self.normals @ self.corners.transpose(0, 2, 1)).max(axis=2, keepdims=True)
        depths = reaches - self.normals @ corners.transpose(0, 2, 1)
        speeds = self.normals @ moves.T - np.maximum(self.normals @ roof, self.normals @ foot)[..., None]
        emerges = ((depths + STRADDLE / 2) / np.maximum(speeds, TINY)).min(axis=1)
        return LENGTHS[:, None] > emerges[:, None]


def _moved(points: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """(building, probe, 2) points at each length, as (building, length, probe, 2)."""
    return points[:, None] + (LENGTHS[:, None] * direction)[:, None]


class _PatchReader:
    """Reads (building, length, probe, 2) points at every shift, as (shift, building, length, probe)."""

    def __init__(self, silhouettes: Silhouettes, shifts: np.ndarray) -> None:
        self._logs, self._dark = silhouettes.logs.ravel(), silhouettes.dark.ravel()
        count, self._side, _ = silhouettes.logs.shape
        self._origin = np.float32(self._side // 2 + shifts[0] + 0.5)
        whole = np.rint(shifts - shifts[0]).astype(np.intp)
        self._starts = np.add.outer(whole @ (1, self._side), np.arange(count) * self._side**2)[..., None, None]

    def _cells(self, points: np.ndarray) -> np.ndarray:
        cols = (points[..., 0] + self._origin[0]).astype(np.intp)
        rows = (points[..., 1] + self._origin[1]).astype(np.intp)
        return self._starts + (rows * self._side + cols)

    def _steps(self, inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
        steps = self._logs.take(outer, mode="clip") - self._logs.take(inner, mode="clip")
        steps[np.isnan(steps)] = 0
        return np.clip(steps, -1, 1, out=steps)

    def dark(self, points: np.ndarray) -> np.ndarray:
        return self._dark.take(self._cells(points), mode="clip")

    def steps(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        return self._steps(self._cells(points - STRADDLE * normals), self._cells(points + STRADDLE * normals))

    def shadow_edges(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        inner = self._cells(points - STRADDLE * normals)
        return self._steps(inner, self._cells(points + STRADDLE * normals)) * self._dark.take(inner, mode="clip")


def _patch(image: TileCache, outline: PlacedOutline, cell: float, radius: int) -> np.ndarray | None:
    step = max(working_step(outline.scene.pixel_size), int(cell / outline.scene.pixel_size))
    centre = (outline.pixels_on_ground(outline.centre[None])[0] + 0.5) / step - 0.5
    places = cell * np.arange(-radius, radius + 1)
    cols, rows = (
        np.float32(middle + places * x + places[:, None] * y)
        for middle, (x, y) in zip(centre, outline.scene.pixel_axes / step)
    )
    ends = np.array([[cols.min(), rows.min()], [cols.max(), rows.max()]])
    window = ImageWindow.read(image, step, ends, 1)
    tones = ShadowTones.learn(window)
    return tones.chip(window).at(np.stack([cols, rows], axis=-1)) if tones else None
