"""The best of some recorded runs, as a Result. No search takes part."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from penaltydfo.driver.results import case_results, fit_results, front_results, tables
from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.jobs.built.model.summary import summary_of
from penaltydfo.jobs.scenarios.so_far import best_in_scenarios
from penaltydfo.journal.journal import key_of
from penaltydfo.journal.lines import Entry
from penaltydfo.problem.answer import failed
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import Settings
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.values import ranking
from penaltydfo.report.content import wording
from penaltydfo.result import UNFINISHED, Result, blank_result
from penaltydfo.run.numerics import for_models


@for_models()
def best_so_far(
    problem: Problem,
    entries: Sequence[Entry],
    settings: Settings,
    reason: str = "stopped",
    discarded: int = 0,
) -> Result | None:
    """The first `discarded` entries are history, but no longer hold."""
    (scoring, records), variables = records_of(problem, entries), problem.variables
    allowed = settings.feasibility_tol or settings.tolerance
    usable = [
        record
        for entry, record in zip(entries[discarded:], records[discarded:], strict=True)
        if record.values is not None and scoring.problem.variables.contains(entry.point)
    ]
    # A run in a case that the study no longer lists does not count.
    if not any(problem.of_runs.at(each.x).case or not problem.has_cases for each in usable):
        return None
    inspection, summary, judged = None, None, scoring
    if isinstance(problem, WorstCase):
        must_hold = reason not in UNFINISHED
        if not (found := best_in_scenarios(problem, records[discarded:], allowed, must_hold)):
            return None
        judged, best, inspection = found
        summary = summary_of(problem, inspection, records[discarded:])
    else:
        standings = (ranking.Standing.of(e.objective, e.violation, allowed) for e in usable)
        best = usable[ranking.best(standings)]
    result = blank_result(reason, variables.names, best.x)
    result.update(
        lower=variables.lower.copy(), upper=variables.upper.copy(), feasibility_tol=allowed,
        message=wording.best_so_far(len(records)),
        settings={"model": problem.file, "date": date.today().isoformat(), "h": problem.h_name},
    )  # fmt: skip
    tables.add_point(result, judged, best, np.full(len(judged.layout.owners), allowed))
    tables.add_history(result, scoring, records)
    if inspection:
        case_results.add(result, inspection, summary)
        result.message += " " + case_results.what_was_checked(result, inspection)
    elif problem.second:
        front_results.add_from_runs(result, problem, [e for e in usable if e.violation <= allowed])
    if problem.is_fit:
        runs = {key_of(each.x): each for each in records}
        fit_results.add_curves(result, judged.problem, best, lambda x: runs.get(key_of(x)))
    return result


def records_of(problem: Problem, entries: Sequence[Entry]) -> tuple[Scoring, list[Record]]:
    scoring, records = Scoring(problem.of_runs), []
    for entry in reversed(entries):  # the latest outputs fix the layout
        try:
            if problem.is_stale(entry.x, entry.answer.outputs):
                raise ValueError("its choice has been changed or removed since")
            record = scoring.record(entry.x, entry.answer, "journal")
        except ValueError as error:
            record = Record(
                entry.x, "journal", failed(str(error)) if problem.outlives_changes else entry.answer
            )
        if not np.isnan(entry.objective):  # h and linear constraints are not recorded
            record = record._replace(objective=entry.objective, violation=entry.violation)
        records.append(record)
    records.reverse()
    return scoring, records
