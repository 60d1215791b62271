"""The dock's Building tab: the plot, the roof's form, and the tools that correct the open building."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
from qgis.PyQt.QtWidgets import QPushButton

from ...algorithms.roofs.forms import FLAT, FLAT_ROOF, GABLED, HIPPED
from . import correcting, reviewing
from .bench import Bench
from .modes import PAIRS, Mode
from .plot import MatchPlot
from .widgets import HeightSpin, ScrollingPage, button, choices, row

FORMS = (FLAT, GABLED, HIPPED)
_NO_CURVE = np.zeros((2, 0))


class BuildingPage(ScrollingPage):
    """All but the two-click measures need an open building."""

    def __init__(self, bench: Bench, modes: Mapping[Mode, QPushButton]) -> None:
        super().__init__()
        self._bench = bench
        self._parts = (modes[Mode.ADD], modes[Mode.CUT])
        self.plot = MatchPlot()
        self.roof = choices(
            "Its eaves and its ridge are matched to the shadow",
            *(f"{form.capitalize()} roof" for form in FORMS),
        )
        self.roof.setMinimumContentsLength(len(GABLED))
        self.ridge = HeightSpin("Ridge")
        self.ridge.setToolTip("The height of the ridge above the ground. Or drag its green handle.")
        self.turn = button(bench, "Turn", "Lay the ridge the other way", partial(bench.do, correcting.turn_ridge))
        self.automatic = button(
            bench, "Automatic", "Take the fitted height", partial(bench.do, correcting.go_automatic)
        )
        remove = partial(bench.do, reviewing.remove)
        self.remove = button(bench, "Remove this building", "Delete it from its layer (Delete)", remove)
        self.form.addRow(self.plot)
        self.form.addRow(row(self.automatic, *self._parts))
        self.form.addRow(row(self.roof, self.ridge, self.turn))
        self.form.addRow(row(*(modes[mode] for mode in PAIRS)))
        self.form.addRow(self.remove)
        self.plot.tried.connect(self._try)
        self.plot.chosen.connect(self._choose)
        self.roof.activated.connect(self._form_chosen)
        self.ridge.typed.connect(partial(bench.do, correcting.set_ridge))
        bench.changed.connect(self._show_work)
        bench.setup_changed.connect(self._show_heights)
        bench.previewed.connect(self._show_heights)

    def _try(self, height: float) -> None:
        if self._bench.open:
            self._bench.preview(self._bench.open.draft.at(height))

    def _choose(self, height: float) -> None:
        self._bench.do(correcting.set_height, height)
        self._bench.canvas.setFocus()

    def _form_chosen(self, index: int) -> None:
        self._bench.do(correcting.set_form, FORMS[index])
        self._bench.canvas.setFocus()

    def _show_work(self) -> None:
        draft = self._bench.open.draft if self._bench.open else None
        roof = draft.result.roof if draft else FLAT_ROOF
        for widget in (self.roof, *self._parts):
            widget.setEnabled(draft is not None)
        self.roof.setCurrentIndex(FORMS.index(roof.kind) if roof.is_pitched else 0)
        self.ridge.setEnabled(roof.is_pitched)
        self.turn.setEnabled(roof.is_pitched and roof.kind == GABLED)
        self.automatic.setEnabled(draft is not None and draft.result is not draft.fit)
        self.remove.setEnabled(reviewing.removable(self._bench) is not None)
        self._show_heights()

    def _show_heights(self) -> None:
        building, unit = self._bench.on_show, self._bench.unit
        draft = building.draft if building else None
        self.plot.show_fit(draft.fit.curve if draft else _NO_CURVE, draft.result.height if draft else None, unit)
        self.ridge.show_height((draft and draft.result.ridge_height) or 0.0, unit)
