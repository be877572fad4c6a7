"""Where the peaks of a study's fields lie, at the result."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from penaltydfo.driver.results.responses import governing_run
from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.optimisation import Conclusion
from penaltydfo.problem.formulas.fields import CELLS, Layer, cell_tops, shares_of, steps_of
from penaltydfo.problem.formulas.relief import Relief
from penaltydfo.problem.formulas.syntax import Node
from penaltydfo.problem.studies.study_problem import StudyProblem
from penaltydfo.result import Result
from penaltydfo.support.arrays import Array

_AS_HIGH, _APART = 0.02, 0.05  # of the peak, beside its scatter; and of the longest axis
_MOST = 6  # of one peak's hot spots


def peaks_of(
    result: Result, found: Conclusion, scatter: Mapping[str, float]
) -> list[dict[str, Any]]:
    """A row for each hot spot that is about as high as its peak. `scatter` is by quantity."""
    problem = found.end.formulation.scoring.problem
    rows = []
    for name in problem.wanted:
        for peak in (each for each in problem.formulas.peaks_in(name) if each.at):
            case, run = governing_run(result, found, name)
            study = problem.of_runs.at(run.x)
            assert isinstance(study, StudyProblem)
            is_whole = problem.formulas.is_just(name, peak)
            own = scatter.get(name, np.nan) if is_whole else np.nan
            of = {"name": name, "is_whole": is_whole, "case": case, "scatter": own}
            rows += [of | each for each in _rows(study, peak, run, own)]
    return rows


def _rows(study: StudyProblem, peak: Node, run: Record, scatter: float) -> Iterator[dict[str, Any]]:
    if not (field := study.field_of(peak, run.x, run.answer.outputs)):
        return
    values, places = field[0].max(axis=0), field[1]
    shares, extent = shares_of(places)
    whole, steps = Layer(values, shares, extent), steps_of(shares)
    level = values.max() - _AS_HIGH * abs(values.max()) - np.nan_to_num(scatter)
    spots = [
        entry for step in np.unique(steps[values >= level]) for entry in _hot(whole, steps == step)
    ]
    shown: list[int] = []
    for entry in sorted(spots, key=lambda each: -values[each]):
        beside = [each for each in shown if steps[each] == steps[entry]]
        apart = np.linalg.norm((shares[beside] - shares[entry]) * extent, axis=1)
        if values[entry] >= level and (apart > _APART).all() and len(shown) < _MOST:
            shown.append(entry)
            yield {
                "value": float(values[entry] * (1 if peak.kind == "max" else -1)),
                "at": study.formulas.title_of_places(peak), "place": places[entry].copy(),
                "entry": entry, "set": int(steps[entry]) + 1, "sets": int(steps.max()) + 1,
            }  # fmt: skip


def _hot(whole: Layer, is_own: Array) -> list[int]:
    own = np.flatnonzero(is_own)
    own = own[cell_tops(whole.only(own), CELLS)]
    return list(own[Relief(whole.only(own)).hot].tolist())
