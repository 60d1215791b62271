"""The true ortho-image of a surface, painted from the views that it was measured from."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..execution.job import Job
from ..orientation.observations import Pair
from ..ortho.painting import LEAN_PREFERENCE, OrthoCanvas
from ..ortho.pipeline import matching_gains, write_ortho
from .pairs import StereoPair

FOOTPRINT_MARGIN = 128  # cells around a view's footprint, which is only as good as the nearest tie points


def write_true_ortho(pairs: Mapping[Pair, StereoPair], canvas: OrthoCanvas, path: Path, job: Job) -> None:
    """Paint the canvas from those of the pairs' views that have the most bands, the steepest first."""
    views, pair_of = {}, {}
    for (left, right), pair in pairs.items():
        views[left], views[right] = pair.left, pair.right
        pair_of[left] = pair_of[right] = pair

    def lean_class(number: int) -> float:
        lean = views[number].camera.lean(*pair_of[number].middle)
        return np.hypot(*lean) // LEAN_PREFERENCE

    most_bands = max(len(view.image.bands) for view in views.values())
    order = sorted((number for number, view in views.items() if len(view.image.bands) == most_bands), key=lean_class)
    painters = [views[number] for number in order]
    overlaps = [
        (order.index(left), order.index(right), pair.middle)
        for (left, right), pair in pairs.items()
        if left in order and right in order
    ]
    gains = matching_gains(painters, overlaps, canvas)
    footprints = [pair_of[number].footprint(views[number]) for number in order]
    windows = [canvas.metric.window_over(footprint.bounds, FOOTPRINT_MARGIN) for footprint in footprints]
    write_ortho(path, painters, windows, gains, canvas, job)
