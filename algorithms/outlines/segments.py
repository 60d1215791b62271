"""Candidates from the roof map: its level sets and, with scikit-image, superpixels and watersheds.

All work on the map's cells, which are larger than pixels. The adjustment later puts the likelier rings on their edges.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import ndimage

from ..execution.threads import checkpoint
from ..geometry.grid import Window
from ..imaging.filters import reduce
from .chip import Chip
from .contours import rings_of
from .regions import RegionMask
from .rings import origin_of, window_of
from .roof_map import STEP, RoofMap

LEVELS = (0.2, 0.35, 0.5, 0.65, 0.8)  # of the roof map; no one level suits every town
LEAST_FILL = 0.3  # of a segment's upright box; a slanting rectangle fills 0.4 or more
SEGMENTS_A_MEGAPIXEL = 1000  # that are traced
FEWEST_SEGMENTS = 150  # however small the window
FULL_SIZE = 5  # times the smallest area: a smaller segment is less promising
FEWEST_CELLS = 3  # each way, for a gradient
SUPERPIXEL_SCALE = 150  # Felzenszwalb's; about one superpixel to a face of a roof
BARREN = 0.04  # of the roof map; what has less is made one superpixel, which is quicker
SUPERPIXEL_BLUR = 0.5  # cells
SMALLEST_SUPERPIXEL = 8  # cells
CHANNEL_WEIGHTS = np.array([0.6, 1, 1], np.float32)  # hue counts more than brightness, as one roof's faces share it
PEAK_SPACING = 5.0  # metres between the markers of two roofs, at least
GROUND = 0.4  # of the highest chance near by; a cell of less marks the ground
SEED_RADIUS = 0.3  # of the distance to the ground's marker: so much round a seed is marked as roof
SEEDED_REACHES = (7, 11, 17, 27)  # metres from a seed to the ground's marker


def _masks(
    labels: np.ndarray, interest: np.ndarray, smallest: float, longest: float
) -> Iterator[tuple[float, RegionMask]]:
    """The compact segments, numbered from 1, of a fitting size in cells and of positive interest in sum.

    Each comes with a rough promise, which grows with its mean interest and its size.
    """
    sizes = np.bincount(labels.ravel())
    totals = np.bincount(labels.ravel(), interest.ravel())
    is_wanted = (sizes >= smallest) & (totals > 0)
    for label, box in enumerate(ndimage.find_objects(labels * is_wanted[labels]), 1):
        if box is not None:
            mask = labels[box] == label
            if max(mask.shape) <= longest and sizes[label] >= LEAST_FILL * mask.size:
                promise = totals[label] / sizes[label] * min(sizes[label] / smallest, FULL_SIZE)
                yield promise, RegionMask(mask, np.array([box[1].start, box[0].start]))


def _level_sets(chances: np.ndarray) -> Iterator[np.ndarray]:
    for level in LEVELS:
        yield ndimage.label(chances > level)[0]


def _cells(layer: np.ndarray, window: Window) -> np.ndarray:
    return reduce(layer[window.row : window.row + window.height, window.col : window.col + window.width], STEP)


def _relief(chip: Chip, window: Window) -> np.ndarray:
    """The height of the edges, which a watershed floods."""
    return np.sqrt(_cells(chip.structure_tensor[:, 3].reshape(chip.void.shape), window))


def _superpixel_labellings(chip: Chip, window: Window, roof: np.ndarray) -> Iterator[np.ndarray]:
    """Felzenszwalb and Huttenlocher's superpixels, and the level sets of the roof map averaged over each."""
    from skimage.measure import label
    from skimage.segmentation import felzenszwalb

    colours = np.dstack([_cells(channel, window) * weight for channel, weight in zip(chip.channels, CHANNEL_WEIGHTS)])
    colours[roof < BARREN] = 0
    superpixels = felzenszwalb(colours, SUPERPIXEL_SCALE, SUPERPIXEL_BLUR, SMALLEST_SUPERPIXEL)
    yield label(superpixels + 1, connectivity=1)
    means = np.bincount(superpixels.ravel(), roof.ravel()) / np.bincount(superpixels.ravel())
    yield from _level_sets(means[superpixels])


def _watershed_labels(chip: Chip, window: Window, roof: np.ndarray, rim: np.ndarray) -> np.ndarray:
    """The edges flooded from each peak of the roof map, and from the ground. It parts roofs that touch."""
    from skimage.segmentation import watershed

    size = 2 * max(round(PEAK_SPACING / (STEP * chip.cell) / 2), 1) + 1
    cores = ndimage.uniform_filter(roof * (1 - rim), 3)
    highest = ndimage.maximum_filter(cores, size)
    markers = ndimage.label((cores > 0.85 * highest) & (cores > LEVELS[0]))[0]
    ground = markers.max() + 1
    markers[roof < np.maximum(GROUND * ndimage.maximum_filter(roof, 2 * size + 1), LEVELS[0] / 2)] = ground
    is_open = ndimage.maximum_filter(markers != ground, 3)  # flooding the rest of the ground would only take time
    labels = watershed(_relief(chip, window), markers, mask=is_open)
    return np.where(labels == ground, 0, labels)


def segment_rings(
    chip: Chip,
    roof_map: RoofMap,
    interest: np.ndarray,
    window: Window,
    sizes: tuple[float, float],
    with_scikit_image: bool,
) -> Iterator[np.ndarray]:
    """The rings of segments in a window, given their least area and greatest length in pixels.

    Only those count whose pixels' `interest` is positive in sum.
    """
    if min(window.shape) < FEWEST_CELLS * STEP:
        return
    roof, rim, wanted = (_cells(layer, window) for layer in (roof_map.roof, roof_map.rim, interest))
    labellings = list(_level_sets(roof))
    if with_scikit_image:
        labellings += _superpixel_labellings(chip, window, roof)
        checkpoint()
        labellings.append(_watershed_labels(chip, window, roof, rim))
    found = [item for labels in labellings for item in _masks(labels, wanted, sizes[0] / STEP**2, sizes[1] / STEP)]
    found.sort(key=lambda item: -item[0])
    distinct = {(*mask.origin, *mask.mask.shape): mask for _, mask in found}
    most = chip.allowance(window, SEGMENTS_A_MEGAPIXEL, FEWEST_SEGMENTS)
    yield from rings_of(islice(distinct.values(), most), origin_of(window), STEP)


def seeded_rings(chip: Chip, inside: np.ndarray, outside: np.ndarray, longest: float) -> Iterator[np.ndarray]:
    """Seeded watersheds: flooded from the `inside` points against the `outside` ones and ever more distant ground."""
    from skimage.segmentation import watershed

    for reach in np.array(SEEDED_REACHES) / chip.cell:
        window = window_of(inside, int(reach) + 2 * STEP).clipped(chip.window)
        if reach > longest or min(window.shape) < FEWEST_CELLS * STEP:
            continue
        checkpoint()
        relief = _relief(chip, window)
        rows, cols = STEP * np.indices(relief.shape) + (STEP - 1) / 2
        distances = [np.hypot(cols - x, rows - y) for x, y in inside - origin_of(window)]
        nearest = np.min(distances, axis=0)
        markers = (nearest <= max(SEED_RADIUS * reach, STEP)) + 2 * (nearest > reach)
        for x, y in outside - origin_of(window):
            markers[np.hypot(cols - x, rows - y) <= STEP] = 2
        labels = ndimage.label(watershed(relief, markers) == 1)[0]
        at_first = (distances[0] <= STEP).astype(float)
        masks = (mask for _, mask in _masks(labels, at_first, FEWEST_CELLS**2, longest / STEP))
        yield from rings_of(masks, origin_of(window), STEP)
