"""What a report says of the constraints: where each stands, and what it costs."""

import math
from collections.abc import Iterator
from typing import Any

from scipy.optimize import OptimizeResult

from penaltydfo.report.section import Line, Section, amount, number, objective_name, unit_of
from penaltydfo.support.text import array_of, at_most

RELATIONS = {"eq": "=", "le": "<=", "ge": ">="}
_NEAREST_INACTIVE = 10  # rows that follow the active ones
_STEP = 0.01

Constraint = dict[str, Any]


def multiplier_title(result: OptimizeResult) -> str:
    return "weight" if result.reason == "infeasible_stationary" else "multiplier"


def table(result: OptimizeResult) -> Section:
    """Violated and active ones first. The two sides of a range share a row."""
    sides: dict[tuple[str, str], list[Constraint]] = {}
    for row in result.constraints:
        sides.setdefault((row["source"], row["name"]), []).append(row)
    history = [row["outputs"] for row in result.history if not row["failed"]]
    first = dict(zip(result.output_names, history[0] if history else (), strict=False))
    rows = [_row(result, each, first) for each in sides.values()]
    rows.sort(key=lambda row: -row.urgency)
    # The nearest entry of each quantity comes before the others of a long array.
    nearest = {array_of(row.cells[0]): index for index, row in reversed(list(enumerate(rows)))}
    for index in nearest.values():
        rows[index] = rows[index]._replace(urgency=rows[index].urgency + (not rows[index].tone))
    violated, active = (sum(row.tone == tone for row in rows) for tone in ("bad", "active"))
    counts = f"{active} active, {len(rows) - active - violated} inactive"
    section = Section(
        f"Constraints: {f'{violated} violated, ' if violated else ''}{counts}",
        ("constraint", "value", "unit", "must be", "margin", "state", multiplier_title(result)),
        rows, numeric=(1, 4, 6), gauge="margin left",
    )  # fmt: skip
    section.most = min(section.most, violated + active + _NEAREST_INACTIVE)
    if result.reason == "infeasible_stationary":
        section.notes.append("A weight is how fast the least violation falls as that limit eases.")
    elif result.reason != "kkt" and any(row.cells[-1] for row in rows):
        section.notes.append("Without a certificate the multipliers are only estimates.")
    return section.without_blank_columns()


def _row(result: OptimizeResult, sides: list[Constraint], first: dict[str, float]) -> Line:
    row = min(sides, key=_margin)
    name, value, limit, margin = row["name"], row["value"], row["limit"], _margin(row)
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
    left = f"{number(100 * margin / size, 3)}%" if limit else number(margin, 3)
    multiplier = sum(side["multiplier"] for side in sides)
    cells = [
        name, number(value), unit_of(name, result.units), wanted, left * (tone != "active"), state,
        "" if math.isnan(multiplier) else number(multiplier),
    ]  # fmt: skip
    urgency = {"bad": 3.0, "active": 2.0}.get(tone, 1 / (1 + abs(margin) / size))
    return Line(cells, urgency, tone, margin / size)


def _margin(row: Constraint) -> float:
    above = float(row["value"] - row["limit"])
    return {"le": -above, "ge": above}.get(row["kind"], -abs(above))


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
    """A limit of zero has no percentage, so it moves by 0.01 of its unit."""
    objective = objective_name(result)
    header = ("limit", "if it is", f"{objective} improves by about")
    section = Section("What each limit costs", header, most=10)
    for label, name, limit, rate, error in _prices(result) if result.success else ():
        move = _STEP * (abs(limit) or 1.0)
        gain, doubt = abs(rate) * move, error * move
        text = number(gain, 2 if doubt > gain / 100 else 3)
        text += f" +/- {at_most(doubt)}" if doubt > gain / 1000 else ""
        text = amount(result, objective, text)
        if 0 < 10 * gain < abs(result.fun):
            text += f" ({number(100 * gain / abs(result.fun), 2)}%)"
        way = "raised" if math.copysign(1, rate) > 0 else "lowered"
        by = "1%" if limit else amount(result, name, number(_STEP))
        section.rows.append(Line([label, f"{way} by {by}", text], gain))
    section.rows.sort(key=lambda row: -row.urgency)
    return section


def _prices(result: OptimizeResult) -> Iterator[tuple[str, str, float, float, float]]:
    """Of each limit that holds the design: a label, the quantity, the limit, the gain as that
    rises, and its error.
    """
    for row in result.constraints:
        if row["active"] or row["multiplier"]:
            rate = row["multiplier"] * (-1.0 if row["kind"] == "ge" else 1.0)
            yield row["name"], row["name"], row["limit"], rate, row["multiplier_error"]
    for side, sign in (("lower", -1), ("upper", 1)):
        for i, name in enumerate(result.names):
            if rate := sign * result.multipliers[side][i]:
                yield f"{side} bound of {name}", name, result[side][i], rate, result.bound_errors[i]
