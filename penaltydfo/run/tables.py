"""The parts of a result that follow from the evaluations alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.problem.designs import NamedBox, design_of, entries, plain
from penaltydfo.report.progress import Snapshot
from penaltydfo.result import Result
from penaltydfo.solver.merit.feasibility import constraint_excesses
from penaltydfo.support.arrays import Array


def add_point(
    result: Result, scoring: Scoring, record: Record, multipliers: Array | None, allowed: Array
) -> None:
    assert record.values is not None
    problem = scoring.problem
    result.update(fun=_objective(scoring, record), maxcv=record.violation, folder=record.folder)
    if problem.aim and isinstance(problem.box, NamedBox):
        result.design, result.outputs = (
            design_of(record.x, problem.box.shapes),
            plain(record.outputs or {}),
        )
        result.units, result.settings[problem.aim.sense] = (
            dict(problem.aim.units),
            problem.aim.objective,
        )
    else:
        result.design = dict(zip(result.names, record.x.tolist(), strict=True))
        names = (row.name for row in scoring.layout.rows)
        result.outputs = dict(
            zip(names, scoring.layout.outputs(record.values).tolist(), strict=True)
        )
    weights = np.full(len(allowed), np.nan) if multipliers is None else multipliers[1:] + 0.0
    _add_rows(result, scoring, record.values, weights, allowed)


def add_history(
    result: Result,
    scoring: Scoring,
    records: Sequence[Record],
    statuses: Sequence[tuple[int, Snapshot]],
) -> None:
    """One row per evaluation, with the state of the iteration that asked for it."""
    state, changes = Snapshot(), dict(statuses)
    result.output_names, outputs = _output_table(scoring, records)
    for index, record in enumerate(records):
        state = changes.get(index, state)
        result.history.append({
            "evaluation": index + 1, "iteration": state.iteration, "purpose": record.purpose,
            "objective": _objective(scoring, record), "violation": record.violation,
            "criticality": state.criticality, "radius": state.radius, "sigma": state.sigma,
            "failed": bool(record.failure), "x": record.x, "outputs": outputs[index],
        })  # fmt: skip
    failures = [(i + 1, record) for i, record in enumerate(records) if record.failure]
    result.update(nfev=len(records), nfail=len(failures))
    for number, record in failures[:1]:
        result.first_failure = {"evaluation": number, "cause": record.failure, "x": record.x}


def _objective(scoring: Scoring, record: Record) -> float:
    return 0.0 - record.objective if scoring.problem.is_maximised else record.objective


def _output_table(scoring: Scoring, records: Sequence[Record]) -> tuple[list[str], Array]:
    if scoring.problem.aim:
        named = [entries(record.outputs or {}) for record in records]
        names = list(dict.fromkeys(name for each in named for name in each))
        return names, np.array([[each.get(name, np.nan) for name in names] for each in named])
    layout = scoring.layout
    rows = list({row.output: index for index, row in enumerate(layout.rows)}.values())
    table = np.full((len(records), len(rows)), np.nan)
    for line, record in zip(table, records, strict=True):
        if record.values is not None:
            line[:] = layout.outputs(record.values)[rows]
    return [layout.rows[index].name for index in rows], table


def _add_rows(
    result: Result, scoring: Scoring, values: Array, weights: Array, allowed: Array
) -> None:
    layout = scoring.layout
    excesses, outputs = constraint_excesses(values, layout.equality), layout.outputs(values)
    rows: list[dict[str, Any]] = []
    for index in sorted(range(len(outputs)), key=lambda index: layout.rows[index].rank):
        row, value, weight = layout.rows[index], float(outputs[index]), float(weights[index])
        if row.kind == "term":
            rows.append(
                {"name": row.name, "value": value, "weight": weight, "active": abs(weight) > 0}
            )
            continue
        excess = excesses[index]
        rows.append({
            "name": row.name, "kind": row.kind, "source": row.source, "limit": row.limit,
            "value": value, "multiplier": weight,
            "active": bool(excess >= -10 * allowed[index] or (result.success and weight > 0)),
            "violated": bool(excess > allowed[index]),
        })  # fmt: skip
    result["constraints" if scoring.problem.h is None else "terms"] = rows
    for kind in ("eq", "le", "ge"):
        chosen = [row["multiplier"] for row in rows if row.get("kind") == kind]
        result.multipliers[kind] = np.array(chosen, dtype=float)
    if result.reason == "infeasible_stationary":
        result.conflict = [
            row["name"] for row in rows if row["violated"] or abs(row["multiplier"]) > 0
        ]
