"""What the image says for and against each trial height: the shadow's edge, its inside, the ground beyond, the walls.

Each cue is a number for each height, mostly from 0 to 1. What cannot be seen counts neither way. No cue decides alone:
`weights.py` says how much each one counts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .outline import OutlineKind
from .prediction import Prediction, pixel_steps
from .probes import DEPTHS, FLANK_PROBES, FLANKS, LANE_WIDTH, STRADDLE, TINY, TIP
from .tones import ShadowChip, contrast, darkness, log_light

ACROSS = STRADDLE * np.arange(-2, 3)  # pixels outwards at which a flank or a wall's end is sampled, to let it give
TIP_PROFILE = np.array([-STRADDLE, -0.7, 0.7, STRADDLE, 2.5, 4.0])  # likewise for the tip, and the ground beyond it
GIVE_COST = 0.1  # of a perfect match, lost by a side that matches only a step off its outline
FAINT_STEP = 0.15  # what texture alone makes of a step
SAME_SIDE = 0.9  # the cosine between the normals of probes that lie on one side, or on parallel ones
SOME_SIGHT = 0.3  # added to the share in sight, so that a glimpse counts for less than a whole edge
DARKEST_LANES = 4  # a quarter of the shadow's width: as much as may show between trees or roofs
RIVAL_GAP = 3  # trials within which two edges are one
TELLING_LENGTH = 6.0  # pixels: an edge of this length says half as much as a long one
FACING = 0.15  # the cosine of a wall's angle to the sensor's azimuth, below which it is seen edge on
ROOF_BLUR = 2.0  # pixels of wall, within which a step is the outline's own edge
FOOT = slice(FLANK_PROBES // 4)
FAR_HALF = DEPTHS > 0.5

Cues = dict[str, np.ndarray]


@dataclass(frozen=True)
class EdgeSupport:
    """What the image says at each (height, probe) of the shadow's boundary."""

    support: np.ndarray  # 1 for a clear step out of darkness that reaches back to the building
    dark: np.ndarray  # of the tip's probes alone: 1 where shadow reaches the probe from the building
    on_image: np.ndarray
    usable: np.ndarray  # in the open, and on the image


@dataclass(frozen=True)
class _Lanes:
    """The shadow's inside on the way to each (height, tip probe)."""

    joined: np.ndarray  # its dark share
    deepest: np.ndarray  # the `log_light` of the darkest place in its far half


def beyond_texture(steps: np.ndarray) -> np.ndarray:
    """From 0 to 1, the part of each `contrast` that texture does not explain."""
    return np.maximum(steps - FAINT_STEP, 0) / (1 - FAINT_STEP)


def shadow_edge(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """From 0 to 1, how plainly pairs of lightness values step out of shadow. It is 0 where either is NaN."""
    return np.fmax(beyond_texture(contrast(log_light(inner), log_light(outer))) * np.sqrt(darkness(inner)), 0)


def side_means(normals: np.ndarray) -> np.ndarray:
    """The matrix that replaces each probe's value by the mean over the probes that face its way."""
    alike = (normals @ normals.T > SAME_SIDE).astype(np.float32)
    return alike / alike.sum(axis=0)


def _with_give(matches: np.ndarray) -> np.ndarray:
    """The best of three matches: a step inside the outline, on it, and a step outside."""
    return np.maximum(matches[1], np.maximum(matches[0], matches[2]) - GIVE_COST)


def _interior(prediction: Prediction, chip: ShadowChip) -> tuple[Cues, _Lanes]:
    values = chip.at(prediction.interior)
    is_seen = prediction.interior_seen & np.isfinite(values)
    values = np.where(is_seen, values, np.float32(1))
    logs = log_light(values)
    depths = np.ones(len(DEPTHS), np.float32)  # a product sums a short axis far sooner than `sum` does
    counts = is_seen @ depths
    lane_light = ((1 - darkness(values)) * is_seen) @ depths / np.maximum(counts, 1)
    darkest = np.sort(np.where(counts > 0, lane_light, 0.5), axis=1)[:, :DARKEST_LANES].mean(axis=1)
    # Woods are dark too, but mottled.
    mottle = (np.minimum(np.abs(np.diff(logs, axis=2)), 1) * (is_seen[..., 1:] & is_seen[..., :-1])) @ depths[1:]
    mottled = mottle.sum(axis=1) / np.maximum(counts.sum(axis=1), 1)

    lit_inside, mottled = prediction.at_every_height(np.column_stack([darkest, mottled])).T
    cues = {"lit_inside": lit_inside, "any_light_inside": np.sqrt(lit_inside), "mottled_inside": mottled}
    joined = prediction.at_every_height(1 - lane_light)
    deepest = prediction.at_every_height(logs[..., FAR_HALF].min(axis=2))
    return cues, _Lanes(np.repeat(joined, LANE_WIDTH, axis=1), np.repeat(deepest, LANE_WIDTH, axis=1))


def _tip(prediction: Prediction, values: np.ndarray, usable: np.ndarray, lanes: _Lanes) -> tuple[Cues, np.ndarray]:
    """The cues of the far edge, and each probe's support. `values` are (TIP_PROFILE, height, probe)."""
    inner, just_inside, just_outside, outer, beyond = log_light(values[:-1])
    dark = darkness(values)
    edge = beyond_texture(contrast(inner, outer)) * np.sqrt(dark[0]) * usable
    sharp_edge = beyond_texture(contrast(just_inside, just_outside)) * np.sqrt(dark[0])
    # Sunlit asphalt is dark too, and ends at a bright kerb. It gives itself away by being lighter than the shadow.
    support = edge * lanes.joined**2 * (1 - beyond_texture(contrast(lanes.deepest, inner)))

    weights = prediction.probes.breadths * prediction.boundary.is_edge[:, TIP]
    weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), TINY) * usable
    seen = weights.sum(axis=1)
    weights *= ((1 + SOME_SIGHT) / (seen + SOME_SIGHT))[:, None]

    def share(of: np.ndarray) -> np.ndarray:
        return np.einsum("hp,hp->h", weights, of)

    passed = np.pad(np.maximum.accumulate(support), ((RIVAL_GAP, 0), (0, 0)))[:-RIVAL_GAP]
    first_edge = share(np.maximum(support - passed, 0))  # in the lanes whose shadow has not ended already
    best_above = np.maximum.accumulate(first_edge[::-1])[::-1]
    cues = {
        "tip_seen": seen,
        "tip_edge": edge.sum(axis=1) / (usable.sum(axis=1) + SOME_SIGHT * usable.shape[1]),
        "sharp_tip": share(sharp_edge),
        "tip_support": share(support),
        # A roof or a tree cuts a shadow short, and never lengthens it.
        "edge_further_out": np.append(best_above, np.zeros(RIVAL_GAP))[RIVAL_GAP:],
        "dark_beyond": share(lanes.joined * dark[0] * dark[3] * dark[4] * dark[5]),
        "shadow_beyond": share(lanes.joined * np.clip(1 - np.maximum(outer, beyond), 0, 1)),
    }
    return cues, support


def _flanks(prediction: Prediction, values: np.ndarray, usable: np.ndarray) -> tuple[Cues, np.ndarray]:
    """The cues of the shadow's two sides, and each probe's support. `values` are (ACROSS, height, probe)."""
    logs = log_light(values)
    steps = contrast(logs[:-2], logs[2:]) * usable
    edges = beyond_texture(steps) * np.sqrt(darkness(values[:-2]))
    lengths = (prediction.boundary.lengths[:, FLANKS] * usable).reshape(-1, 2, FLANK_PROBES)
    weights = lengths / (lengths.sum(axis=2, keepdims=True) + TELLING_LENGTH)
    sides = np.einsum("ghsp,hsp->ghs", edges.reshape(-1, *weights.shape), weights)
    # At its foot a flank lies on the ground, whatever catches the rest of the shadow.
    feet = (edges[1].reshape(lengths.shape) * lengths)[..., FOOT].sum(axis=2)
    cues = {
        "flank_foot": (feet / (lengths[..., FOOT].sum(axis=2) + TELLING_LENGTH / 2)).mean(axis=1),
        "flank_edge": _with_give(sides).mean(axis=1),
        "flank_step": np.einsum("hsp,hsp->h", steps[1].reshape(weights.shape), weights) / 2,
    }
    return cues, edges[1]


def _walls(prediction: Prediction, chip: ShadowChip) -> Cues:
    """A wall's foot stays on the ground whatever catches the shadow, and its top tells the height by the lean."""
    scene, normals = prediction.outline.scene, prediction.wall_normals
    values = chip.profiles(prediction.wall_ends, pixel_steps(scene, normals), ACROSS)
    logs = log_light(values)
    steps = contrast(logs[:-2], logs[2:])
    steps[np.isnan(steps)] = 0
    sides = side_means(normals)
    lean = float(np.hypot(*scene.sensor))
    facing = normals @ scene.sensor / lean
    weights = 2 * np.abs(facing) / np.abs(facing).sum()  # a side tells as much as it moves
    is_sunlit = normals @ scene.sun >= 0
    either_way = np.abs(steps[1] @ sides)

    cues = dict.fromkeys(("wall_foot", "roof_edge", "roof_drop", "roof_drop_nearby"), np.zeros(len(either_way)))
    if prediction.outline.kind is OutlineKind.ROOF:
        wall_pixels = np.outer(prediction.heights * lean / scene.pixel_size, facing)
        is_clear = np.clip(wall_pixels / ROOF_BLUR - 1, 0, 1)
        cues["wall_foot"] = (either_way * is_clear) @ (weights * is_sunlit * (facing > FACING))
    else:
        drops = np.fmax(-steps * darkness(values[2:]), 0) @ sides
        cues["roof_edge"] = either_way @ (weights * is_sunlit)
        cues["roof_drop"] = drops[1] @ (weights * ~is_sunlit)
        cues["roof_drop_nearby"] = _with_give(drops) @ (weights * ~is_sunlit)
    return cues


def read_cues(prediction: Prediction, chip: ShadowChip, slack: np.ndarray) -> tuple[Cues, EdgeSupport]:
    """The cues at each height. `slack` is how many pixels outwards each probe's edge lies off the outline, or NaN."""
    normals = prediction.normals
    pixels = prediction.pixels + normals * np.nan_to_num(slack)[:, None]
    tip_values = chip.profiles(pixels[:, TIP], normals[:, TIP], TIP_PROFILE)
    flank_values = chip.profiles(pixels[:, FLANKS], normals[:, FLANKS], ACROSS)
    on_image = np.isfinite(np.hstack([tip_values.sum(axis=0), flank_values.sum(axis=0)]))
    usable = prediction.boundary.is_open & on_image
    tip_values = np.where(usable[:, TIP], tip_values, np.float32(0))
    flank_values = np.where(usable[:, FLANKS], flank_values, np.float32(0))

    interior, lanes = _interior(prediction, chip)
    tip, tip_support = _tip(prediction, tip_values, usable[:, TIP], lanes)
    flanks, flank_support = _flanks(prediction, flank_values, usable[:, FLANKS])
    dark = lanes.joined * darkness(tip_values[0])
    edge = EdgeSupport(np.hstack([tip_support, flank_support]), dark, on_image, usable)
    return {**interior, **tip, **flanks, **_walls(prediction, chip)}, edge
