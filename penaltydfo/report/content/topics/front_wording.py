"""What a report says of a trade-off."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.problem.outputs import entries_or_text
from penaltydfo.report.content import advice, figures
from penaltydfo.report.content.pictures.picture import Axis, Gallery, Picture, Trace
from penaltydfo.report.content.section import Line, Section, number, objective_name, titled, unit_of
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import at_most, plural

_WIDTH = 80  # characters
_MOST_PICTURES = 12  # of variables


def names(result: OptimizeResult) -> tuple[str, str]:
    return objective_name(result), str(result.settings.get("against"))


def headline(result: OptimizeResult) -> str:
    first, second = names(result)
    if len(result.front) == 1:
        return f"Solved: one design is best in both {first} and {second}"
    return f"Solved: this is the trade-off between {first} and {second}"


def verdict(result: OptimizeResult, error: float) -> tuple[str, list[str]]:
    """The message and the advice. The error is a share of each objective's range."""
    first, second = names(result)
    count, breaks = len(result.front), sum(row["break"] for row in result.front)
    pick = f"To pick a design, keep {first} as the objective, put a limit on {second}, and solve "
    pick += "again with the same journal."
    meets = "Each meets every limit. " * bool(result.constraints)
    if math.isnan(error):
        cause = "How near they are to the best curve could not be measured."
        cause = cause if result.reason == "stalled" else result.message
        return f"The curve so far has {plural(count, 'design')}. {meets}{cause}", result.advice
    within = f"{at_most(100 * error)}%"
    if count == 1:
        message = f"There is nothing to trade: no design near this one is better by over {within} "
        return message + f"of a fifth of {first} or of {second}.", result.advice * (
            not result.success
        )
    message = (
        f"The curve has {count} designs. {meets}The line through them is within {within} of the "
        "best that designs near them can do, as a share of each objective's range."
    )
    message += f" It has {plural(breaks, 'break')}, with no design between." * bool(breaks)
    if result.success:
        return message, [pick]
    return f"{message} It could not be narrowed to gap_tol.", [
        advice.offer(result)
    ] if "offer" in result.settings else []


def table(result: OptimizeResult) -> Section:
    """With as many of the variables that move as fit a terminal."""
    first, second = names(result)
    units = (unit_of(second, result.units) or second, unit_of(first, result.units) or first)
    columns = [
        *(
            [titled(result, n), *(number(r["outputs"][n], 4) for r in result.front)]
            for n in names(result)
        ),
        ["{} per {}".format(*units), *map(_slope, result.front)],
        ["then", *("a break" * row["break"] for row in result.front)],
    ]
    columns = [each for each in columns if any(each[1:])]
    designs, last = (
        [entries_or_text(row["design"]) for row in result.front],
        columns[-1][0] == "then",
    )
    notes = [f"The third column is how fast {second} changes with {first}."] * (
        len(columns) > 2 + last
    )
    for name in _moving(designs):
        column = [name, *(_shown(each[name]) for each in designs)]
        if sum(2 + max(map(len, each)) for each in (*columns, column)) > _WIDTH:
            notes.append("inspect --front writes every variable and output.")
            break
        columns.insert(len(columns) - last, column)
    header, *rows = map(list, zip(*columns, strict=True))
    title = f"The trade-off: {plural(len(rows), 'design')}"
    return Section(title, header, list(map(Line, rows)), notes, range(len(header) - last))


def gallery(result: OptimizeResult) -> Gallery:
    note = "Each grey or orange dot is one run. A gap in a line is a break or a change of name."
    if len(result.front) < 2:
        return Gallery("", "", [])
    first, second = names(result)
    along, up = (np.array([row["outputs"][n] for row in result.front]) for n in (first, second))
    across = Axis.around([_wider(along)], titled(result, first), may_be_log=False)
    height = Axis.around([_wider(up)], may_be_log=False)
    breaks = [row["break"] for row in result.front[:-1]]
    chosen = [[row["design"][name] for name in result.choices] for row in result.front]
    renamed = [one != other for one, other in pairwise(chosen)]
    traces = [*_runs(result, across, height), *_line(along, up, breaks, "the front")]
    pictures = [Picture(titled(result, second), across, height, traces)]
    designs = [entries_or_text(row["design"]) for row in result.front]
    for name in [each for each in _moving(designs) if each not in result.choices][:_MOST_PICTURES]:
        values = np.array([each[name] for each in designs])
        traces = _line(along, values, [a or b for a, b in zip(breaks, renamed, strict=True)])
        pictures.append(Picture(titled(result, name), across, Axis.around([values]), traces))
    return Gallery("The curve, and the variables along it", note, pictures)


def _line(x: Array, y: Array, is_broken: list[bool], label: str = "") -> list[Trace]:
    breaks = np.flatnonzero(is_broken) + 1
    line = Trace("line", np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan), label)
    return [line, Trace("dots large", x, y)]


def _runs(result: OptimizeResult, across: Axis, up: Axis) -> list[Trace]:
    """Those that lie within the plot."""
    rows = [(figures.quantities(result, row), row["violation"]) for row in result.history]
    table = [[*(each.get(n, np.nan) for n in names(result)), missed] for each, missed in rows]
    x, y, violation = np.reshape(table, (-1, 3)).T
    is_shown = (across.low <= x) & (x <= across.high) & (up.low <= y) & (y <= up.high)
    is_met = violation <= result.feasibility_tol
    kinds = ("other", is_met, "other runs"), ("infeasible", ~is_met, "runs that miss a limit")
    return [Trace(f"dots {s}", x[own & is_shown], y[own & is_shown], key) for s, own, key in kinds]


def _wider(values: Array) -> Array:
    return np.array([values.min(), values.max()]) + np.ptp(values) * np.array([-0.05, 0.1])


def _moving(designs: list[dict[str, Any]]) -> list[str]:
    """Names first: they say the most."""
    found = [name for name in designs[0] if len({_shown(each[name]) for each in designs}) > 1]
    return sorted(found, key=lambda name: not isinstance(designs[0][name], str))


def _shown(value: float | str) -> str:
    return value if isinstance(value, str) else number(value, 4)


def _slope(row: dict[str, Any]) -> str:
    return "" if math.isnan(row["slope"]) else number(row["slope"], 3)
