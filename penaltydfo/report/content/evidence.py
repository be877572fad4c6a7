"""What the verdict rests on: the optimality conditions, the multipliers, and σ."""

import math
from collections.abc import Iterator
from typing import Any

from scipy.optimize import OptimizeResult

from penaltydfo.report.content import figures, limits
from penaltydfo.report.content.section import (
    Line,
    Section,
    amount,
    number,
    objective_name,
    words_of,
)
from penaltydfo.support.text import at_most


def sections(result: OptimizeResult) -> Iterator[Section]:
    yield _checks(result)
    if not words_of(result).shows_internals and (multipliers := _multipliers(result)).rows:
        yield multipliers
    if result.sigma_history and result.constraints:
        yield Section("Penalty parameter", notes=[_sigma(result.sigma_history)])


def _checks(result: OptimizeResult) -> Section:
    """Only what was asked for, and measured, can fail."""

    def add(label: str, text: str, value: float, limit: float, is_asked: bool = True) -> None:
        verdict = "" if math.isnan(value + limit) else "ok" if value <= limit else "FAILS"
        verdict = verdict if is_asked or verdict == "ok" else ""
        cells = [label, text, number(limit, 2) if verdict else "", verdict]
        section.rows.append(Line(cells, tone="bad" * (verdict == "FAILS")))

    section = Section("Optimality checks", ("check", "value", "limit", ""), numeric=(1, 2))
    basis, bar = figures.basis(result), result.stationarity_error
    takes_gap = bool(result.settings.get("auto") or result.settings.get("gap_tol"))
    is_rough_conflict = result.status == 3 and math.isnan(bar)
    is_first_order = basis != "near_optimal" and not (
        is_rough_conflict or math.isnan(result.stationarity)
    )
    wants_certificate = not (takes_gap or math.isnan(bar))
    if not math.isnan(result.gap):
        text = amount(result, objective_name(result), at_most(result.gap))
        add("gap", text, result.gap, result.gap_limit if takes_gap else math.nan)
    if is_first_order:
        text = number(result.stationarity, 2)
        text += " (estimate)" if math.isnan(bar) else f" +/- {number(bar, 2)}"
        label = "stationarity" + " of the violation" * (basis == "infeasible_stationary")
        add(label, text, result.stationarity + bar, result.stationarity_limit, wants_certificate)
    if not result.terms:
        add("violation", number(result.maxcv, 2), result.maxcv, result.feasibility_tol)
    if is_first_order:
        product = result.complementarity
        add(
            "complementarity",
            number(product, 2),
            product,
            result.complementarity_limit,
            wants_certificate,
        )
    if basis == "stalled" and {row.cells[3] for row in section.rows} == {"ok"}:
        section.notes.append(
            "The limits hold only through small units or noise; that is not enough."
        )
    if result.noise > 0:
        section.notes.append(f"The outputs carry noise of up to about {number(result.noise, 2)}.")
    reason = result.reason + f"; with the choice held, {basis}" * (basis != result.reason)
    verdict = f"Verdict: {'Solved' if result.success else 'Not solved'} ({reason})."
    if is_first_order:
        verdict += " These are the Karush-Kuhn-Tucker (KKT) conditions, which hold at an optimum."
    section.notes.append(verdict)
    return section


def _multipliers(result: OptimizeResult) -> Section:
    title = limits.multiplier_title(result)
    rows = [
        Line(
            [price.label, figures.with_error(price.multiplier, price.error)], abs(price.multiplier)
        )
        for price in limits.prices(result)
    ]
    return Section(
        f"{title.capitalize()}s", ("limit", title), rows, limits.multiplier_notes(result), (1,)
    )


def _sigma(changes: list[dict[str, Any]]) -> str:
    values = [number(change["sigma"], 3) for change in changes]
    if len(values) == 1:
        return f"sigma stayed at {values[0]}"
    if len(values) <= 6:
        return "sigma: " + " -> ".join(values)
    peak = number(max(change["sigma"] for change in changes), 3)
    path = " -> ".join([*values[:2], "...", *values[-2:]])
    return f"sigma: {path} ({len(values) - 1} changes, at most {peak})"
