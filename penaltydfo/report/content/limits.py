"""What a report says of the constraints: where each stands, and what it costs."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.report.content import figures
from penaltydfo.report.content.section import (
    Line,
    Section,
    amount,
    number,
    objective_name,
    takes_shares,
    unit_of,
    words_of,
)
from penaltydfo.support.text import array_of

RELATIONS = {"eq": "=", "le": "<=", "ge": ">="}
_NEAREST_INACTIVE = 10  # rows that follow the active ones
_STEP = 0.01
_BROKEN = "* "
_REACHED = 1e-8  # of a quantity's size: an active limit of zero is shown as met

Constraint = dict[str, Any]


class Price(NamedTuple):
    label: str
    quantity: str
    limit: float
    multiplier: float
    error: float
    way: str  # in which the limit gives


def multiplier_title(result: OptimizeResult) -> str:
    return "weight" if result.reason == "infeasible_stationary" else "multiplier"


def table(result: OptimizeResult) -> Section:
    """Violated and active ones first. The two sides of a range share a row."""
    sides: dict[tuple[str, str], list[Constraint]] = {}
    for row in result.constraints:
        sides.setdefault((row["source"], row["name"]), []).append(row)
    starts = figures.start_in_each_case(result)
    rows = [_row(result, each, _worst_start(each, starts)) for each in sides.values()]
    rows.sort(key=lambda row: -row.urgency)
    # The nearest entry of each quantity comes before the others of a long array.
    nearest = {array_of(row.cells[0]): index for index, row in reversed(list(enumerate(rows)))}
    for index in nearest.values():
        rows[index] = rows[index]._replace(urgency=rows[index].urgency + (not rows[index].tone))
    violated, active = (sum(row.tone == tone for row in rows) for tone in ("bad", "active"))
    counts = f"{active} active, {len(rows) - active - violated} inactive"
    noun = words_of(result).limit
    section = Section(
        f"{noun.capitalize()}s: {f'{violated} violated, ' if violated else ''}{counts}",
        (noun, "value", "unit", "start", "must be", "margin", "state", "worst in",
         multiplier_title(result)),
        rows, numeric=(1, 3, 5, 8), gauge="margin left", spare=("start", "margin"),
    )  # fmt: skip
    section.most = min(section.most, violated + active + _NEAREST_INACTIVE)
    section.notes = multiplier_notes(result) * any(row.cells[-1] for row in rows)
    if any(row.cells[3].startswith(_BROKEN) for row in rows):
        section.keys["start"] = f"{_BROKEN}The start broke this {noun}."
    return section.without_blank_columns()


def _worst_start(
    sides: list[Constraint], starts: list[tuple[set[str] | None, dict[str, float]]]
) -> dict[str, float]:
    """Among the cases in which this limit counts."""
    name = sides[0]["name"]
    own = (
        each
        for limited, each in starts
        if name in each and (limited is None or array_of(name) in limited)
    )
    return min(own, key=lambda e: min(margin_of(s | {"value": e[name]}) for s in sides), default={})


def multiplier_notes(result: OptimizeResult) -> list[str]:
    if result.reason == "infeasible_stationary":
        return ["A weight is how fast the least violation falls as that limit eases."]
    return ["Without a certificate the multipliers are only estimates."] * (
        figures.basis(result) != "kkt"
    )


def bound_multiplier(result: OptimizeResult, side: str, index: int) -> float:
    size = np.fmax(result.scale[index], abs(result.x[index])) or 1.0
    return figures.significant(result, result.multipliers[side][index], size)


def _multiplier(result: OptimizeResult, row: Constraint, first: dict[str, float]) -> float:
    size = max(abs(row["limit"]), abs(row["value"]), abs(first.get(row["name"], 0.0)))
    return figures.significant(result, row["multiplier"], size if row["limit"] else max(size, 1.0))


def _row(result: OptimizeResult, sides: list[Constraint], first: dict[str, float]) -> Line:
    row = min(sides, key=margin_of)
    name, value, limit, margin = row["name"], row["value"], row["limit"], margin_of(row)
    wanted = f"{RELATIONS.get(row['kind'], '?')} {number(limit)}"
    if len(sides) > 1:
        wanted = " to ".join(map(number, sorted(side["limit"] for side in sides)))
    # A limit of zero gives no size, so the first evaluation's does.
    size = abs(limit) or max(abs(first.get(name, 0.0)), abs(value)) or 1.0
    is_active = any(side["active"] for side in sides)
    state, tone = (
        ("VIOLATED", "bad")
        if row["violated"]
        else ("active", "active")
        if is_active
        else ("inactive", "")
    )
    multiplier = sum(_multiplier(result, side, first) for side in sides)
    is_shown = words_of(result).shows_internals and not math.isnan(multiplier)
    has_multiplier = is_shown and (is_active or multiplier)
    value = 0.0 if is_active and not limit and abs(value) < _REACHED * size else value
    before = [margin_of(side | {"value": first[name]}) for side in sides if name in first]
    start = (
        _BROKEN * bool(min(before) < -_REACHED * size) + number(first[name], 4) if before else ""
    )
    shown = number(multiplier) if has_multiplier else ""
    cells = [
        name, number(value), unit_of(name, result.units), start, wanted,
        margin_text(result, row) * (tone != "active"), state, row["case"], shown,
    ]  # fmt: skip
    urgency = {"bad": 3.0, "active": 2.0}.get(tone, 1 / (1 + abs(margin) / size))
    return Line(cells, urgency, tone, margin / size)


def margin_of(row: Constraint) -> float:
    above = float(row["value"] - row["limit"])
    return {"le": -above, "ge": above}.get(row["kind"], -abs(above))


def margin_text(result: OptimizeResult, row: Constraint) -> str:
    if has_share(result, row):
        return f"{number(100 * margin_of(row) / abs(row['limit']), 3)}%"
    return amount(result, row["name"], number(margin_of(row), 3))


def has_share(result: OptimizeResult, row: Constraint) -> bool:
    return bool(row["limit"]) and takes_shares(result, row["name"])


def easing(result: OptimizeResult) -> Section:
    rows = [
        Line([name, "not enough alone" if math.isinf(by) else amount(result, name, number(by, 2))])
        for name, by in result.easing.items()
    ]
    return Section(
        "How far each would have to give, if it alone did", ("limit", "by about"), rows,
        ["These are estimates from this design. The further a limit moves, the more it may take."],
    )  # fmt: skip


def worth(result: OptimizeResult) -> Section:
    """A limit that has no percentage moves by 0.01 of its unit."""
    objective = objective_name(result)
    header = ("limit", "if it is", f"{objective} improves by about")
    section = Section("What each limit costs", header, most=10)
    is_priced = result.success or (result.reason == "stalled" and result.gap >= 0)
    for label, name, limit, multiplier, error, way in prices(result) if is_priced else ():
        size = abs(limit) * takes_shares(result, name)
        move = _STEP * (size or 1.0)
        gain = abs(multiplier) * move
        text = amount(result, objective, figures.with_error(gain, error * move))
        text += figures.share_of_objective(result, gain)
        by = "1%" if size else amount(result, name, number(_STEP))
        section.rows.append(Line([label, f"{way} by {by}", text], gain))
    section.rows.sort(key=lambda row: -row.urgency)
    return section


def prices(result: OptimizeResult) -> Iterator[Price]:
    """Of each limit and bound that holds the design."""
    first = figures.quantities(result, figures.at_the_start(result))
    for row in result.constraints:
        multiplier, name = _multiplier(result, row, first), row["name"]
        if (row["active"] or multiplier) and not math.isnan(multiplier):
            way = "lowered" if row["kind"] == "ge" or multiplier < 0 else "raised"
            yield Price(name, name, row["limit"], multiplier, row["multiplier_error"], way)
    for side, way in (("lower", "lowered"), ("upper", "raised")):
        for i, name in enumerate(result.names):
            if multiplier := bound_multiplier(result, side, i):
                label, error = f"{side} bound of {name}", result.bound_errors[i]
                yield Price(label, name, result[side][i], multiplier, error, way)
