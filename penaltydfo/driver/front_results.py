"""What a result says of a trade-off: a row for each design on its curve."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from penaltydfo.driver import case_results
from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.fronts import points
from penaltydfo.jobs.fronts.curve import unbeaten
from penaltydfo.jobs.optimisation import Traced
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.report.content import front_wording
from penaltydfo.result import Result
from penaltydfo.support.arrays import Array


def add(result: Result, stated: Problem, front: Traced) -> None:
    curve, signs = front.curve, stated.sign * stated.aims[1].sign
    breaks = [span.is_broken for span in curve.spans] + [False]
    for found, knot, is_broken in zip(front.rows, curve.knots, breaks, strict=True):
        row = _row(stated, found.end.formulation.scoring.problem, found.end.record, knot.values)
        if found.inspection:  # its first run may be at a corner
            row["outputs"] = case_results.outputs_in(found.inspection, Scenario(0)) | _aims(
                stated, knot.values
            )
        result.front.append(row | {"slope": signs * knot.slope, "break": is_broken})
    _fill_in_slopes(result.front, *(aim.name for aim in stated.aims))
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


def _fill_in_slopes(rows: list[dict[str, Any]], first: str, second: str) -> None:
    """No multiplier gives one at an end or on a stair, so the line to the next row does."""
    for place, row in enumerate(rows):
        joined = [rows[place + 1]] if place + 1 < len(rows) and not row["break"] else []
        joined += [rows[place - 1]] if place and not rows[place - 1]["break"] else []
        if np.isnan(row["slope"]) and joined:
            here, there = row["outputs"], joined[0]["outputs"]
            row["slope"] = (there[second] - here[second]) / (there[first] - here[first])
