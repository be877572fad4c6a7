"""What a report says, in order, whatever it is shown on. Our own words are plain ASCII."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.problem.layout import Layout
from penaltydfo.problem.outputs import entries
from penaltydfo.problem.problem import Problem
from penaltydfo.report import limits, wording
from penaltydfo.report.section import (
    Line,
    Section,
    amount,
    duration,
    is_study,
    number,
    objective_name,
    summary,
    unit_of,
)
from penaltydfo.support.text import array_of, at_most, listing, plural

_LISTED = 100  # entries of an array; a longer one is summed up
_HEADLINES = {
    "kkt": "Solved: this design is a local optimum",
    "critical": "Solved: this design is a local optimum",
    "near_optimal": "Solved: as close to a local optimum as the outputs allow",
    "best_nearby": "Solved: no neighbouring choice does better",
    "budget": "Not solved: the budget ran out",
    "stalled": "Not solved: the search can get no further",
    "infeasible_stationary": "Not solved: the limits cannot all be met near here",
    "unbounded": "Not solved: the objective improves without end",
    "evaluation_failed": "Not solved: the simulation fails",
    "stopped": "Not solved yet: the search is unfinished",
}


def headline(result: OptimizeResult) -> str:
    if result.settings.get("running"):
        return "Not solved yet: the job is still running"
    if result.reason == "near_optimal" and result.settings.get("gap_tol"):
        return "Solved: as close to a local optimum as you asked for"
    if wording.broken_limits(result):
        return _HEADLINES[result.reason].replace(": ", ": the design breaks a limit, and ")
    return _HEADLINES[result.reason]


def tone(result: OptimizeResult) -> str:
    return "good" if result.success else "bad" if result.status in (3, 4, 5) else "unsure"


def sections(result: OptimizeResult) -> Iterator[Section]:
    if result.warnings:
        yield Section("Warnings", notes=result.warnings)
    yield _point(result)
    if result.constraints:
        yield limits.table(result)
    if result.terms:
        yield _terms(result)
    for section in (
        limits.easing(result),
        _neighbours(result),
        limits.worth(result),
        _other_outputs(result),
    ):
        if section.rows:
            yield section
    if result.settings.get("starts", 1) != 1:
        yield _optima(result)
    yield _checks(result)
    if result.sigma_history and result.constraints:
        yield Section("Penalty parameter", notes=[_sigma(result.sigma_history)])
    yield Section("Cost", notes=list(_cost(result)))
    if result.advice:
        yield Section("What to try next", notes=result.advice)


def recognised(problem: Problem, layout: Layout) -> Iterator[Section]:
    """The problem as it was understood, shown before it is solved."""
    variables, h = problem.variables, problem.h_name
    rows = [
        Line([name, *map(number, (start, lower, upper))])
        for name, start, lower, upper in zip(
            variables.names, variables.x0, variables.lower, variables.upper, strict=True
        )
    ]
    title = plural(len(rows), "variable")
    yield Section(title, ("name", "start", "lower", "upper"), rows, numeric=(1, 2, 3), most=12)
    if h:
        names = [row.name for row in layout.rows]
        yield Section(f"h = {h}, of {plural(len(names), 'term')}", notes=[listing(names)])
        return
    groups = [
        [f"{row.name} {relation} {number(row.limit)}" for row in layout.rows if row.kind == kind]
        for kind, relation in limits.RELATIONS.items()
    ]
    notes = [listing(group) for group in groups if group]
    yield Section(plural(len(layout.rows), "constraint"), notes=notes)


def _point(result: OptimizeResult) -> Section:
    name = objective_name(result)
    noun = "design" if is_study(result) else "point"
    title = noun.capitalize() if result.status in (0, 3) else f"Best {noun} found"
    title += f": {name} {amount(result, name, number(result.fun, 10))}"
    title += " (maximised)" * ("maximize" in result.settings)
    header = ("variable", "value", "unit", "lower", "upper", "at", limits.multiplier_title(result))
    section = Section(title, header, numeric=(1, 3, 4, 6), gauge="within its bounds")
    for i, name in enumerate(result.names):
        x, lower, upper = result.x[i], result.lower[i], result.upper[i]
        below, above = result.multipliers["lower"][i], result.multipliers["upper"][i]
        side = "lower" if x == lower or below else "upper" if x == upper or above else ""
        side, pull = "fixed" if lower == upper else side, below + above
        bounds = [number(bound) if math.isfinite(bound) else "" for bound in (lower, upper)]
        cells = [name, number(x, 9), unit_of(name, result.units), *bounds, side]
        place = (x - lower) / (upper - lower) if all(bounds) and lower < upper else math.nan
        section.rows.append(
            Line([*cells, number(pull, 4) if pull else ""], pull, "active" * bool(side), place)
        )
    if result.folder:
        section.notes.append(f"Its run is in {result.folder}")
    return section.without_blank_columns()


def _neighbours(result: OptimizeResult) -> Section:
    objective, rows = objective_name(result), []
    for row in result.neighbours:
        change = row["fun"] - result.fun
        outcome = f"{objective} changes by about {amount(result, objective, f'{change:+.3g}')}"
        outcome += f" ({100 * change / abs(result.fun):+.2g}%)" if result.fun else ""
        if math.isnan(change):
            outcome = f"breaks {listing(row['breaks'])}" if row["breaks"] else "its run fails"
        rows.append(Line([row["name"], amount(result, row["name"], number(row["value"])), outcome]))
    return Section("The next sizes, with the rest adjusted", ("variable", "if it is", ""), rows)


def _optima(result: OptimizeResult) -> Section:
    name = objective_name(result)
    rows = [
        Line([
            amount(result, name, number(end.fun, 8)), number(end.maxcv, 2), end.reason,
            str(end["count"]), listing([number(value, 4) for value in end.x], 3),
        ])
        for end in result.optima
    ]  # fmt: skip
    title = f"Where the {result.settings['starts']} searches ended"
    notes = ["Each search is local, so a better design may lie elsewhere."]
    return Section(
        title, (name, "violation", "verdict", "times", "at"), rows, notes, numeric=(1, 3)
    )


def _other_outputs(result: OptimizeResult) -> Section:
    shown = {objective_name(result), *(row["name"] for row in result.constraints + result.terms)}
    long = {n: summary(v) for n, v in result.outputs.items() if np.size(v) > _LISTED}
    short = entries({name: value for name, value in result.outputs.items() if name not in long})
    shown |= {array_of(name) for name in shown if array_of(name) in long}
    texts = {name: number(value) for name, value in short.items()} | long
    texts |= {name: text[:40] for name, text in result.outputs.items() if isinstance(text, str)}
    rows = [
        Line([name, text, unit_of(name, result.units)], urgency=name in result.outputs)
        for name, text in texts.items()
        if name not in shown
    ]
    section = Section("Other outputs", ("output", "value", "unit"), rows, numeric=(1,), most=12)
    return section.without_blank_columns()


def _terms(result: OptimizeResult) -> Section:
    active = [row for row in result.terms if row["active"]]
    title = f"Active terms of h = {result.settings.get('h')}: {len(active)} of {len(result.terms)}"
    rows = [
        Line([row["name"], number(row["value"]), number(row["weight"])], abs(row["value"]))
        for row in active
    ]
    return Section(title, ("term", "value", "weight"), rows, numeric=(1, 2))


def _checks(result: OptimizeResult) -> Section:
    def add(label: str, text: str, value: float, limit: float) -> None:
        verdict = "" if math.isnan(value + limit) else "ok" if value <= limit else "FAILS"
        cells = [label, text, number(limit, 2), verdict]
        section.rows.append(Line(cells, tone="bad" * (verdict == "FAILS")))

    section = Section("Optimality checks", ("check", "value", "limit", ""), numeric=(1, 2))
    is_rough_conflict = result.status == 3 and math.isnan(result.stationarity_error)
    is_first_order = result.reason != "near_optimal" and not is_rough_conflict
    if not math.isnan(result.gap):
        is_accepted = result.settings.get("auto") or result.settings.get("gap_tol")
        limit = result.gap_limit if is_accepted else math.nan
        add("gap", amount(result, objective_name(result), at_most(result.gap)), result.gap, limit)
    if is_first_order and not math.isnan(result.stationarity):
        bar = result.stationarity_error
        text = number(result.stationarity, 2)
        text += " (estimate)" if math.isnan(bar) else f" +/- {number(bar, 2)}"
        label = "stationarity" + " of the violation" * (result.reason == "infeasible_stationary")
        add(label, text, result.stationarity + bar, result.stationarity_limit)
    if not result.terms:
        add("violation", number(result.maxcv, 2), result.maxcv, result.feasibility_tol)
    if is_first_order and not math.isnan(product := result.complementarity):
        add("complementarity", number(product, 2), product, result.complementarity_limit)
    if result.reason == "stalled" and {row.cells[3] for row in section.rows} == {"ok"}:
        section.notes.append(
            "The limits hold only through small units or noise; that is not enough."
        )
    if result.noise > 0:
        section.notes.append(f"The outputs carry noise of up to about {number(result.noise, 2)}.")
    verdict = f"Verdict: {'Solved' if result.success else 'Not solved'} ({result.reason})."
    if is_first_order and not math.isnan(result.stationarity):
        verdict += " These are the Karush-Kuhn-Tucker (KKT) conditions, which hold at an optimum."
    section.notes.append(verdict)
    return section


def _sigma(changes: list[dict[str, Any]]) -> str:
    values = [number(change["sigma"], 3) for change in changes]
    if len(values) == 1:
        return f"sigma stayed at {values[0]}"
    if len(values) <= 6:
        return "sigma: " + " -> ".join(values)
    peak = number(max(change["sigma"] for change in changes), 3)
    path = " -> ".join([*values[:2], "...", *values[-2:]])
    return f"sigma: {path} ({len(values) - 1} changes, at most {peak})"


def _cost(result: OptimizeResult) -> Iterator[str]:
    line = plural(result.nfev, "evaluation")
    if result.replayed:
        line += f" ({result.replayed} from the journal)"
    if result.rounds not in (0, result.nfev) and result.settings.get("workers") != 1:
        line += f" in {plural(result.rounds, 'round')}"
    if not math.isnan(result.seconds + result.evaluation_seconds):
        line += f", {plural(result.nit, 'iteration')}, {duration(result.seconds)}"
        line += f" ({duration(result.evaluation_seconds)} in the model)"
    yield line
    if failure := result.first_failure:
        point = listing([number(value) for value in failure["x"]], 10)
        yield f"Failed and skipped: {result.nfail}. First: {failure['cause']}, at x = ({point})"
