"""What a result says of cases and tolerances: where the design stands in each, and what governs."""

from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from penaltydfo.driver.results import built_results
from penaltydfo.jobs.built.model.summary import Summary
from penaltydfo.jobs.scenarios.inspection import Inspection
from penaltydfo.jobs.scenarios.marks import Marks
from penaltydfo.problem.outputs import Outputs
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.report.content.topics import case_wording, yield_wording
from penaltydfo.result import Result
from penaltydfo.support.arrays import Array

_MOST_NUMBERS = 1_000_000  # of one output, over all the cases


def add(result: Result, inspection: Inspection, summary: Summary | None) -> None:
    """The result so far has the worst of the scenarios that the search watched."""
    problem = inspection.problem
    parts = summary.by_case.items() if summary else ()
    known = [part for (mark, _), (part, _) in parts if summary and summary.is_known[mark]]
    tables = [inspection.marks, inspection.of_known_quantities(known)]
    tables = [marks for marks in tables if marks and marks.yardstick.rows]
    shown = Scenario(problem.scenarios[0].case)
    for marks in tables:
        _add_governing(result, problem, marks)
        shown = _add_objective(result, problem, marks) or shown
    if run := inspection.runs.get(shown):
        folder = run.answer.folder
        result.update(outputs=outputs_in(inspection, shown), folder=folder * Path(folder).is_dir())
    if problem.conditions.over_cases != "worst":
        result.settings["over_cases"] = problem.conditions.over_cases
    sized = [(marks, marks.sizes) for marks in tables]
    for case, stated in enumerate(problem.conditions.cases if problem.has_cases else ()):
        failures = (str(each) for s, each in inspection.failures.items() if s.case == case)
        result.cases.append({
            "name": stated.name, "parameters": dict(stated.parameters),
            "outputs": outputs_in(inspection, Scenario(case)), "failure": next(failures, ""),
            "nearest": [row for marks, sizes in sized for row in _nearest(marks, sizes, case)],
        })  # fmt: skip
    if summary:
        built_results.add(result, problem, summary, tables)
    result.warnings += case_wording.lapses(list(map(problem.name_of, inspection.lapses)))


def what_was_checked(result: Result, inspection: Inspection) -> str:
    problem = inspection.problem
    checked = case_wording.checked(
        cases=len(problem.conditions.cases) * problem.has_cases,
        run=sum(not each.offsets for each in inspection.runs),
        tolerances=len(problem.toleranced),
        is_proven=inspection.is_proven and not (inspection.failures or inspection.marks.is_broken),
        has_yield=bool(problem.conditions.min_yield),
        failed=list(map(problem.name_of, inspection.failures)),
    )
    return " ".join(filter(None, (yield_wording.verdict(result), checked)))


def outputs_in(inspection: Inspection, scenario: Scenario) -> Outputs:
    """With the formulas."""
    if not (run := inspection.runs.get(scenario)):
        return {}
    named = inspection.problem.in_case(scenario.case).reported(run.x, run.answer.outputs).named
    most = _MOST_NUMBERS / len(inspection.problem.conditions.cases)
    return deepcopy({n: block for n, block in named.items() if np.size(np.asarray(block)) <= most})


def _add_governing(result: Result, problem: WorstCase, marks: Marks) -> None:
    rows, top, worst = marks.yardstick.rows, marks.top, dict[tuple[str, str, str], int]()
    for mark in np.argsort(top, kind="stable").tolist():
        worst[rows[mark].stated.key, *rows[mark][:2]] = mark
    keys = {each.label: each.key for each in problem.limits}
    for row in result.constraints:
        if (mark := worst.get((key := keys[row["source"]], row["name"], row["kind"]))) is None:
            continue
        watched = problem.watched.get(key, ())
        scenario = marks.governing(mark, watched)
        row["case"] = problem.conditions.cases[scenario.case].name
        row["corner"] = problem.corner_of(scenario)
        if watched and scenario not in watched and row["kind"] != "eq":
            is_broken = bool(top[mark] > marks.allowed[mark])
            row["value"], row["violated"] = rows[mark].value_at(top[mark]), is_broken
            result.maxcv = max(result.maxcv, float(top[mark]))


def _add_objective(result: Result, problem: WorstCase, marks: Marks) -> Scenario | None:
    """Gives the case that governs it."""
    key = problem.key_of_aim(problem.objective)
    if not (own := np.flatnonzero(marks.yardstick.keys == key)).size:
        return None
    mark, watched = own[marks.top[own].argmax()], problem.watched.get(key, ())
    if (scenario := marks.governing(mark, watched)) not in watched:
        result.fun = marks.yardstick.rows[mark].value_at(marks.top[mark])
    if marks.differ_in(mark):
        result.settings["worst_case"] = problem.name_of(scenario)
    return Scenario(scenario.case)


def _nearest(marks: Marks, sizes: Array, case: int) -> Iterator[dict[str, Any]]:
    """For each limited quantity, its row with the least margin in this case."""
    table = [each for scenario, each in marks.items() if scenario.case == case]
    top, yardstick = np.max([*table, marks.allowed - np.inf], axis=0), marks.yardstick
    for key in dict.fromkeys(yardstick.keys[np.isfinite(top) & ~yardstick.is_aim]):
        mark = int(np.where(yardstick.keys == key, top / sizes, -np.inf).argmax())
        row = yardstick.rows[mark]
        yield {
            "name": row.name,
            "kind": row.kind,
            "limit": row.limit,
            "value": row.value_at(top[mark]),
            "estimate": False,
        }
