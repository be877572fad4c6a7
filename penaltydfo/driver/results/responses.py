"""The arrays behind a study's objective and limits, at the start and at the result."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.optimisation import Conclusion
from penaltydfo.problem.constraints import Limit
from penaltydfo.problem.formulas.fields import Layer, cell_tops, shares_of
from penaltydfo.problem.outputs import find
from penaltydfo.problem.studies.study_problem import StudyProblem
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.report.content.limits import margin_of
from penaltydfo.result import Result
from penaltydfo.support.arrays import Array, Indices

_FEWEST, _MOST_ENTRIES, _MOST_ARRAYS = 4, 1000, 12
_NONE = np.zeros(0)


class _Behind(NamedTuple):
    values: Array
    title: str
    sides: tuple[str, ...]  # of the quantity's limit, that each entry must keep to
    places: Array | None = None  # a row for each entry
    at: str = ""  # their name

    @property
    def badness(self) -> Array:
        return -self.values if self.sides == ("min",) else self.values


class _Shown(NamedTuple):
    kept: Indices  # the entries
    along: str
    places: Array
    start: Array
    beside: Array = _NONE  # the second coordinate of a map
    axes: Sequence[int] = ()  # which two it shows


def responses_of(result: Result, found: Conclusion) -> list[dict[str, Any]]:
    problem, source = found.end.formulation.scoring.problem, found.runs.evaluator.source
    if not isinstance(problem, StudyProblem):
        return []
    limits = {each.output: each for each in problem.limits}
    responses = []
    for name in problem.wanted[problem.is_fit :]:
        case, run = governing_run(result, found, name)
        study, start = problem.of_runs.at(run.x), source.find(_start_like(problem, run))
        assert isinstance(study, StudyProblem)
        if not (behind := _behind(study, name, run)) or behind.values.size < _FEWEST:
            continue
        is_renumbered = behind.places is None and study.formulas.reduction_in(name) in problem.zones
        start = None if start is run or is_renumbered else start
        first = _behind(study, name, start) if start else None
        if behind.places is None:
            shown = _by_entry(behind, first, next(_axes(run, start, behind.values.size), None))
        else:
            shown = _map(behind) if behind.places.shape[1] > 1 else _curve(behind, first)
        lower, upper = _sides(limits.get(name), behind)
        kept = shown.kept
        responses.append({
            "name": name, "title": behind.title, "case": case, "along": shown.along,
            "places": shown.places, "values": behind.values[kept],
            "lower": lower[kept], "upper": upper[kept], "start": shown.start,
            "beside": shown.beside, "axes": list(shown.axes), "is_least": behind.sides == ("min",),
        })  # fmt: skip
    return responses[:_MOST_ARRAYS]


def _by_entry(behind: _Behind, first: _Behind | None, axis: tuple[str, Array] | None) -> _Shown:
    """The entries of another mesh are not the same ones."""
    count, kept = behind.values.size, _extremes(behind.values)
    along, places = axis or ("", np.arange(count, dtype=float))
    start = first.values[kept] if first and first.values.size == count else _NONE
    return _Shown(kept, along, places[kept], start)


def _curve(behind: _Behind, first: _Behind | None) -> _Shown:
    """Where places repeat, the worst entry at each."""
    kept, places = _envelope(behind)
    thinned, start = _extremes(behind.values[kept]), _NONE
    if first and first.places is not None and first.places.shape[1] == 1:
        own, along = _envelope(first)
        start = np.interp(places[thinned], along, first.values[own], np.nan, np.nan)
    return _Shown(kept[thinned], behind.at, places[thinned], start)


def _envelope(behind: _Behind) -> tuple[Indices, Array]:
    assert behind.places is not None
    order = np.lexsort((-behind.badness, behind.places[:, 0]))
    places, firsts = np.unique(behind.places[order, 0], return_index=True)
    return order[firsts], places


def _map(behind: _Behind) -> _Shown:
    """The worst entry in each cell, as seen along the shortest axis."""
    assert behind.places is not None
    axes = sorted(np.argsort(-np.ptp(behind.places, axis=0), kind="stable")[:2].tolist())
    kept = cell_tops(Layer(behind.badness, *shares_of(behind.places[:, axes])), _MOST_ENTRIES)
    x, y = behind.places[kept][:, axes].T
    along = f"{behind.at}: coordinate {axes[0] + 1} across, and {axes[1] + 1} up"
    return _Shown(kept, along, x, _NONE, y, axes)


def governing_run(result: Result, found: Conclusion, quantity: str) -> tuple[str, Record]:
    """With the name of its case and corner."""
    problem, record = found.end.formulation.scoring.problem, found.end.record
    if not (found.inspection and isinstance(problem, WorstCase)):
        return "", record
    limit = next((each for each in reversed(problem.limits) if each.output == quantity), None)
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
    field = study.field_of(reduction, x, outputs) if reduction.at else None
    where = (field[1], study.formulas.title_of_places(reduction)) if field else (None, "")
    entries = study.entry_by_entry(name, reduction, x, outputs)
    if reduction.kind in ("max", "min") and entries is not None:
        for side, extreme in (("max", entries.max()), ("min", entries.min())):
            if extreme == block and not (field and len(field[1]) != entries.size):
                return _Behind(entries.ravel(), title, (side,), *where)
    summed = study.value_of(reduction.parts[0], x, outputs)
    return _Behind(summed.ravel(), f"the array in {title}", (), *where)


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
    for name, block in run.answer.outputs.items() if start else ():
        if isinstance(block, np.ndarray) and block.shape == (count,) and (np.diff(block) > 0).all():
            assert start
            if np.array_equal(block, np.asarray(start.answer.outputs.get(name))):
                yield name, block


def _extremes(array: Array) -> Indices:
    """Of a long array, the lowest and the highest entry of each stretch."""
    if len(array) <= _MOST_ENTRIES:
        return np.arange(len(array))
    stretches = np.array_split(np.arange(len(array)), _MOST_ENTRIES // 2)
    return np.unique(
        [own[pick(array[own])] for own in stretches for pick in (np.argmin, np.argmax)]
    )
