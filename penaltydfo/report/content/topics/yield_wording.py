"""What a report says of a yield: how high it is, what loses the rest, and what more would cost."""

import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.report.content import figures, limits
from penaltydfo.report.content.pictures.picture import Axis, Gallery, Picture, Trace
from penaltydfo.report.content.section import Line, Section, amount, number, objective_name, titled
from penaltydfo.support.text import array_of, listing

_WORTH_SHOWING = 0.005  # of the parts that may fail
_MOST_PICTURES = 6


def verdict(result: OptimizeResult) -> str:
    """It follows the search's own sentences."""
    if not (wanted := result.settings.get("min_yield")):
        return ""
    low, high = result.yield_interval
    digits = 1 + math.ceil(-math.log10(100 * (1 - wanted)) + 1 - 1e-9)
    shown = [
        f"{round_off(each * 10 ** (digits + 2)) / 10**digits:.{max(digits, 0)}f}%"
        for each, round_off in (
            (result.predicted_yield, round),
            (low, math.floor),
            (high, math.ceil),
        )
    ]
    short = (
        ", which is not confirmed"
        if low < wanted <= high
        else ", which it misses" * (high < wanted)
    )
    return (
        f"By a model of the runs its yield is {shown[0]}, within {shown[1]} to {shown[2]}. "
        f"min_yield is {100 * wanted:.10g}%{short}."
    )


def out_of_reach(result: OptimizeResult) -> str:
    return f"No design near here reaches min_yield. Parts fail on {listing(result.conflict)}."


def advice(result: OptimizeResult) -> list[str]:
    rows = sorted((e for e in result.spreads if e["if_halved"] >= 0), key=lambda e: e["if_halved"])
    tighten = f", or tighten the tolerance of {rows[0]['name']}" if rows else ""
    return [f"Lower min_yield, relax a limit{tighten}. A journal's runs still serve."]


def losses(result: OptimizeResult) -> Section:
    section = Section(
        "Which limits lose parts", ("limit", "most in", "loses"), numeric=(2,), most=10
    )
    for row in _governing(result):
        section.rows.append(Line([_wanted(row), row["case"], _share(row["share"])], row["share"]))
    section.notes += ["A part may break several."] * (len(section.rows) > 1)
    if result.yield_price > 0:
        loss = 1 - result.settings["min_yield"]
        points = 10 ** math.floor(math.log10(10 * loss) + 1e-9)
        name, price = objective_name(result), result.yield_price * min(points, 1.0)
        share = figures.share_of_objective(result, price)
        cost = amount(result, name, number(price, 2))
        what = "A point" if points >= 1 else f"Each {points:g} of a point"
        section.notes.append(f"{what} of yield costs about {cost} in {name}{share}.")
    return section.without_blank_columns()


def tolerances(result: OptimizeResult) -> Section:
    header = ("tolerance", "distribution", "lost if it were halved")
    section = Section("Which tolerances lose parts", header, numeric=(2,), most=12)
    for row in sorted(result.spreads, key=lambda each: np.nan_to_num(each["if_halved"], nan=1.0)):
        lost = _share(row["if_halved"]) if row["if_halved"] >= 0 else ""
        section.rows.append(Line([row["name"], row["distribution"], lost]))
    section.notes.append(
        f"Now {_share(1 - result.predicted_yield)} are lost." if result.spreads else ""
    )
    if any(row["distribution"] == "normal" for row in result.spreads):
        section.notes[-1] += " A normal tolerance is three standard deviations."
    return section


def gallery(result: OptimizeResult) -> Gallery:
    note = "By a model of the runs. Each part counts with its worst entry and case."
    return Gallery(
        "How the parts scatter",
        note,
        [_picture(result, e) for e in _governing(result)[:_MOST_PICTURES]],
    )


def _governing(result: OptimizeResult) -> list[dict[str, Any]]:
    least = _WORTH_SHOWING * (1 - result.settings.get("min_yield", 1.0))
    return [row for row in result.losses if row["share"] > least] or result.losses[:1]


def _wanted(row: dict[str, Any]) -> str:
    return f"{array_of(row['name'])} {limits.RELATIONS[row['kind']]} {number(row['limit'])}"


def _share(share: float) -> str:
    return f"{number(100 * share, 2)}%"


def _picture(result: OptimizeResult, row: dict[str, Any]) -> Picture:
    x, y = np.repeat(row["edges"], 2), np.pad(np.repeat(100 * row["shares"], 2), 1)
    wall, name = np.full(2, row["limit"]), array_of(row["name"])
    traces = [
        Trace("line", x, y, "parts"),
        Trace("line limit", wall, np.array([0, y.max()]), "limit"),
    ]
    title = f"{_wanted(row)} loses {_share(row['share'])}"
    across = Axis.around([x, wall], titled(result, name), may_be_log=False)
    return Picture(title, across, Axis.around([y], "% of the parts", may_be_log=False), traces)
