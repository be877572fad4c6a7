"""What a result says of a trade-off: a row for each design on its curve."""

from collections.abc import Sequence
from copy import deepcopy
from itertools import pairwise
from typing import Any

import numpy as np

from penaltydfo.driver.results import case_results
from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.fronts import points
from penaltydfo.jobs.fronts.curve import unbeaten
from penaltydfo.jobs.optimisation import Traced
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.report.content.topics import front_wording
from penaltydfo.result import Result
from penaltydfo.support.arrays import Array


def add(result: Result, stated: Problem, front: Traced) -> None:
    curve, signs = front.curve, stated.sign * stated.aims[1].sign
    # A step that is within the line's own error shows no break.
    steps = np.abs(np.diff([knot.values for knot in curve.knots], axis=0) / curve.units).max(axis=1)
    breaks = [e.is_broken and not s <= front.error for e, s in zip(curve.spans, steps, strict=True)]
    breaks.append(False)
    for found, knot, is_broken in zip(front.rows, curve.knots, breaks, strict=True):
        row = _row(stated, found.end.formulation.scoring.problem, found.end.record, knot.values)
        if found.inspection:  # its first run may be at a corner
            row["outputs"] = case_results.outputs_in(found.inspection, Scenario(0)) | _aims(
                stated, knot.values
            )
        result.front.append(row | {"slope": signs * knot.slope, "break": bool(is_broken)})
    _settle_slopes(result.front, *(aim.name for aim in stated.aims))
    result.message, result.advice = front_wording.verdict(result, front.error)


def add_from_runs(result: Result, problem: Problem, feasible: Sequence[Record]) -> None:
    """Those that no other run beats in both objectives."""
    values = np.reshape([points.values_of(problem, problem, each) for each in feasible], (-1, 2))
    result.front = [_row(problem, problem, feasible[i], values[i]) for i in unbeaten(values)]


def _row(stated: Problem, seen: Problem, record: Record, values: Array) -> dict[str, Any]:
    shown = seen.reported(record.x, record.answer.outputs)
    outputs = deepcopy(shown.named if shown else {}) | _aims(stated, values)
    return {"design": seen.design(record.x), "outputs": outputs, "slope": np.nan, "break": False}


def _aims(stated: Problem, values: Array) -> dict[str, float]:
    return {name: float(sign * v) for (name, sign), v in zip(stated.aims, values, strict=True)}


def _settle_slopes(rows: list[dict[str, Any]], first: str, second: str) -> None:
    """A multiplier is rough, so the lines to either side bound it. An end has only one."""
    chords = [
        (b["outputs"][second] - a["outputs"][second]) / (b["outputs"][first] - a["outputs"][first])
        for a, b in pairwise(rows)
    ]
    for place, row in enumerate(rows):
        own = [
            chords[i] for i in (place - 1, place) if 0 <= i < len(chords) and not rows[i]["break"]
        ]
        if own and not (own[1:] and np.isfinite(row["slope"])):
            row["slope"] = float(np.mean(own))
        elif own:
            row["slope"] = float(np.clip(row["slope"], *sorted(own)))
