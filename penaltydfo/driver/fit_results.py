"""What a result says of a fit: the curves, and each variable's standard error."""

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.studies.study_problem import StudyProblem
from penaltydfo.report.content import fit_wording
from penaltydfo.result import Result
from penaltydfo.run.local_search import End
from penaltydfo.support.arrays import TINY


def add_curves(result: Result, problem: StudyProblem, best: Record, start: Record | None) -> None:
    """Only the rows that were measured."""
    fitted, first = (
        problem.quantities(each.x, each.answer.outputs, problem.wanted).named if each else {}
        for each in (best, start)
    )
    for series in problem.fit.series:
        rows = np.flatnonzero(~np.isnan(measured := problem.data[series.part("measured")]))
        along = problem.data.get(series.part("along"), np.arange(1.0, len(measured) + 1))
        model = series.part("model")
        result.fit.append({
            "name": series.column, "case": "", "along": series.along, "places": along[rows],
            "measured": measured[rows], "error": problem.data[series.part("error")][rows],
            "model": np.asarray(fitted[model]).ravel()[rows],
            "start": np.asarray(first[model]).ravel()[rows] if first else np.zeros(0),
        })  # fmt: skip
    n = len(result.x)
    result.standard_errors = dict.fromkeys(result.names, np.nan)
    result.correlation = np.full((n, n), np.nan)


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
