"""The comparison as one HTML page that needs no other file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from ..formats.rasters import Raster
from ..geometry.crs import crs_name, horizontal
from .statistics import Figures, Tally

TAIL = 0.01  # the share of differences that may lie off each end of the histogram
BARS = 80  # at most
NARROWEST_BAR = 0.001  # metres, and as a share of the values: ten of the tally's bins
SPARE_BARS = 3  # either side
GRID_LINES, TICKS = 6, 10  # at most, up and across
BAR_WIDTH = 0.9  # of the room that it has
WIDTH, HEIGHT, LEFT, TOP, RIGHT, BOTTOM = 720, 300, 56, 12, 24, 46  # the picture and its margins

_ROWS = (
    ("cover", "Cover", "{:.1%}", "The share of the reference's cells for which the DEM has a height."),
    ("within_1m", "Within 1 m", "{:.1%}", "The share that it has right to within 1 m. Holes count as misses."),
    ("bias", "Bias", "{:+.3f} m", "The median difference. Above zero, the DEM is too high."),
    ("median", "Median error", "{:.3f} m", "Half of the differences are smaller than this."),
    ("nmad", "NMAD", "{:.3f} m", "The spread about the bias: a standard deviation that ignores outliers."),
    ("rmse", "RMSE", "{:.3f} m", "The root mean square, which a few outliers can dominate."),
    ("mean_error", "Mean error", "{:+.3f} m", "The mean difference, with its sign."),
    ("mae", "Mean absolute error", "{:.3f} m", "The mean difference, without its sign."),
    ("le90", "LE90", "{:.3f} m", "Nine in ten of the differences are smaller than this."),
    ("minimum", "Minimum", "{:+.3f} m", "The lowest difference."),
    ("maximum", "Maximum", "{:+.3f} m", "The highest difference."),
    ("count", "Cells compared", "{:,}", "Those of the reference's grid where both have a height."),
)
_STYLE = """body{font:15px/1.45 sans-serif;color:#222;background:#fff;max-width:760px;margin:24px auto;padding:0 12px}
table{border-collapse:collapse;width:100%;margin:14px 0}td,th{padding:4px 10px;border-bottom:1px solid #ddd}
th{text-align:left;white-space:nowrap}.value{text-align:right;white-space:nowrap}.note{color:#666}
.warning{background:#fff3cd;padding:8px 12px}svg{max-width:100%;height:auto;font-size:12px}"""


def figure_rows(figures: Figures) -> Iterator[tuple[str, str, str]]:
    """Each figure's name, value and meaning, as text."""
    return ((name, form.format(getattr(figures, key)), meaning) for key, name, form, meaning in _ROWS)


def _round_step(least: float) -> float:
    """The smallest of 1, 2, 5, 10, 20 and so on, at any scale, that is at least `least`."""
    power = 10 ** np.floor(np.log10(least))
    return float(next(power * digit for digit in (1, 2, 5, 10) if power * digit >= least))


def _multiples(step: float, low: float, high: float) -> np.ndarray:
    return np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step + 0.0  # adding zero turns −0 into 0


def _bar_edges(tally: Tally) -> tuple[np.ndarray, float]:
    """The edges of bars that are centred on round values, and their width, in metres."""
    low, high = tally.quantile(TAIL), tally.quantile(1 - TAIL)
    step = _round_step(max((high - low) / BARS, NARROWEST_BAR, NARROWEST_BAR * abs(low)))
    centres = _multiples(step, low - SPARE_BARS * step, high + (SPARE_BARS + 1) * step)
    return centres - step / 2, step


def _histogram(tally: Tally) -> str:
    edges, step = _bar_edges(tally)
    percents = 100 * tally.histogram(edges) / tally.count
    right, bottom = WIDTH - RIGHT, HEIGHT - BOTTOM
    x_per_metre = (right - LEFT) / (edges[-1] - edges[0])
    y_per_percent = (bottom - TOP) / percents.max()
    parts = []
    for percent in _multiples(_round_step(percents.max() / GRID_LINES), 0, percents.max()):
        y = bottom - percent * y_per_percent
        parts.append(f'<path d="M{LEFT} {y:.1f}H{right}" stroke="#ddd"/>')
        parts.append(f'<text x="{LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{percent:g}%</text>')
    for edge, percent in zip(edges, percents):
        x = LEFT + (edge - edges[0]) * x_per_metre
        width, height = BAR_WIDTH * step * x_per_metre, percent * y_per_percent
        parts.append(
            f'<rect x="{x:.1f}" y="{bottom - height:.1f}" fill="#3b76af" width="{width:.1f}" height="{height:.1f}"/>'
        )
    for value in _multiples(_round_step((edges[-1] - edges[0]) / TICKS), edges[0], edges[-1]):
        x = LEFT + (value - edges[0]) * x_per_metre
        parts.append(f'<path d="M{x:.1f} {bottom + 5}V{bottom if value else TOP}" stroke="#222"/>')
        parts.append(f'<text x="{x:.1f}" y="{bottom + 19}" text-anchor="middle">{value:g}</text>')
    return (
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}" height="{HEIGHT}" role="img">'
        f"<title>Histogram of the differences</title>{''.join(parts)}"
        f'<text x="{(LEFT + right) / 2}" y="{HEIGHT - 6}" text-anchor="middle">DEM minus reference (m)</text></svg>'
        f'<p class="note">Each bar is {step:g} m wide. '
        f"{max(0, 100 - percents.sum()):.1f}% of the differences lie outside the picture.</p>"
    )


def _source_row(role: str, raster: Raster) -> str:
    crs = crs_name(horizontal(raster.grid.crs))
    facts = f"{raster.grid.cell_size:.3g} m cells; {crs}; {raster.datum or 'no height datum'}"
    return f'<tr><th>{role}</th><td>{escape(raster.name)}</td><td class="note">{escape(facts)}</td></tr>'


def page(dem: Raster, reference: Raster, tally: Tally, warnings: Sequence[str]) -> str:
    """The report's HTML."""
    title = escape(f"{dem.name} against {reference.name}")
    rows = (
        f'<tr><th>{name}</th><td class="value">{value}</td><td class="note">{meaning}</td></tr>'
        for name, value, meaning in figure_rows(tally.figures())
    )
    lines = [
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>{title}</title>',
        f"<style>{_STYLE}</style></head><body><h1>DEM comparison</h1>",
        f"<table>{_source_row('DEM', dem)}{_source_row('Reference', reference)}</table>",
        *(f'<p class="warning">{escape(warning)}</p>' for warning in warnings),
        _histogram(tally),
        "<table>",
        *rows,
        "</table></body></html>\n",
    ]
    return "\n".join(lines)
