"""Fitted scores: a table of weights with a row for each named cue, applied by plain numpy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

Cues = dict[str, np.ndarray]  # by name, one value for each pixel or candidate


@dataclass(frozen=True, eq=False)
class FittedScore:
    """A sum of hinges: each is a weighted sum of the cues, cut off below zero. The result is in log odds.

    `weights` has a row for each cue and a column for each hinge. The row "constant" is added as it is. `outputs` has
    a row for each result: a weight for each hinge, and then a constant.
    """

    weights: Mapping[str, Sequence[float]]
    outputs: Mapping[str, Sequence[float]]

    def __call__(self, cues: Mapping[str, np.ndarray]) -> Cues:
        names = [name for name in self.weights if name != "constant"]
        values = np.array([cues[name] for name in names], np.float32)
        weights = np.array([self.weights[name] for name in names], np.float32)
        hinges = weights.T @ values
        hinges += np.array(self.weights["constant"], np.float32)[:, None]
        np.maximum(hinges, 0, out=hinges)
        outputs = np.array(list(self.outputs.values()), np.float32)
        return dict(zip(self.outputs, outputs[:, :-1] @ hinges + outputs[:, -1:]))


@dataclass(frozen=True, eq=False)
class OutlineScores:
    """All that is fitted. The shipped ones are `weights.FITTED`."""

    roof_map: FittedScore  # "roof" and "rim", of a pixel
    search: FittedScore  # "odds" that a candidate matches a roof
    search_confidence: FittedScore  # "odds" that the outline chosen at a place is right
    click: FittedScore  # "odds" of a candidate against the others round a seed
    click_confidence: FittedScore  # "odds" that the outline chosen for a seed is right
