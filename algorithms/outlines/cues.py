"""What the image says about a ring: the cues that the fitted scores weigh, the same for every kind of candidate.

Most are shares from 0 to 1, and none depends on the ring's direction or on the image's brightness, so that they mean
the same in any town.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..execution.threads import checkpoint
from ..geometry.polygons import points_in_own_rings
from .chip import CLEAR_EDGE, Chip, edge_strength, ramp
from .rings import CIRCLE_CORNERS, area, dot, long_axes, norm, perpendicular, sides, stacked
from .roof_map import FAINT_EDGE, RoofMap, greenness
from .scores import Cues

BATCH = 256  # rings whose samples stay in the cache
RIM_SAMPLES = 40  # about one a metre round a house
LATTICE = 6  # samples each way across a ring's box
BESIDE = 0.7  # metres, and at least
LEAST_BESIDE = 1.5  # pixels: where a colour is read, clear of the edge's blur
BEYOND = 3.0  # times as far: what lies past a gutter, a wall or a thin shadow
UNLIKE = 0.25  # the difference in colour that counts as half a different surface
BRIGHTNESS_SHARE = 0.5  # of that difference, where there is hue too
UNLIKE_HUE = 0.12  # as UNLIKE, in hue alone
DARKER = 0.5  # the fall in log brightness from a roof to its shadow that counts in full
CORNER = np.cos(np.radians(20))  # a smaller turn is part of a curve
HOUSE = 12.0  # metres across; sizes are counted from it
USUAL_SIZES = 0.4  # in log size, either way from a house's
USUAL_CELL = 0.4  # metres; people look for larger buildings in larger pixels
HOUSE_PIXELS = 30.0  # across
TINY = np.float32(1e-6)

_STATIONS = (np.arange(LATTICE, dtype=np.float32) + 0.5) / LATTICE
_ALONG, _ACROSS = (part.ravel() for part in np.meshgrid(_STATIONS, _STATIONS))
# The halves of the lattice: either end, either side, and the middle against the rest.
_HALVES = np.array([_ALONG < 0.5, _ACROSS < 0.5, np.maximum(abs(_ALONG - 0.5), abs(_ACROSS - 0.5)) < 0.3], np.float32)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Rings, and what was measured of each."""

    rings: list[np.ndarray]
    cues: Cues
    shaded_side: np.ndarray  # (ring, 2): towards where it is darker outside than inside
    dark_side: np.ndarray  # (ring, 2): towards where there is shade outside
    bright_side: np.ndarray  # (ring, 2): towards the ring's brighter part
    samples: np.ndarray  # (ring, sample): pixels inside it, as indices of a flattened layer

    def __len__(self) -> int:
        return len(self.rings)

    def __getitem__(self, indices: np.ndarray) -> Candidates:
        arrays = (self.shaded_side, self.dark_side, self.bright_side, self.samples)
        cues = {name: values[indices] for name, values in self.cues.items()}
        return Candidates([self.rings[index] for index in indices], cues, *(values[indices] for values in arrays))

    @classmethod
    def joined(cls, parts: Sequence[Candidates]) -> Candidates:
        """Those of several sets, in order."""
        return cls(
            [ring for part in parts for ring in part.rings],
            {name: np.concatenate([part.cues[name] for part in parts]) for name in parts[0].cues},
            np.concatenate([part.shaded_side for part in parts]),
            np.concatenate([part.dark_side for part in parts]),
            np.concatenate([part.bright_side for part in parts]),
            np.concatenate([part.samples for part in parts]),
        )


def rim_of(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced points along each ring, and the outward normals there."""
    steps = sides(stack)
    lengths = norm(steps)
    ends = lengths.cumsum(axis=1)
    stations = ends[:, -1:] * np.arange(0.5, RIM_SAMPLES, dtype=lengths.dtype) / RIM_SAMPLES
    side = (stations > ends.T[:, :, None]).sum(axis=0) + stack.shape[1] * np.arange(len(stack))[:, None]
    forwards = (steps / (lengths[..., None] + TINY)).reshape(-1, 2).take(side, axis=0)
    along = stations - (ends - lengths).take(side)
    return stack.reshape(-1, 2).take(side, axis=0) + forwards * along[..., None], -perpendicular(forwards)


def _stretches(values: np.ndarray, parts: int) -> np.ndarray:
    """The running means of (ring, sample) values over one part in so many of the rim."""
    run = RIM_SAMPLES // parts
    offsets = (np.arange(RIM_SAMPLES) - np.arange(RIM_SAMPLES)[:, None]) % RIM_SAMPLES
    return ((offsets < run) / np.float32(run)).astype(np.float32) @ values.T


def _mean(values: np.ndarray) -> np.ndarray:
    return values @ np.full(values.shape[-1], 1 / values.shape[-1], np.float32)


def _unlike(differences: np.ndarray) -> np.ndarray:
    squares = differences * differences
    distance = squares[0] if len(squares) == 1 else BRIGHTNESS_SHARE**2 * squares[0] + squares[1] + squares[2]
    return distance / (distance + UNLIKE**2)


def _unlike_hue(differences: np.ndarray) -> np.ndarray:
    distance = (differences[1:] ** 2).sum(axis=0)
    return distance / (distance + UNLIKE_HUE**2)


def _alignment(tensor: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """From 1 for an edge across `normal` to −1 for one along it, however faint it is."""
    xx, xy, yy, power = tensor
    x, y = normal[..., 0], normal[..., 1]
    return ((xx - yy) * (x * x - y * y) + xy * (2 * x * y)) / (power + FAINT_EDGE**2)


def _interior(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A lattice over each ring's box, which of its points lie in the ring, the box's long axis and its two sides."""
    axis = long_axes(stack)[:, None]
    across = perpendicular(axis)
    x, y = dot(stack, axis).T, dot(stack, across).T
    length, width = np.ptp(x, axis=0), np.ptp(y, axis=0)
    x = x.min(axis=0)[:, None] + length[:, None] * _ALONG
    y = y.min(axis=0)[:, None] + width[:, None] * _ACROSS
    points = x[..., None] * axis + y[..., None] * across
    return points, points_in_own_rings(stack, points), axis, np.array([length, width])


def _shape_cues(stack: np.ndarray, normal: np.ndarray, axis: np.ndarray, box: np.ndarray, cell: float) -> Cues:
    size = np.sqrt(np.maximum(area(stack), 1))
    lengths = norm(sides(stack))
    corners = (dot(normal, np.roll(normal, 1, axis=1)) < CORNER).sum(axis=1)
    is_round = (lengths > 0).sum(axis=1) == CIRCLE_CORNERS
    cosines = dot(normal, axis) ** 2
    log_size = np.log(size * cell / HOUSE)
    return {
        "size": log_size,
        "odd_size": np.hypot(log_size, USUAL_SIZES),
        "size_by_cell": log_size * np.log(cell / USUAL_CELL),
        "few_pixels": np.minimum(HOUSE_PIXELS / size, 5),
        "slender": np.abs(np.log((box[0] + 1) / (box[1] + 1))),
        "fill": size**2 / np.maximum(box[0] * box[1], 1),
        "sprawl": np.log((lengths.sum(axis=1) + 1) / (2 * box.sum(axis=0) + 1)).clip(0),
        "corners": np.log1p(np.maximum(corners - 4, 0)),
        "slanting": _mean(np.sqrt(4 * np.abs(cosines * (1 - cosines)))) * ~is_round,
        "round": is_round,
    }


def _surface_cues(
    chip: Chip, roof_map: RoofMap, pixels: np.ndarray, share: np.ndarray, axis: np.ndarray
) -> tuple[Cues, np.ndarray, np.ndarray]:
    """The cues of the inside, its mean colour, and each sample's difference from that."""

    def mean(values: np.ndarray) -> np.ndarray:
        return np.einsum("...ij,ij->...i", values, share)

    colours = chip.channels.reshape(len(chip.channels), -1).take(pixels, axis=1)
    colour = mean(colours)
    differences = colours - colour[..., None]
    tensor = np.moveaxis(chip.structure_tensor.take(pixels, axis=0), -1, 0)
    steps = np.sqrt(tensor[3])
    alignment = _alignment(tensor, axis)
    roof = roof_map.roof.take(pixels)
    halves = share @ _HALVES.T
    splits = (differences * share) @ _HALVES.T / (halves * (1 - halves) + 0.02)
    unlike_halves = _unlike(splits)
    is_grey = len(colours) == 1
    zero = np.zeros(len(pixels), np.float32)
    cues = {
        "grey": zero + is_grey,
        "light": colour[0],
        "green": zero if is_grey else np.tanh(2 * greenness(colour)),
        "vivid": zero if is_grey else np.tanh(np.hypot(colour[1], colour[2])),
        "shade": mean(chip.shade.take(pixels)),
        "mixed": mean(_unlike(differences)),
        "mixed_hues": mean(_unlike_hue(differences)),
        "busy": mean(steps / (steps + CLEAR_EDGE)),
        "smooth": mean(FAINT_EDGE / (steps + FAINT_EDGE)),
        "square_texture": mean(2 * alignment * alignment - (tensor[3] / (tensor[3] + FAINT_EDGE**2)) ** 2),
        "ridged": -mean(alignment),
        "unlike_ends": unlike_halves[:, 0],
        "unlike_sides": unlike_halves[:, 1],
        "unlike_middle": unlike_halves[:, 2],
        "two_hues": _unlike_hue(splits).max(axis=1),
        "roof": mean(roof),
        "no_roof": mean((1 - roof) ** 8),
        "rim_inside": mean(roof_map.rim.take(pixels)),
    }
    return cues, colour[..., None], differences


def _edge_cues(chip: Chip, rim: np.ndarray, normal: np.ndarray, beside: float) -> Cues:
    """How well the rim lies on edges, and whether others run alongside, as at the top and the foot of a wall."""
    tensors = chip.tensor_at(np.array([rim - normal / 2, rim + normal / 2]))
    edges = np.maximum(edge_strength(tensors, normal).max(axis=0), 0)
    alignment = _alignment(tensors[:, 0] + tensors[:, 1], normal)
    inner, outer = edge_strength(
        chip.tensor_at(np.array([rim - 2 * beside * normal, rim + 2 * beside * normal])), normal
    )
    stretches = _stretches(edges, 8)
    return {
        "edge": _mean(edges),
        "weakest_edge": stretches.min(axis=0),
        "strongest_edge": stretches.max(axis=0),
        "aligned": _mean(alignment),
        "exactly_aligned": _mean(np.maximum(alignment, 0) ** 6),
        "least_aligned": _stretches(alignment, 5).min(axis=0),
        "inner_edge": _mean(inner),
        "strongest_inner_edge": _stretches(inner, 5).max(axis=0),
        "outer_edge": _mean(outer),
        "crossing_edges": _mean(np.minimum(outer, 0)),
    }


def _overshoot(chip: Chip, stack: np.ndarray, beside: float) -> np.ndarray:
    """How clearly the sides' edges go on past their corners: then the ring is a part of something longer."""
    steps = sides(stack)
    lengths = norm(steps)
    tangents = steps / (lengths[..., None] + TINY)
    past = BEYOND * beside * tangents
    edges = edge_strength(chip.tensor_at(np.array([stack - past, stack + steps + past])), perpendicular(tangents))
    return (np.maximum(edges, 0).mean(axis=0) * lengths).sum(axis=1) / (lengths.sum(axis=1) + TINY)


def _border_cues(
    chip: Chip, roof_map: RoofMap, rim: np.ndarray, normal: np.ndarray, beside: float, colour: np.ndarray
) -> tuple[Cues, np.ndarray, np.ndarray]:
    """The cues of what lies to either side of the rim, and the shadow and the shade outside each of its points."""
    depths = np.array([-1, 0, 1, BEYOND], np.float32) * beside
    pixels = chip.index(rim + depths[:, None, None, None] * normal)
    inner, on, outer, beyond = chip.channels.reshape(len(chip.channels), -1).take(pixels, axis=1).swapaxes(0, 1)
    roof_inner, _, roof_outer, roof_beyond = roof_map.roof.take(pixels)
    shade_inner, _, shade_outer, shade_beyond = chip.shade.take(pixels)
    steps = inner - outer
    directions = steps / np.sqrt((steps * steps).sum(axis=0) + FAINT_EDGE**2)
    apart = _unlike(outer - colour)
    apart_beyond = _unlike(beyond - colour)
    stray = _unlike(inner - colour)
    shadow = ramp(inner[0] - np.minimum(on[0], outer[0]), 0, DARKER)
    dark = np.maximum(shade_outer, shade_beyond)
    on_rim = roof_map.rim.take(pixels[1])
    cues = {
        "step": _mean(_unlike(steps)),
        "hue_step": _mean(_unlike_hue(steps)),
        "steady_step": _mean((directions * np.roll(directions, 1, axis=2)).sum(axis=0)),
        "brighter": _mean(np.tanh(steps[0] / UNLIKE)),
        "dark_line": _mean(np.tanh((np.minimum(inner[0], beyond[0]) - np.minimum(on[0], outer[0])) / UNLIKE)),
        "apart": _mean(apart),
        "least_apart": _stretches(apart, 5).min(axis=0),
        "apart_beyond": _mean(apart_beyond),
        "least_apart_beyond": _stretches(apart_beyond, 5).min(axis=0),
        "hue_apart": _mean(_unlike_hue(beyond - colour)),
        "least_hue_apart": _stretches(_unlike_hue(outer - colour), 5).min(axis=0),
        "stray": _mean(stray),
        "most_stray": _stretches(stray, 5).max(axis=0),
        "shadow": _stretches(shadow, 3).max(axis=0),
        "shade_outside": _mean(dark),
        "shade_inside": _stretches(shade_inner, 5).max(axis=0),
        "rim": _mean(on_rim),
        "least_rim": _stretches(on_rim, 5).min(axis=0),
        "least_roof_inside": _stretches(roof_inner, 5).min(axis=0),
        "roof_outside": _mean(roof_outer),
        "most_roof_outside": _stretches(roof_outer, 5).max(axis=0),
        "roof_beyond": _mean(roof_beyond),
        "unseen": _mean((chip.void.take(pixels[2]) | ~chip.holds(rim + normal)).astype(np.float32)),
    }
    return cues, shadow, dark


def _measure_stack(chip: Chip, roof_map: RoofMap, rings: list[np.ndarray]) -> Candidates:
    stack = stacked(rings).astype(np.float32)
    beside = max(LEAST_BESIDE, BESIDE / chip.cell)
    rim, normal = rim_of(stack)
    points, is_inside, axis, box = _interior(stack)
    is_inside[~is_inside.any(axis=1)] = True  # of a sliver, the box will do
    share = is_inside / is_inside.sum(axis=1, keepdims=True, dtype=np.float32)
    pixels = chip.index(points)
    surface, colour, differences = _surface_cues(chip, roof_map, pixels, share, axis)
    border, shadow, dark = _border_cues(chip, roof_map, rim, normal, beside, colour)
    shaded_side = (shadow[:, None] @ normal)[:, 0] / RIM_SAMPLES
    dark_side = (dark[:, None] @ normal)[:, 0] / RIM_SAMPLES
    offsets = (points - points[:, :1]) / np.sqrt(box[0] * box[1] + 1)[:, None, None]
    bright_side = np.tanh(((differences[0] * share)[:, None] @ offsets)[:, 0] / FAINT_EDGE)
    cues = {
        **_shape_cues(stack, normal, axis, box, chip.cell),
        **surface,
        **_edge_cues(chip, rim, normal, beside),
        **border,
        "overshoot": _overshoot(chip, stack, beside),
        "one_sided_shadow": norm(shaded_side),
        "pitched": -dot(bright_side, shaded_side),
    }
    first_inside = pixels[np.arange(len(stack)), is_inside.argmax(axis=1), None]
    samples = np.where(is_inside, pixels, first_inside)
    cues = {name: values.astype(np.float32) for name, values in cues.items()}
    return Candidates(rings, cues, shaded_side, dark_side, bright_side, samples)


def measure_rings(chip: Chip, roof_map: RoofMap, rings: Sequence[np.ndarray]) -> Candidates:
    """The cues of each ring. Those with about as many corners are measured together."""
    if not len(rings):
        return _measure_stack(chip, roof_map, [np.eye(3, 2)])[np.arange(0)]
    order = np.argsort([len(ring) for ring in rings], kind="stable")
    batches = []
    for first in range(0, len(rings), BATCH):
        checkpoint()
        batches.append(_measure_stack(chip, roof_map, [rings[index] for index in order[first : first + BATCH]]))
    return Candidates.joined(batches)[np.argsort(order)]
