"""What a report says, in order, whatever it is shown on. Our own words are plain ASCII."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.problem.outputs import entries
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.values.layout import Layout
from penaltydfo.report.content import figures, limits, wording
from penaltydfo.report.content.pictures import responses
from penaltydfo.report.content.pictures.picture import Gallery
from penaltydfo.report.content.section import (
    Line,
    Section,
    amount,
    duration,
    number,
    objective_name,
    summary,
    takes_shares,
    unit_of,
    words_of,
)
from penaltydfo.report.content.topics import (
    case_wording,
    effect_wording,
    fit_wording,
    front_wording,
    peak_wording,
    yield_wording,
)
from penaltydfo.support.text import array_of, at_most, is_plain_name, listing, plural

_LISTED = 100  # entries of an array; a longer one is summed up
_OF_THE_USER = (
    "gap_tol", "min_yield", "over_cases", "absolute_errors", "max_evals", "starts", "workers",
    "preset", "penalty", "h",
)  # fmt: skip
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
    if result.settings.get("outdated"):
        return "Out of date: the study has changed since these runs"
    if result.settings.get("hearsay"):
        return "Solved, according to the release that wrote this journal"
    if result.success and result.settings.get("poor_fit"):
        return "Fitted, but doubtful: the model and the stated errors do not match the data"
    if result.success and result.front:
        return front_wording.headline(result)
    if result.reason == "stalled" and result.front:
        return "Not confirmed: this is the best curve that was found"
    if result.yield_interval[1] < result.settings.get("min_yield", 0.0) and result.status in (2, 3):
        return "Not solved: the yield is out of reach near here"
    if result.reason == "near_optimal" and result.fit:
        return "Solved: this is the best fit nearby"
    if result.reason == "near_optimal" and result.settings.get("gap_tol"):
        return "Solved: as close to a local optimum as you asked for"
    if wording.broken_limits(result):
        return _HEADLINES[result.reason].replace(": ", ": the design breaks a limit, and ")
    return _stalled(result) if result.reason == "stalled" else _HEADLINES[result.reason]


def _stalled(result: OptimizeResult) -> str:
    """A design that can be built has been found, so this leads with what is known of it."""
    design = f"this {words_of(result).design}" + " meets the limits, and" * bool(result.constraints)
    if not result.gap >= 0 and (result.tolerances or result.spreads):
        return "Not confirmed: this is the best design that was found"
    if not result.gap >= 0:
        return f"Not confirmed: {design} is the best that was found"
    within = amount(result, objective_name(result), at_most(result.gap))
    if result.gap < abs(result.fun) / 2 and takes_shares(result, objective_name(result)):
        within = f"{at_most(100 * result.gap / abs(result.fun))}%"
    return f"Nearly solved: {design} is within {within} of a local optimum"


def tone(result: OptimizeResult) -> str:
    is_good = result.success and not result.settings.get("poor_fit")
    return "good" if is_good else "bad" if result.status in (3, 4, 5) else "unsure"


def warnings(result: OptimizeResult) -> list[Section]:
    return [Section("Warnings", notes=result.warnings)] * bool(result.warnings)


def advice(result: OptimizeResult) -> list[Section]:
    return [Section("What to try next", notes=result.advice)] * bool(result.advice)


def answer(result: OptimizeResult) -> list[Section]:
    """What goes with the verdict: the design, and where its limits stand."""
    if result.front[1:]:
        return [front_wording.table(result)]
    return _design(result)


def _design(result: OptimizeResult) -> list[Section]:
    found = [fit_wording.parameters(result) if result.fit else _point(result)]
    found += [limits.table(result)] if result.constraints else []
    found += [peaks] if (peaks := peak_wording.table(result)).rows else []
    return found + ([_terms(result)] if result.terms else [])


def galleries(result: OptimizeResult) -> list[Gallery]:
    """The pictures that explain the design."""
    found = (
        part.gallery(result) for part in (front_wording, fit_wording, yield_wording, responses)
    )
    return [each for each in found if each.pictures]


def leads_with_a_picture(result: OptimizeResult) -> bool:
    return bool(result.front or result.fit or result.losses or result.peaks)


def setup(result: OptimizeResult) -> str:
    """What the user chose, under the names that they chose it by."""
    chosen = {key: result.settings.get(key) for key in _OF_THE_USER}
    return ", ".join(k if value is True else f"{k} {value}" for k, value in chosen.items() if value)


def consequences(result: OptimizeResult) -> list[Section]:
    """What another limit, size or start would bring."""
    found = [limits.easing(result), _neighbours(result), limits.worth(result), _optima(result)]
    reasons = (
        yield_wording.losses(result),
        yield_wording.tolerances(result),
        case_wording.margins(result),
        case_wording.tolerances(result),
        effect_wording.table(result),
    )
    return [each for each in (*reasons, fit_wording.correlations(result), *found) if each.rows]


def background(result: OptimizeResult, everything: bool = False) -> list[Section]:
    others = _other_outputs(result)
    first_row = _design(result) if result.front[1:] else []
    has_others = bool(others.most or (everything and others.rows))
    return first_row + [others] * has_others + [Section("Cost", notes=list(_cost(result)))]


def recognised(problem: Problem, layout: Layout) -> Iterator[Section]:
    """The problem as it was understood, shown before it is solved."""
    variables, h = problem.variables, problem.h_name
    rows = [
        Line([name, *map(number, (start, lower, upper))])
        for name, start, lower, upper in zip(
            variables.names, variables.x0, variables.lower, variables.upper, strict=True
        )
    ]
    for index, names in variables.labels.items():
        rows[index] = Line([variables.names[index], names[int(variables.x0[index])], "", ""])
    title = plural(len(rows), "variable")
    yield Section(title, ("name", "start", "lower", "upper"), rows, numeric=(1, 2, 3), most=12)
    if isinstance(problem, WorstCase):
        cases = [each.name for each in problem.conditions.cases if each.tags]
        amounts = [f"{name} +/- {each}" for name, each in problem.conditions.tolerances.items()]
        for noun, names in (("case", cases), ("tolerance", amounts)):
            shown = "; ".join(names[:4]) + "; and more" * bool(names[4:])
            yield from [Section(plural(len(names), noun), notes=[shown])] * bool(names)
    if h:
        names = [row.name for row in layout.rows]
        yield Section(f"h = {h}, of {plural(len(names), 'term')}", notes=[listing(names)])
        return
    groups = [
        [f"{row.name} {relation} {number(row.limit)}" for row in layout.rows if row.kind == kind]
        for kind, relation in limits.RELATIONS.items()
    ]
    notes = [listing(group) for group in groups if group]
    yield Section(plural(len(layout.rows), problem.words.limit), notes=notes)


def _point(result: OptimizeResult) -> Section:
    name, start = objective_name(result), figures.at_the_start(result)
    noun = words_of(result).design
    title = noun.capitalize() if result.status in (0, 3) else f"Best {noun} found"
    title = "The first design on the curve" if result.front[1:] else title
    title += f": {name} {amount(result, name, figures.objective(result))}"
    title += " (maximised)" * ("maximize" in result.settings) + figures.against_the_start(result)
    header = (
        "variable",
        "value",
        "unit",
        "start",
        "change",
        "lower",
        "upper",
        "at",
        limits.multiplier_title(result),
    )
    section = Section(
        title,
        header,
        numeric=(1, 3, 4, 5, 6, 8),
        gauge="within its bounds",
        spare=("change", "start"),
    )
    for i, name in enumerate(result.names):
        if name in result.choices:
            cells = [name, result.design[name], "", figures.first_name(result, name)]
            section.rows.append(Line(cells + [""] * (len(header) - len(cells))))
            continue
        x, lower, upper = result.x[i], result.lower[i], result.upper[i]
        below, above = (limits.bound_multiplier(result, side, i) for side in ("lower", "upper"))
        side = "lower" if x == lower or below else "upper" if x == upper or above else ""
        side, pull = "fixed" if lower == upper else side, below + above
        bounds = [number(b) if math.isfinite(b) and lower < upper else "" for b in (lower, upper)]
        before = start["x"][i] if start and lower < upper else math.nan
        compared = [
            "" if math.isnan(before) else number(before),
            figures.change(result, name, before, x),
        ]
        cells = [
            name,
            figures.variable(result, i, x),
            unit_of(name, result.units),
            *compared,
            *bounds,
            side,
        ]
        scale = math.log if name in result.settings.get("log", ()) and lower > 0 else float
        place = (
            (scale(x) - scale(lower)) / (scale(upper) - scale(lower)) if all(bounds) else math.nan
        )
        shown = number(pull, 4) if pull and words_of(result).shows_internals else ""
        section.rows.append(
            Line([*cells, shown], pull, "active" * (side in ("lower", "upper")), place)
        )
    return section.without_blank_columns()


def _neighbours(result: OptimizeResult) -> Section:
    objective, rows = objective_name(result), []
    for row in result.neighbours:
        change = figures.significant(result, row["fun"] - result.fun, 1.0)
        by = amount(result, objective, figures.to_within(abs(change), abs(change), 2, 2))
        outcome = (
            f"{objective} {'rises' if change > 0 else 'falls'} by about {by}"
            if change
            else "no change"
        )
        share = figures.change(result, objective, result.fun, result.fun + change).lstrip("+-")
        outcome += f" ({share})" * bool(share)
        if math.isnan(change):
            outcome = f"breaks {listing(row['breaks'])}" if row["breaks"] else "its run fails"
        value, best, basis = row["value"], "", ""
        if row["name"] not in result.choices:
            value = amount(result, row["name"], number(value, 12))
        elif row["breaks"] or not math.isnan(change):
            best = "" if row["breaks"] else amount(result, objective, number(row["fun"], 3))
            basis = "an estimate" if row["estimate"] else "a design that was run" * bool(best)
        rows.append(Line([row["name"], value, outcome, best, basis]))
    title = "The other choices" if result.choices else "The next sizes"
    return Section(
        f"{title}, with any continuous variables adjusted",
        ("variable", "if it is", "then", f"best {objective}", "that is"), rows, numeric=(3,),
    ).without_blank_columns()  # fmt: skip


def _optima(result: OptimizeResult) -> Section:
    name = objective_name(result)
    rows = [
        Line([
            amount(result, name, number(end.fun, 8)), number(end.maxcv, 2), end.reason,
            str(end["count"]), listing([number(value, 4) for value in end.x], 3),
        ])
        for end in result.optima * (result.settings.get("starts", 1) != 1)
    ]  # fmt: skip
    title = f"Where the {result.settings.get('starts')} searches ended"
    notes = ["Each search is local, so a better design may lie elsewhere."]
    return Section(
        title, (name, "violation", "verdict", "times", "at"), rows, notes, numeric=(1, 3)
    )


def _other_outputs(result: OptimizeResult) -> Section:
    """A program's remarks, constants and a choice's properties are left for the full report."""

    def urgency(name: str) -> int:
        is_meant = is_plain_name(name) or bool(unit_of(name, result.units))
        is_given = name in constant or name.rpartition(".")[0] in result.choices
        return (is_meant and not is_given) * (1 + (name in result.outputs))

    constant = figures.constant_outputs(result)
    shown = {objective_name(result), *(row["name"] for row in result.constraints + result.terms)}
    is_split = {array_of(name) for name in shown}  # so that its other entries show
    shown |= {f"{each['name']}.{part}" for each in result.fit for part in ("model", "misfit")}
    whole = {
        name: summary(value) for name, value in result.outputs.items()
        if not isinstance(value, str) and (np.size(value) > _LISTED or name not in is_split)
    }  # fmt: skip
    texts = {name: text for name, text in whole.items() if name not in is_split}
    parts = entries({name: value for name, value in result.outputs.items() if name not in whole})
    texts |= {name: number(value) for name, value in parts.items()}
    texts |= {name: text[:40] for name, text in result.outputs.items() if isinstance(text, str)}
    rows = [
        Line([name, text, unit_of(name, result.units)], urgency=urgency(name))
        for name, text in texts.items()
        if name not in shown
    ]
    most = min(sum(row.urgency > 0 for row in rows), 12)
    section = Section("Other outputs", ("output", "value", "unit"), rows, numeric=(1,), most=most)
    return section.without_blank_columns()


def _terms(result: OptimizeResult) -> Section:
    active = [row for row in result.terms if row["active"]]
    title = f"Active terms of h = {result.settings.get('h')}: {len(active)} of {len(result.terms)}"
    rows = [
        Line([row["name"], number(row["value"]), number(row["weight"])], abs(row["value"]))
        for row in active
    ]
    return Section(title, ("term", "value", "weight"), rows, numeric=(1, 2))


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
    if result.folder:
        yield f"The design's own run is in {result.folder}"
    if failure := result.first_failure:
        point = listing([number(value) for value in failure["x"]], 10)
        yield f"Failed and skipped: {result.nfail}. First: {failure['cause']}, at x = ({point})"
