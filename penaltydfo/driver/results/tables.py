"""The parts of a result that follow from the evaluations alone."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.problem.outputs import Outputs, entries
from penaltydfo.report.render.progress import Snapshot
from penaltydfo.result import Result
from penaltydfo.support.arrays import Array, Mask

# Entries of an array in the history; a shorter one if formulas are there to sum it up.
_LONGEST, _LONGEST_WORKED_ON = 10_000, 100


class Prices(NamedTuple):
    """By term."""

    multipliers: Array
    errors: Array
    may_hold: Mask


def add_point(
    result: Result, scoring: Scoring, record: Record, allowed: Array, prices: Prices | None = None
) -> None:
    assert record.values is not None
    problem = scoring.problem
    result.update(
        fun=_objective(scoring, record), maxcv=record.violation, folder=record.answer.folder,
        design=problem.design(record.x), outputs=deepcopy(_reported(scoring, record)),
        units=dict(problem.units),
        choices={result.names[i]: list(names) for i, names in problem.variables.labels.items()},
    )  # fmt: skip
    result.settings |= problem.aim()
    if in_logs := problem.variables.names_in_logs:
        result.settings["log"] = in_logs
    if problem.second:
        result.settings |= {"against": problem.second.name, "second": problem.second.sense}
    if shown := problem.reported(record.x, record.answer.outputs):
        faults = dict.fromkeys(shown.faults.values())
        result.warnings += [f"In the report, {fault}" for fault in faults]
    unknown = np.full(len(allowed), np.nan)
    _add_rows(
        result, scoring, record.values, prices or Prices(unknown, unknown, unknown > 0), allowed
    )


def add_history(
    result: Result,
    scoring: Scoring,
    records: Sequence[Record],
    statuses: Sequence[tuple[int, Snapshot]] = (),
) -> None:
    """One row per evaluation, with the state of the iteration that asked for it."""
    state, changes, count = Snapshot(), dict(statuses), len(result.x)
    result.output_names, outputs = _output_table(scoring, records, count)
    for index, record in enumerate(records):
        state = changes.get(index, state)
        result.history.append({
            "evaluation": index + 1, "iteration": state.iteration, "purpose": record.purpose,
            "objective": _objective(scoring, record), "violation": record.violation,
            "criticality": state.criticality, "radius": state.radius, "sigma": state.sigma,
            "failed": bool(record.answer.failure), "x": record.x[:count], "outputs": outputs[index],
            "case": scoring.problem.at(record.x).case,
        })  # fmt: skip
    x0 = scoring.problem.variables.x0
    starts = (
        i for i, each in enumerate(records, 1) if each.values is not None and (each.x == x0).all()
    )
    result.start_evaluation = next(starts, 0)
    failures = [(i + 1, record) for i, record in enumerate(records) if record.answer.failure]
    result.update(nfev=len(records), nfail=len(failures))
    for number, record in failures[:1]:
        case = result.history[number - 1]["case"]
        cause = str(record.answer.failure) + f", in the case {case}" * bool(case)
        result.first_failure = {"evaluation": number, "cause": cause, "x": record.x[:count]}


def _objective(scoring: Scoring, record: Record) -> float:
    return float(scoring.problem.sign * record.objective) + 0.0


def _reported(scoring: Scoring, record: Record) -> Outputs:
    if record.values is None:
        return {}
    if shown := scoring.problem.reported(record.x, record.answer.outputs):
        return shown.named
    layout = scoring.layout
    return dict(
        zip(
            (row.name for row in layout.rows),
            layout.entries(record.values).tolist(),
            strict=True,
        )
    )


def _output_table(
    scoring: Scoring, records: Sequence[Record], count: int
) -> tuple[list[str], Array]:
    """A run's x may go on beyond this count of variables, with its case's parameters."""
    problem = scoring.problem
    if problem.own_names():
        worked_on = {*problem.formulas.behind(problem.formulas.texts)}

        def is_listed(name: str, block: Any) -> bool:
            longest = _LONGEST_WORKED_ON if name in worked_on else _LONGEST
            return name in problem.wanted or np.size(block) <= longest

        reported = (_reported(scoring, record).items() for record in records)
        named = [entries({n: b for n, b in each if is_listed(n, b)}) for each in reported]
        parameters = problem.variables.names[count:]
        for own, record in zip(named, records, strict=True):
            own |= entries({n: problem.design(record.x)[n] for n in parameters})
        names = list(dict.fromkeys(name for each in named for name in each))
        return names, np.array([[each.get(name, np.nan) for name in names] for each in named])
    layout = scoring.layout
    rows = list({(row.stated.output, row.entry): i for i, row in enumerate(layout.rows)}.values())
    table = np.full((len(records), len(rows)), np.nan)
    for line, record in zip(table, records, strict=True):
        if record.values is not None:
            line[:] = layout.entries(record.values)[rows]
    return [layout.rows[index].name for index in rows], table


def _add_rows(
    result: Result, scoring: Scoring, values: Array, prices: Prices, allowed: Array
) -> None:
    layout = scoring.layout
    excesses, outputs = layout.by_row(scoring.excesses(values)), layout.entries(values)
    allowed, errors, may_hold = map(layout.by_row, (allowed, *prices[1:]))
    multipliers = layout.by_row(prices.multipliers, np.add)
    order = {each.label: place for place, each in enumerate(scoring.problem.limits)}
    rows: list[dict[str, Any]] = []
    for index in sorted(
        range(len(outputs)), key=lambda index: order[layout.rows[index].stated.label]
    ):
        row, value = layout.rows[index], float(outputs[index])
        weight = float(multipliers[index]) + 0.0
        if row.kind == "term":
            rows.append(
                {"name": row.name, "value": value, "weight": weight, "active": abs(weight) > 0}
            )
            continue
        excess = excesses[index]
        is_active = excess >= -10 * allowed[index] or may_hold[index]
        rows.append({
            "name": row.name, "kind": row.kind, "source": row.stated.label, "limit": row.limit,
            "value": value, "multiplier": weight, "multiplier_error": float(errors[index]),
            "active": bool(is_active),
            "violated": bool(excess > allowed[index]), "case": "", "corner": "",
        })  # fmt: skip
    result["constraints" if scoring.problem.h is None else "terms"] = rows
    for kind in ("eq", "le", "ge"):
        chosen = [row["multiplier"] for row in rows if row.get("kind") == kind]
        result.multipliers[kind] = np.array(chosen, dtype=float)
