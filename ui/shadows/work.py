"""The work in hand as one value that never changes, and its history: a stack of steps to undo and redo."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...algorithms.shadows.draft import Draft
from ...algorithms.shadows.stored import row_of_draft
from .imagery import ShownImage
from .state import MeasuringSetup
from .store import FeatureEdit, FeatureKey

MOST_STEPS = 2000  # some 700 buildings, each of which is held with its neighbours

Clicks = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class OpenBuilding:
    """The building that is being fitted. It holds all it needs, so it outlives the layers that it came from."""

    draft: Draft
    shown: ShownImage
    source: str = ""  # "layer name:feature", if its outline was picked from a layer,
    origin: FeatureKey | None = None  # and that feature
    stored: FeatureKey | None = None  # the row that accepting it changes
    is_as_stored: bool = False  # it still shows that row
    is_touched: bool = False  # it holds a person's work that is not stored yet
    is_reshaped: bool = False
    inside: Clicks = ()  # the clicks that gave its outline, while nothing else has changed that,
    outside: Clicks = ()  # where QGIS shows the image

    @cached_property
    def row(self) -> dict[str, Any]:
        """The values that any layer of heights takes."""
        return {**row_of_draft(self.draft), "height_sigma": None if self.sigma is None else round(self.sigma, 2)}

    @property
    def lacks_ground(self) -> bool:
        """Whether its footprint would land in the wrong place, for want of the ground's elevation."""
        return self.shown.image.is_raw and self.draft.scene.terrain is None and self.shown.setup.ground is None

    @property
    def sigma(self) -> float | None:
        """The height's standard deviation in metres, with the doubt in the angles."""
        result = self.draft.result
        if result.sigma is None or self.is_as_stored:
            return result.sigma
        return float(np.hypot(result.sigma, self.shown.setup.scale_sigma * self.draft.height))


@dataclass(frozen=True)
class ReviewQueue:
    """A layer's features in the order in which they are opened."""

    layer_id: str
    outline_kind: int
    keys: tuple[FeatureKey, ...]
    doubtful: frozenset[FeatureKey]
    position: int = 0  # the number of keys, once all were seen
    done: frozenset[FeatureKey] = frozenset()

    def with_done(self, *keys: FeatureKey | None) -> ReviewQueue:
        """The queue with those of some features that are in it ticked off."""
        return replace(self, done=self.done | {key for key in keys if key and key in self.keys})


@dataclass(frozen=True)
class Work:
    """All that undoing brings back, beside the layers' rows."""

    setup: MeasuringSetup = field(default_factory=MeasuringSetup)
    open: OpenBuilding | None = None
    queue: ReviewQueue | None = None


@dataclass
class UndoStep:
    """What one action did. `label` follows the word "Undo"."""

    label: str
    before: Work
    after: Work
    edits: list[FeatureEdit]

    @property
    def description(self) -> str:
        """The label, and how far the step reached if that is beyond what the map can show."""
        return f"{self.label}, which changed {len(self.edits):,} buildings" if len(self.edits) > 2 else self.label


@dataclass
class History:
    """The steps that can be undone, and those that can be redone, each with the nearest last."""

    done: list[UndoStep] = field(default_factory=list)
    undone: list[UndoStep] = field(default_factory=list)

    def push(self, step: UndoStep) -> None:
        """Add a new step, after which nothing is left to redo."""
        self.done = [*self.done[1 - MOST_STEPS :], step]
        self.undone = []
