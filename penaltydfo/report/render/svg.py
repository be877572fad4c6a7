"""A panel of the history as inline SVG, so that the page needs no library and no script."""

import math
from html import escape

import numpy as np

from penaltydfo.report.content.series import Panel
from penaltydfo.support.arrays import Array, Mask
from penaltydfo.support.text import printable

_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 388, 12, 128
_WIDTH, _HEIGHT = 420, 164


def chart(panel: Panel, evaluations: int) -> str:
    def across(values: Array) -> Array:
        return _LEFT + (_RIGHT - _LEFT) * values / max(evaluations, 1)

    def up(values: Array) -> Array:
        low, high, *rest = (np.log10 if panel.logarithmic else np.array)([*panel.view, *values])
        return _BOTTOM - (_BOTTOM - _TOP) * (np.array(rest) - low) / (high - low)

    parts = []
    levels = _decades(*panel.view) if panel.logarithmic else _ticks(*panel.view)
    for level, y in zip(levels, up(levels), strict=True):
        label = f"{level:g}" if panel.logarithmic else f"{level:.7g}"
        parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{label}</text>')
    for name, y in zip(panel.guides, up(np.array(list(panel.guides.values()))), strict=True):
        parts.append(f'<path class="guide" d="M{_LEFT} {y:.1f}H{_RIGHT}"/>')
        parts.append(f'<text x="{_RIGHT + 4}" y="{y + 4:.1f}">{name}</text>')
    counts = np.unique(np.round(_ticks(0, max(evaluations, 1))))
    for count, x in zip(counts, across(counts), strict=True):
        parts.append(
            f'<text x="{x:.1f}" y="{_BOTTOM + 16}" text-anchor="middle">{count:.0f}</text>'
        )
    middle = (_LEFT + _RIGHT) / 2
    parts.append(f'<text x="{middle}" y="{_HEIGHT - 3}" text-anchor="middle">evaluations</text>')

    def pixels(values: Array, chosen: Mask) -> list[tuple[int, ...]]:
        """Points that fall on one pixel are drawn once, which bounds the page's size."""
        places = np.column_stack([across(panel.evaluations[chosen]), up(values[chosen])])
        return list(dict.fromkeys(map(tuple, np.round(places).astype(int).tolist())))

    for style, points in (
        ("dots infeasible", pixels(panel.values, panel.infeasible)),
        ("dots" if panel.dots else "line", pixels(panel.values, ~panel.infeasible)),
        ("line best", pixels(panel.best, np.isfinite(panel.best))),
    ):
        if points and style.startswith("dots"):
            path = "".join(f"M{x} {y}h0" for x, y in points)
            parts.append(f'<path class="{style}" d="{path}"/>')
        elif points:
            path = "M{} {}".format(*points[0]) + "".join(f"H{x}V{y}" for x, y in points)
            parts.append(f'<path class="{style}" d="{path}"/>')
    crosses = "".join(
        f"M{x - 3:.0f} {_TOP - 3}l6 6m0 -6l-6 6"
        for x in np.unique(np.round(across(panel.failures)))
    )
    if crosses:
        parts.append(f'<path class="failed" d="{crosses}"/>')
    label = escape(printable(panel.title))
    attributes = f'viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}"'
    return f"<svg {attributes}>{''.join(parts)}</svg>"


def _ticks(low: float, high: float) -> Array:
    rough = (high - low) / 5
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough * (1 - 1e-9))
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=float) * step


def _decades(low: float, high: float) -> Array:
    bottom, top = round(math.log10(low)), round(math.log10(high))
    stride = max(1, math.ceil((top - bottom) / 5))
    return np.array([10.0**power for power in range(top, bottom - 1, -stride)])
