"""What a report says of which variables matter."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.report.content.limits import margin_of
from penaltydfo.report.content.section import (
    Line,
    Section,
    amount,
    number,
    objective_name,
    takes_shares,
)
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import array_of, listing

_RISE, _NEAR_ZERO = 0.01, 0.05  # of a variable; and of its scale
_NEARLY_MET = 0.1  # of a limit
_MOST_LIMITS = 5
_HARDLY = 0.01  # of the largest effect on a quantity
_MARKS = {
    "-": "A dash is under a hundredth of the largest in its column.",
    "?": "A question mark means that the runs do not tell.",
}


def table(result: OptimizeResult) -> Section:
    """A fit has its errors in place of this, and a front has no one design."""
    sizes = {objective_name(result): abs(result.fun)} | _nearly_met(result)
    section = Section(
        "What 1% more of each variable does", ("variable", *sizes),
        numeric=range(1, len(sizes) + 1), most=12,
    )  # fmt: skip
    effects = dict(_row(result, each, sizes) for each in result.names if each in result.effects)
    largest = [
        max((abs(e) for e in column if e == e), default=0.0)
        for column in zip(*effects.values(), strict=True)
    ]
    is_held = result.constraints or any((result.x == result.lower) | (result.x == result.upper))
    if result.fit or result.front[1:] or not (any(largest) and is_held):
        return section
    idle = []
    for variable, own in effects.items():
        shares = [abs(each) / (most or 1.0) for each, most in zip(own, largest, strict=True)]
        cells = [_cell(result, *each) for each in zip(sizes.items(), own, shares, strict=True)]
        idle += [variable] * all(share < _HARDLY for share in shares)
        section.rows.append(Line([variable, *cells], sum(s for s in shares if s == s)))
    if idle:
        section.notes.append(
            f"{listing(idle)} hardly matter{'s' * (not idle[1:])} to any of these."
        )
    marks = {cell for row in section.rows for cell in row.cells[1:]}
    section.notes += [meaning for mark, meaning in _MARKS.items() if mark in marks]
    return section


def one_percent(x: Array, scale: Array) -> Array:
    """The change of each variable that `result.effects` are for."""
    return _RISE * np.where(np.abs(x) < _NEAR_ZERO * scale, scale, np.abs(x))


def _row(result: OptimizeResult, variable: str, names: Iterable[str]) -> tuple[str, list[float]]:
    """A variable in degrees or decibels rises by one of those."""
    effects = [result.effects[variable].get(name, math.nan) for name in names]
    if takes_shares(result, variable):
        return variable, effects
    rise = float(one_percent(result.x, result.scale)[result.names.index(variable)]) or math.nan
    return f"{variable} (+{amount(result, variable, '1')})", [each / rise for each in effects]


def _nearly_met(result: OptimizeResult) -> dict[str, float]:
    """With their sizes. An array is stood for by its entry with the least margin."""

    def margin(row: dict[str, float]) -> float:
        return -1.0 if row["active"] else margin_of(row) / (abs(row["limit"]) or math.ulp(0))

    nearest: dict[str, tuple[str, float]] = {}
    for row in sorted(result.constraints, key=margin):
        if margin(row) <= _NEARLY_MET:
            size = abs(row["value"]) * bool(row["limit"])
            nearest.setdefault(array_of(row["name"]), (row["name"], size))
    return dict(list(nearest.values())[:_MOST_LIMITS])


def _cell(result: OptimizeResult, quantity: tuple[str, float], effect: float, share: float) -> str:
    """As a share of the quantity, unless that is held at zero or has no true zero."""
    name, size = quantity
    if math.isnan(effect) or share < _HARDLY:
        return "?" if math.isnan(effect) else "-"
    if size > 10 * abs(effect) and takes_shares(result, name):
        return f"{100 * effect / size:+.2g}%"
    return amount(result, name, "+" * (effect > 0) + number(effect, 2))
