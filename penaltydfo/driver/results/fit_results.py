"""What a result says of a fit: the curves, and each variable's standard error."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtri, stdtrit

from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.outputs import Outputs
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.studies.fit import Series
from penaltydfo.problem.studies.study_problem import StudyProblem
from penaltydfo.report.content.topics import fit_wording
from penaltydfo.result import Result
from penaltydfo.run.local_search import End
from penaltydfo.support.arrays import TINY, Array

_UPPER_END, _CHANCE = 0.975, 1e-3  # of an interval; and of a warning about a fit that is good
_FEWEST_FOR_A_PATTERN = 10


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
    result.warnings += problem.fit.doubts
    n = len(result.x)
    result.standard_errors = dict.fromkeys(result.names, np.nan)
    result.intervals = dict.fromkeys(result.names, (np.nan, np.nan))
    result.correlation = np.full((n, n), np.nan)
    if problem.fit.absolute_errors:
        result.settings["absolute_errors"] = True


def _curve(study: StudyProblem, series: Series, fitted: Outputs, first: Outputs) -> dict[str, Any]:
    """Only the rows that were measured."""
    rows = np.flatnonzero(~np.isnan(measured := study.data[series.part("measured")]))
    along = study.data.get(series.part("along"), np.arange(1.0, len(measured) + 1))
    model, outside = series.part("model"), study.data.get(series.part("outside"), np.nan * along)
    left_out, unknown = ~np.isnan(outside), np.full(len(rows), np.nan)
    return {
        "name": series.column, "case": study.case, "along": series.along, "places": along[rows],
        "measured": measured[rows], "error": study.data[series.part("error")][rows],
        "model": np.asarray(fitted[model]).ravel()[rows],
        "start": np.asarray(first[model]).ravel()[rows] if first else np.zeros(0),
        "low": unknown, "high": unknown.copy(),
        "outside": {"places": along[left_out], "measured": outside[left_out]},
    }  # fmt: skip


def add_errors(result: Result, end: End) -> None:
    """A variable that the search held has none."""
    formulation, found = end.formulation, end.solution.covariance
    if found is None:
        return
    factor, multiple = _scaling(result)
    moved = np.flatnonzero(formulation.free)
    deviations = np.sqrt(found.matrix.diagonal()) + TINY
    correlation = np.clip(found.matrix / np.outer(deviations, deviations), -1.0, 1.0)
    errors = factor * deviations
    for group in found.together:
        errors[group] = np.inf
        correlation[group] = correlation[:, group] = np.nan
    for places in _merged([moved[each].tolist() for each in found.together]):
        result.warnings.append(fit_wording.undetermined([result.names[i] for i in places]))
    result.correlation[np.ix_(moved, moved)] = correlation
    logs, x, names = formulation.logs, end.record.x, [result.names[i] for i in moved]
    result.standard_errors |= zip(names, (errors * logs.stretch(x)[moved]).tolist(), strict=True)
    reach = formulation.spread(multiple * errors, 0.0)
    low, high = (
        np.clip(x + way * logs.lengths(x, reach, way), result.lower, result.upper)[moved].tolist()
        for way in (-1.0, 1.0)
    )
    result.intervals |= zip(names, zip(low, high, strict=True), strict=True)
    _add_bands(result, multiple * factor * np.linalg.norm(found.changes, axis=0))


def add_quality(result: Result, problem: Problem) -> None:
    """Only stated errors tell whether a fit is good."""
    assert isinstance(problem, StudyProblem)
    stated = {each.column for each in problem.fit.series if each.states_its_error}
    curves = [each for each in result.fit if each["name"] in stated]
    freedom, found = fit_wording.freedom(result), []
    is_weighted = len(curves) == len(result.fit) and freedom > 0
    chance = chdtrc(freedom, result.fun) if is_weighted else 0.5
    if not _CHANCE < chance < 1 - _CHANCE:
        found.append(fit_wording.implausible(result.fun / freedom))
    for curve in curves if chance < 1 - _CHANCE else ():
        misfits = ((curve["model"] - curve["measured"]) / curve["error"])[
            np.argsort(curve["places"], kind="stable")
        ]
        if _has_a_pattern(misfits, _CHANCE / len(curves)):
            found.append(fit_wording.pattern(curve))
    if found:
        result.warnings += found
        result.settings["poor_fit"] = True


def _has_a_pattern(misfits: Array, chance: float) -> bool:
    """By von Neumann's ratio: neighbours are more alike than independent errors would be."""
    count, total = len(misfits), float(misfits @ misfits)
    if count < _FEWEST_FOR_A_PATTERN or not total:
        return False
    likeness = 1 - float(np.sum(np.diff(misfits) ** 2)) / (2 * total)
    return bool(likeness > -ndtri(chance) * np.sqrt((count - 2) / (count**2 - 1)))


def _scaling(result: Result) -> tuple[float, float]:
    """Of the errors; and how many of them reach to an end of an interval."""
    if result.settings.get("absolute_errors"):
        return 1.0, float(ndtri(_UPPER_END))
    if (freedom := fit_wording.freedom(result)) <= 0:
        return np.inf, 1.0
    return float(np.sqrt(result.fun / freedom)), float(stdtrit(freedom, _UPPER_END))


def _add_bands(result: Result, widths: Array) -> None:
    """`widths` are by residual, in units of its error."""
    ends = np.cumsum([len(curve["model"]) for curve in result.fit])
    for curve, own in zip(result.fit, np.split(widths, ends[:-1]), strict=True):
        curve["low"], curve["high"] = (
            curve["model"] + way * own * curve["error"] for way in (-1, 1)
        )


def _merged(groups: list[list[int]]) -> list[list[int]]:
    """Those that share a member become one."""
    merged: list[set[int]] = []
    for group in map(set, groups):
        joined = group.union(*(each for each in merged if each & group))
        merged = [each for each in merged if not each & group] + [joined]
    return sorted(map(sorted, merged))
