"""A picture as inline SVG, so that the page needs no library and no script."""

import math
from collections.abc import Iterator
from html import escape

import numpy as np

from penaltydfo.report.content.pictures.picture import Axis, Picture, Trace
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import printable

_LEFT, _RIGHT, _TOP = 62, 388, 12
_WIDTH, _BELOW = 420, 36
LOW, TALL = 128, 200  # where the plot's floor lies


def chart(picture: Picture, floor: int) -> str:
    def across(values: Array) -> Array:
        return _LEFT + (_RIGHT - _LEFT) * _shares(picture.across, values)

    def up(values: Array) -> Array:
        return floor - (floor - _TOP) * _shares(picture.up, values)

    parts = []
    for level, y in zip(levels := _ticks(picture.up), up(levels), strict=True):
        parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_RIGHT}"/>')
        parts.append(_label(f"{level:.7g}", _LEFT - 6, y + 4, "end"))
    for name, y in zip(picture.guides, up(np.array(list(picture.guides.values()))), strict=True):
        parts.append(f'<path class="guide" d="M{_LEFT} {y:.1f}H{_RIGHT}"/>')
        parts.append(_label(name, _RIGHT + 4, y + 4, "start"))
    for place, x in zip(places := _ticks(picture.across), across(places), strict=True):
        parts.append(_label(f"{place:.7g}", x, floor + 16))
    parts.append(_label(picture.across.title, (_LEFT + _RIGHT) / 2, floor + _BELOW - 3))
    for trace in picture.traces:
        if path := "".join(_path(trace.style, across(trace.x), up(trace.y))):
            parts.append(f'<path class="{trace.style}" d="{path}"/>')
    label = escape(printable(picture.title))
    attributes = f'viewBox="0 0 {_WIDTH} {floor + _BELOW}" role="img" aria-label="{label}"'
    return f"<svg {attributes}>{''.join(parts)}</svg>"


def swatch(trace: Trace) -> str:
    paths = {"dots": "M11 5h0", "rings": _ring(11, 5, 4)}
    path = paths.get(trace.style.split()[0], "M1 5h20")
    return f'<svg class="swatch" viewBox="0 0 22 10"><path class="{trace.style}" d="{path}"/></svg>'


def _ring(x: int, y: int, radius: int) -> str:
    half = f"a{radius} {radius} 0 0 0"
    return f"M{x - radius} {y}{half} {2 * radius} 0{half} {-2 * radius} 0"


def _label(text: str, x: float, y: float, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(printable(text))}</text>'


def _shares(axis: Axis, values: Array) -> Array:
    """Values beyond the axis lie on its ends."""
    values = np.append([axis.low, axis.high], np.clip(values, axis.low, axis.high))
    low, high, *rest = np.log10(values) if axis.is_logarithmic else values
    return np.asarray((np.array(rest) - low) / (high - low))


def _path(style: str, x: Array, y: Array) -> Iterator[str]:
    """Points that fall on one pixel are drawn once, which bounds the page's size."""
    kind, seen, is_broken = style.split()[0], set(), True
    for point in np.round(np.column_stack([x, y]), int(kind == "line")).tolist():
        if math.isnan(sum(point)):
            is_broken = True
            continue
        if (pixel := tuple(map(round, point))) in seen and not is_broken:
            continue
        seen.add(pixel)
        if kind == "dots":
            yield "M{} {}h0".format(*pixel)
        elif kind == "rings":
            yield _ring(pixel[0], pixel[1], 8)
        elif kind == "failed":
            yield f"M{pixel[0] - 3} {pixel[1] - 3}l6 6m0 -6l-6 6"
        elif is_broken:
            yield "M{:g} {:g}".format(*point)
        else:
            yield ("H{:g}V{:g}" if kind == "steps" else "L{:g} {:g}").format(*point)
        is_broken = False


def _ticks(axis: Axis) -> Array:
    if axis.is_logarithmic:
        bottom = math.ceil(math.log10(axis.low) - 1e-9)
        top = math.floor(math.log10(axis.high) + 1e-9)
        stride = max(1, math.ceil((top - bottom) / 5))
        return np.array([10.0**power for power in range(top, bottom - 1, -stride)])
    rough = (axis.high - axis.low) / 5
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough * (1 - 1e-9))
    step = max(step, axis.is_count)
    return np.arange(math.ceil(axis.low / step), math.floor(axis.high / step) + 1.0) * step + 0.0
