"""What a result says of a fit: the curves, and each variable's standard error."""

from collections.abc import Callable
from typing import Any

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.outputs import Outputs
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.studies.fit import Series
from penaltydfo.problem.studies.study_problem import StudyProblem
from penaltydfo.report.content.topics import fit_wording
from penaltydfo.result import Result
from penaltydfo.run.local_search import End
from penaltydfo.support.arrays import TINY, Array


def add_curves(
    result: Result, problem: Problem, best: Record, find: Callable[[Array], Record | None]
) -> None:
    """`find` gives a run by its x."""
    assert isinstance(problem, StudyProblem)
    starts = map(find, problem.runs_for(problem.variables.x0))
    for (study, x, outputs), start in zip(
        problem.parts(best.x, best.answer.outputs), starts, strict=True
    ):
        fitted, first = study.quantities(x, outputs, study.wanted).named, {}
        if start and start.values is not None:
            first = study.quantities(start.x, start.answer.outputs, study.wanted).named
        result.fit += [_curve(study, series, fitted, first) for series in study.fit.series]
    n = len(result.x)
    result.standard_errors = dict.fromkeys(result.names, np.nan)
    result.correlation = np.full((n, n), np.nan)


def _curve(study: StudyProblem, series: Series, fitted: Outputs, first: Outputs) -> dict[str, Any]:
    """Only the rows that were measured."""
    rows = np.flatnonzero(~np.isnan(measured := study.data[series.part("measured")]))
    along = study.data.get(series.part("along"), np.arange(1.0, len(measured) + 1))
    model = series.part("model")
    return {
        "name": series.column, "case": study.case, "along": series.along, "places": along[rows],
        "measured": measured[rows], "error": study.data[series.part("error")][rows],
        "model": np.asarray(fitted[model]).ravel()[rows],
        "start": np.asarray(first[model]).ravel()[rows] if first else np.zeros(0),
    }  # fmt: skip


def add_errors(result: Result, end: End) -> None:
    """Scaled by χ² for each degree of freedom. A variable that the search held has none."""
    formulation, found = end.formulation, end.solution.covariance
    if found is None:
        return
    moved = np.flatnonzero(formulation.free)
    deviations = np.sqrt(found.matrix.diagonal()) + TINY
    correlation = np.clip(found.matrix / np.outer(deviations, deviations), -1.0, 1.0)
    errors = deviations * formulation.logs.stretch(end.record.x)[moved]
    freedom = fit_wording.freedom(result)
    errors *= np.sqrt(result.fun / freedom) if freedom > 0 else np.inf
    for group in found.together:
        errors[group] = np.inf
        correlation[group] = correlation[:, group] = np.nan
    for places in _merged([moved[each].tolist() for each in found.together]):
        result.warnings.append(fit_wording.undetermined([result.names[i] for i in places]))
    result.correlation[np.ix_(moved, moved)] = correlation
    result.standard_errors |= zip([result.names[i] for i in moved], errors.tolist(), strict=True)


def _merged(groups: list[list[int]]) -> list[list[int]]:
    """Those that share a member become one."""
    merged: list[set[int]] = []
    for group in map(set, groups):
        joined = group.union(*(each for each in merged if each & group))
        merged = [each for each in merged if not each & group] + [joined]
    return sorted(map(sorted, merged))
