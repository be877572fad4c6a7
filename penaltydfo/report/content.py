"""What a report says, in order, whatever it is shown on. Our own words are plain ASCII."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from penaltydfo.problem.layout import Layout
from penaltydfo.problem.variables import Variables
from penaltydfo.text import at_most, listing, plural

_RELATIONS = {"eq": "=", "le": "<=", "ge": ">="}


class Row(NamedTuple):
    cells: list[str]
    urgency: float = 0.0  # the most urgent rows stay when a table is shortened
    tone: str = ""  # "bad", "active" or none


@dataclass
class Section:
    title: str
    header: Sequence[str] = ()
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    numeric: Sequence[int] = ()  # the columns to align right

    def shortened(self, most: int) -> tuple[list[Row], list[Row]]:
        """The rows to show, in their order, and the rest."""
        ranked = sorted(range(len(self.rows)), key=lambda index: -self.rows[index].urgency)
        shown, rest = (
            [self.rows[i] for i in sorted(part)] for part in (ranked[:most], ranked[most:])
        )
        return shown, rest


def number(value: float, digits: int = 6) -> str:
    return "-" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.2g} s" if seconds >= 0.01 else "under 0.01 s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def headline(result: OptimizeResult) -> str:
    return f"{'Solved' if result.success else 'Not solved'} ({result.reason})"


def tone(result: OptimizeResult) -> str:
    return "good" if result.success else "bad" if result.status in (3, 4, 5) else "unsure"


def sections(result: OptimizeResult, meanings: bool = False) -> Iterator[Section]:
    if result.warnings:
        yield Section("Warnings", notes=result.warnings)
    yield _point(result)
    if result.constraints:
        yield _constraints(result)
    if result.terms:
        yield _terms(result)
    if meanings and (worth := _worth(result)).rows:
        yield worth
    yield _checks(result)
    if result.sigma_history and result.constraints:
        yield Section("Penalty parameter", notes=[_sigma(result.sigma_history)])
    yield Section("Cost", notes=list(_cost(result)))
    if result.advice:
        yield Section("What to try next", notes=result.advice)


def recognised(variables: Variables, h: str | None, layout: Layout) -> Iterator[Section]:
    """The problem as it was understood, shown before it is solved."""
    rows = [
        Row([name, *map(number, (start, lower, upper))])
        for name, start, lower, upper in zip(
            variables.names, variables.x0, variables.lower, variables.upper, strict=True
        )
    ]
    title = plural(len(rows), "variable")
    yield Section(title, ("name", "start", "lower", "upper"), rows, numeric=(1, 2, 3))
    if h:
        names = [row.name for row in layout.rows]
        yield Section(f"h = {h}, of {plural(len(names), 'term')}", notes=[listing(names)])
        return
    groups = [
        [f"{row.name} {relation} {number(row.limit)}" for row in layout.rows if row.kind == kind]
        for kind, relation in _RELATIONS.items()
    ]
    notes = [listing(group) for group in groups if group]
    yield Section(plural(len(layout.rows), "constraint"), notes=notes)


def _point(result: OptimizeResult) -> Section:
    title = "Point" if result.status in (0, 3) else "Best point found"
    section = Section(f"{title}: objective {number(result.fun, 10)}", ("variable", "value"))
    bounded = any(map(math.isfinite, [*result.lower, *result.upper]))
    section.numeric = (1, 2, 3, 5)
    if bounded:
        section.header = (*section.header, "lower", "upper", "at", _multiplier_title(result))
    for i, name in enumerate(result.names):
        x, lower, upper = result.x[i], result.lower[i], result.upper[i]
        below, above = result.multipliers["lower"][i], result.multipliers["upper"][i]
        side = "lower" if x == lower or below else "upper" if x == upper or above else ""
        side, pull = "fixed" if lower == upper else side, below + above
        limits = [number(limit) if math.isfinite(limit) else "" for limit in (lower, upper)]
        cells = [name, number(x, 9), *limits, side, number(pull) if pull else ""]
        section.rows.append(Row(cells[: len(section.header)], pull, "active" if side else ""))
    return section


def _multiplier_title(result: OptimizeResult) -> str:
    return "weight" if result.reason == "infeasible_stationary" else "multiplier"


def _constraints(result: OptimizeResult) -> Section:
    header = ("constraint", "value", "must be", "state", _multiplier_title(result))
    active, violated = (
        sum(row[key] for row in result.constraints) for key in ("active", "violated")
    )
    counts = f"{active - violated} active, {len(result.constraints) - active} inactive"
    title = f"Constraints: {f'{violated} violated, ' if violated else ''}{counts}"
    section = Section(title, header, numeric=(1, 4))
    for row in result.constraints:
        state = "VIOLATED" if row["violated"] else "active" if row["active"] else "inactive"
        limit = f"{_RELATIONS.get(row['kind'], '?')} {number(row['limit'])}"
        cells = [row["name"], number(row["value"]), limit, state, number(row["multiplier"])]
        urgency = 2 * row["violated"] + row["active"] + 1 / (2 + abs(row["value"] - row["limit"]))
        section.rows.append(
            Row(cells, urgency, "bad" if row["violated"] else "active" * row["active"])
        )
    if result.reason == "infeasible_stationary":
        section.notes.append("A weight is how fast the least violation falls as that limit eases.")
    elif result.reason != "kkt":
        section.notes.append("Without a certificate the multipliers are only estimates.")
    return section


def _terms(result: OptimizeResult) -> Section:
    active = [row for row in result.terms if row["active"]]
    title = f"Active terms of h = {result.settings.get('h')}: {len(active)} of {len(result.terms)}"
    rows = [
        Row([row["name"], number(row["value"]), number(row["weight"])], abs(row["value"]))
        for row in active
    ]
    return Section(title, ("term", "value", "weight"), rows, numeric=(1, 2))


def _worth(result: OptimizeResult) -> Section:
    section = Section("What the multipliers mean", ("limit", "meaning"))
    if not result.success:
        return section
    relaxing = "Relaxing this limit by 1 lowers the objective by about {}."
    for row in result.constraints:
        if size := abs(row["multiplier"]):
            way = "Raising" if row["multiplier"] > 0 else "Lowering"
            sentence = relaxing.replace("Relaxing", way) if row["kind"] == "eq" else relaxing
            section.rows.append(Row([row["name"], sentence.format(number(size, 3))], size))
    for side in ("lower", "upper"):
        for name, size in zip(result.names, result.multipliers[side], strict=True):
            if size:
                cells = [f"{side} bound of {name}", relaxing.format(number(size, 3))]
                section.rows.append(Row(cells, size))
    section.notes.append("These are rates, in each limit's own units. They hold for small changes.")
    return section


def _checks(result: OptimizeResult) -> Section:
    def add(label: str, text: str, value: float, limit: float) -> None:
        verdict = "" if math.isnan(value + limit) else "ok" if value <= limit else "FAILS"
        cells = [label, text, number(limit, 2), verdict]
        section.rows.append(Row(cells, tone="bad" * (verdict == "FAILS")))

    section = Section("Optimality", ("check", "value", "limit", ""), numeric=(1, 2))
    is_first_order = result.reason != "near_optimal"
    if not math.isnan(result.gap):
        limit = result.gap_limit if result.settings.get("auto") else math.nan
        add("gap", at_most(result.gap), result.gap, limit)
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
