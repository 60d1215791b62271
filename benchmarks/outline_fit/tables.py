"""Writing the fitted scores: as tables in the source, and each town's left-out fit for the benchmarks."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from ...algorithms.outlines.scores import FittedScore, OutlineScores
from ..harness import ROOT

SOURCE = ROOT / "algorithms" / "outlines" / "weights.py"
LEFT_OUT = Path(__file__).with_name("left_out.json")
DIGITS = 3
HEADER = '''"""The fitted weights. `python -m terraroof.benchmarks.outline_fit` writes this file.

Each table has a row for each cue, and a column for each hinge. docs/outlines.md says what they were fitted on.
"""

from .scores import FittedScore, OutlineScores

'''


def _rounded(table: Mapping[str, Sequence[float]]) -> dict[str, tuple[float, ...]]:
    return {name: tuple(round(value, DIGITS) + 0.0 for value in row) for name, row in table.items()}


def _lines(scores: Mapping[str, Mapping[str, Mapping[str, Sequence[float]]]]) -> Iterator[str]:
    yield "FITTED = OutlineScores("
    for name, score in scores.items():
        yield f"    {name}=FittedScore("
        for part, table in score.items():
            yield f"        {part}={{"
            yield from (f'            "{cue}": {row},' for cue, row in table.items())
            yield "        },"
        yield "    ),"
    yield ")"


def save(folds: Mapping[str, OutlineScores]) -> None:
    """`folds` has the scores by the town that they left out, and those fitted on every town under "all"."""
    tables = {
        fold: {name: {part: _rounded(table) for part, table in score.items()} for name, score in asdict(scores).items()}
        for fold, scores in folds.items()
    }
    SOURCE.write_text(HEADER + "\n".join(_lines(tables.pop("all"))) + "\n", encoding="utf-8")
    lines = (f'"{fold}": {json.dumps(table, separators=(",", ":"))}' for fold, table in tables.items())
    LEFT_OUT.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def left_out(town: str) -> OutlineScores:
    """The scores that were fitted without this town."""
    tables = json.loads(LEFT_OUT.read_text(encoding="utf-8"))[town]
    return OutlineScores(**{name: FittedScore(**score) for name, score in tables.items()})
