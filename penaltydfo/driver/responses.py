"""The arrays behind a study's objective and limits, at the start and at the result."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.optimisation import Conclusion
from penaltydfo.problem.constraints import Limit
from penaltydfo.problem.outputs import find
from penaltydfo.problem.studies.study_problem import StudyProblem
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.report.content.limits import margin_of
from penaltydfo.result import Result
from penaltydfo.support.arrays import Array

_FEWEST, _MOST_ENTRIES, _MOST_ARRAYS = 4, 1000, 12


class _Behind(NamedTuple):
    values: Array
    title: str
    sides: tuple[str, ...]  # of the quantity's limit, that each entry must keep to


def responses_of(result: Result, found: Conclusion) -> list[dict[str, Any]]:
    problem, source = found.end.formulation.scoring.problem, found.runs.evaluator.source
    if not isinstance(problem, StudyProblem):
        return []
    limits = {each.output: each for each in problem.limits}
    responses = []
    for name in problem.wanted[problem.is_fit :]:
        case, run = _governing_run(result, found, limits.get(name))
        study, start = problem.of_runs.at(run.x), source.find(_start_like(problem, run))
        assert isinstance(study, StudyProblem)
        if not (behind := _behind(study, name, run)) or behind.values.size < _FEWEST:
            continue
        array = behind.values
        first = _behind(study, name, start) if start and start is not run else None
        along, places = next(
            _axes(run, start, array.size), ("", np.arange(array.size, dtype=float))
        )
        lower, upper = _sides(limits.get(name), behind)
        kept = _extremes(array)
        responses.append({
            "name": name, "title": behind.title, "case": case, "along": along,
            "places": places[kept], "values": array[kept],
            "lower": lower[kept], "upper": upper[kept],
            "start": _resampled(first.values, array.size)[kept] if first else np.zeros(0),
        })  # fmt: skip
    return responses[:_MOST_ARRAYS]


def _governing_run(result: Result, found: Conclusion, limit: Limit | None) -> tuple[str, Record]:
    """With the name of its case and corner."""
    problem, record = found.end.formulation.scoring.problem, found.end.record
    if not (found.inspection and isinstance(problem, WorstCase)):
        return "", record
    runs = {problem.name_of(each): run for each, run in found.inspection.runs.items()}
    rows = sorted(
        (r for r in result.constraints if limit and r["source"] == limit.label), key=margin_of
    )
    names = [", ".join(filter(None, (row["case"], row["corner"]))) for row in rows[:1]]
    name = next(n for n in (*names, result.settings.get("worst_case"), *runs) if n in runs)
    return name, runs[name]


def _start_like(problem: StudyProblem, run: Record) -> Array:
    """In the same case."""
    return np.append(problem.variables.x0, run.x[len(problem.variables.x0) :])


def _behind(study: StudyProblem, name: str, run: Record) -> _Behind | None:
    """The quantity itself, or else the array that its formula sums up."""
    if run.answer.failure:
        return None
    x, outputs = run.x, run.answer.outputs
    block = find(study.quantities(x, outputs, [name]).named, name)
    if not isinstance(block, float | np.ndarray):
        return None
    if np.size(block) > 1 or name not in study.formulas.texts:
        return _Behind(np.ravel(block), name, ("min", "max"))
    if not (reduction := study.formulas.reduction_in(name)):
        return None
    title = f"{name} = {' '.join(study.formulas.texts[name].split())}"
    entries = study.entry_by_entry(name, reduction, x, outputs)
    if reduction.kind in ("max", "min") and entries is not None:
        for side, extreme in (("max", entries.max()), ("min", entries.min())):
            if extreme == block:
                return _Behind(entries.ravel(), title, (side,))
    summed = study.value_of(reduction.parts[0], x, outputs)
    return _Behind(summed.ravel(), f"the array in {title}", ())


def _sides(limit: Limit | None, behind: _Behind) -> tuple[Array, Array]:
    """For each entry; NaN where there is none."""
    stated = (limit.lower, limit.upper) if limit else np.full((2, 1), np.nan)
    lower, upper = (
        np.broadcast_to(
            np.where(np.isfinite(each) & (side in behind.sides), each, np.nan), behind.values.size
        )
        for side, each in zip(("min", "max"), stated, strict=True)
    )
    return lower, upper


def _axes(run: Record, start: Record | None, count: int) -> Iterator[tuple[str, Array]]:
    """An output that rises, and is the same for another design, is a frequency or a position."""
    for name, block in run.answer.outputs.items() if start and start is not run else ():
        if isinstance(block, np.ndarray) and block.shape == (count,) and (np.diff(block) > 0).all():
            assert start
            if np.array_equal(block, np.asarray(start.answer.outputs.get(name))):
                yield name, block


def _resampled(array: Array, count: int) -> Array:
    """From another mesh."""
    return np.asarray(np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(array)), array))


def _extremes(array: Array) -> list[int]:
    """Of a long array, the lowest and the highest entry of each stretch."""
    if len(array) <= _MOST_ENTRIES:
        return list(range(len(array)))
    stretches = np.array_split(np.arange(len(array)), _MOST_ENTRIES // 2)
    return sorted(
        {int(own[pick(array[own])]) for own in stretches for pick in (np.argmin, np.argmax)}
    )
