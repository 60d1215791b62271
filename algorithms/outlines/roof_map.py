"""How much each place looks like a roof, and like a roof's rim, by its colour, its texture and the edges round it.

Plants are told by their texture as well as their colour: their edges are short and run every way. The map only guides
the search for candidates, and is one cue among many in judging them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..execution.threads import checkpoint
from ..imaging.filters import enlarge, reduce
from .chip import CLEAR_EDGE, Chip
from .scores import Cues, FittedScore

STEP = 2  # pixels to a cell of the map, each way
REACHES = {"near": 1.0, "around": 4.0, "far": 13.0}  # metres: a roof's detail, a small roof, and its plot
FAINT_EDGE = 0.06  # the step in log brightness that a plain roof's own texture reaches


@dataclass(frozen=True, eq=False)
class RoofMap:
    """Chances from 0 to 1, for each pixel of a chip."""

    roof: np.ndarray
    rim: np.ndarray


def _cells(layer: np.ndarray) -> np.ndarray:
    height, width = layer.shape
    whole = np.pad(layer, ((0, -height % STEP), (0, -width % STEP)), "edge")
    return reduce(whole, STEP)


def greenness(channels: np.ndarray) -> np.ndarray:
    """Excess green, from a chip's channels: the axis of hue that lies 150° from red."""
    return 0.5 * channels[2] - 0.87 * channels[1]


def _edge_layers(chip: Chip) -> tuple[Cues, np.ndarray]:
    """How much edge each cell has, and the mean vector at twice its direction, which is long if it is straight."""
    xx, xy, yy, power = chip.structure_tensor.T.reshape(4, *chip.void.shape)
    step = np.sqrt(power)
    scale = 1 / (power + np.float32(FAINT_EDGE) * step + np.float32(FAINT_EDGE**2))
    doubled = np.array([_cells((xx - yy) * scale), _cells(xy * scale)])
    layers = {"edges": _cells(step / (step + CLEAR_EDGE)), "smooth": _cells(FAINT_EDGE / (step + FAINT_EDGE))}
    return layers, ndimage.uniform_filter(doubled, (1, 3, 3))


def pixel_cues(chip: Chip) -> Cues:
    """The cues of each cell of the map, as (row, column). Those of colour are 0 in a grey image."""
    layers, doubled = _edge_layers(chip)
    channels = np.array([_cells(channel) for channel in chip.channels])
    light = channels[0]
    straight = np.hypot(*doubled)
    layers.update(light=light, shade=_cells(chip.shade), straight=straight)
    layers["strong_straight"] = straight * layers["edges"]
    if len(channels) == 3:
        layers.update(red=np.tanh(channels[1]), green=np.tanh(2 * greenness(channels)))
        layers["vivid"] = np.tanh(np.hypot(channels[1], channels[2]))
    fourfold = straight * np.array([doubled[0] ** 2 - doubled[1] ** 2, 2 * doubled[0] * doubled[1]])

    zero = np.zeros_like(light)
    cues = {
        "light": light,
        "edges": layers["edges"],
        "grey": zero + (len(channels) == 1),
        "cell": zero + np.log(chip.cell),
    }
    for rank, (scale, reach) in enumerate(REACHES.items(), 1):
        checkpoint()
        size = 2 * max(round(reach / (STEP * chip.cell)), rank) + 1
        cues.update({f"{name}_{scale}": zero for name in ("red", "green", "vivid")})
        cues.update({f"{name}_{scale}": ndimage.uniform_filter(layer, size) for name, layer in layers.items()})
        variance = ndimage.uniform_filter(light * light, size) - cues[f"light_{scale}"] ** 2
        cues[f"spread_{scale}"] = np.sqrt(np.abs(variance))
        if rank > 1:
            cues[f"parallel_{scale}"] = np.hypot(*ndimage.uniform_filter(doubled, (1, size, size)))
            cues[f"square_{scale}"] = np.sqrt(np.hypot(*ndimage.uniform_filter(fourfold, (1, size, size))))
    return cues


def map_roofs(chip: Chip, score: FittedScore) -> RoofMap:
    """The chances that a fitted score gives to each pixel."""
    cues = pixel_cues(chip)
    shape = cues["light"].shape
    odds = score({name: layer.ravel() for name, layer in cues.items()})
    roof, rim = (enlarge(expit(odds[name]).reshape(shape), STEP, chip.void.shape) for name in ("roof", "rim"))
    return RoofMap(roof * (1 - chip.ruled_out), rim)
