"""A result's numbers with the digits that mean something, and how they compare with the start."""

import math
from itertools import compress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.report.content.section import amount, number, objective_name, takes_shares, words_of
from penaltydfo.support.text import array_of

_NEGLIGIBLE = 1e-9  # of the objective: what a multiplier is worth if it is only rounding


def basis(result: OptimizeResult) -> str:
    """The reason; with discrete variables, that of the continuous ones."""
    return str(result.settings.get("held", result.reason))


def to_within(value: float, resolution: float, least: int = 2, most: int = 12) -> str:
    """Down to the digit of that resolution, with no exponent for a merely large number."""
    if not (value and resolution > 0 and math.isfinite(value + resolution)):
        return number(value, most)
    leading = math.floor(math.log10(abs(value)))
    digits = min(max(leading - math.floor(math.log10(resolution)) + 1, least), most)
    return number(value, digits)


def objective(result: OptimizeResult) -> str:
    if result.gap > 0:
        return to_within(result.fun, result.gap / 10, 4, 10)
    return number(result.fun, words_of(result).digits)


def variable(result: OptimizeResult, index: int, value: float) -> str:
    """A study's, to a ten-thousandth of its scale beside a gap; a catalogue's value in full."""
    if words_of(result).shows_internals or math.isnan(scale := result.scale[index]):
        return number(value, 9)
    return to_within(value, scale * (1e-4 if result.gap > 0 else 1e-6), 4, 15)


def with_error(value: float, error: float) -> str:
    """Both end at the same digit, and the error is rounded up."""
    if not abs(value) / 300 < error < math.inf:
        return to_within(value, abs(value) / 100, 3, 3)
    last = math.floor(math.log10(error / 3))
    value, error = round(value, -last) + 0.0, math.ceil(error / 10.0**last) * 10.0**last
    form = f".{max(-last, 0)}f" if -7 < last < 7 else ".3g"
    return f"{value:{form}} +/- {error:{form}}"


def significant(result: OptimizeResult, multiplier: float, size: float) -> float:
    """Zero if a change of its limit by this size would be worth next to nothing."""
    start = at_the_start(result)
    usual = max(abs(result.fun), abs(start["objective"] - result.fun) if start else 0.0)
    usual = result.maxcv if result.status == 3 else usual or 1.0
    return 0.0 if abs(multiplier) * size <= _NEGLIGIBLE * usual else multiplier


def at_the_start(result: OptimizeResult) -> dict[str, Any] | None:
    """Its row of the history, if it was run and is not itself the result. With cases it is the
    first one's, and its objective is that over all of them.
    """
    if not 0 < result.start_evaluation <= len(result.history):
        return None
    row: dict[str, Any] = result.history[result.start_evaluation - 1]
    if len(row["x"]) != len(result.x) or (row["x"] == result.x).all():
        return None
    if not result.cases:
        return row
    rows = {each["case"]: each for each in result.history if (each["x"] == row["x"]).all()}
    objectives = [rows.get(each["name"], {}).get("objective", np.nan) for each in result.cases]
    worst = np.min if "maximize" in result.settings else np.max
    over: Any = {"mean": np.mean, "sum": np.sum}.get(result.settings.get("over_cases"), worst)
    return row | {"objective": float(over(objectives))}


def start_in_each_case(result: OptimizeResult) -> list[tuple[set[str] | None, dict[str, float]]]:
    """The quantities that are limited there, or None for all; and the start's values."""
    if not (first := at_the_start(result)):
        return []
    limited = {e["name"]: {array_of(row["name"]) for row in e["nearest"]} for e in result.cases}
    rows = {e["case"]: e for e in reversed(result.history) if np.array_equal(e["x"], first["x"])}
    own = rows.values() if result.cases else [first]
    return [(limited.get(row["case"]) or None, quantities(result, row)) for row in own]


def first_name(result: OptimizeResult, variable: str) -> str:
    """That it had at the start, if that was run."""
    start, names = at_the_start(result), dict(enumerate(result.choices[variable]))
    return str(names.get(start["x"][result.names.index(variable)], "")) if start else ""


def quantities(result: OptimizeResult, row: dict[str, Any] | None) -> dict[str, float]:
    """Of a row of the history, by name."""
    if row is None:
        return {}
    pairs = [
        *zip(result.names, row["x"], strict=False),
        *zip(result.output_names, row["outputs"], strict=False),
    ]
    return dict(pairs)


def constant_outputs(result: OptimizeResult) -> set[str]:
    """Those that were the same in every run, if there were several."""
    rows = [row["outputs"] for row in result.history if not row["failed"]]
    if len(rows) < 2 or any(len(row) != len(result.output_names) for row in rows):
        return set()
    return set(compress(result.output_names, (np.array(rows) == rows[0]).all(axis=0)))


def change(result: OptimizeResult, name: str, before: float, now: float) -> str:
    """A share says nothing across zero."""
    if before == now or not (before * now > 0 and takes_shares(result, name)):
        return ""
    share = 100 * (now - before) / abs(before)
    return f"{share:+.0f}%" if abs(share) >= 10 else f"{share:+.2g}%" if abs(share) >= 0.01 else ""


def share_of_objective(result: OptimizeResult, gain: float) -> str:
    """To follow a small gain in the objective's own units."""
    is_telling = 0 < 10 * gain < abs(result.fun) and takes_shares(result, objective_name(result))
    return f" ({number(100 * gain / abs(result.fun), 2)}%)" if is_telling else ""


def against_the_start(result: OptimizeResult) -> str:
    """The end of a sentence that gives the objective."""
    if not (start := at_the_start(result)) or not math.isfinite(before := start["objective"]):
        return ""
    was = amount(result, objective_name(result), number(before, words_of(result).start_digits))
    share = change(result, objective_name(result), before, result.fun).lstrip("+-")
    share = "over 99%" if share == "100%" and abs(result.fun) < abs(before) else share
    if not share:
        return f", from {was} at the start"
    return f", {share} {'below' if result.fun < before else 'above'} the start's {was}"
