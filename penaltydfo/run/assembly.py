"""From the solver's ending to a Result in the user's units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.evaluation.evaluator import Evaluator, Record
from penaltydfo.report.progress import Snapshot
from penaltydfo.result import Result, blank_result
from penaltydfo.run import wording
from penaltydfo.run.monitor import Monitor
from penaltydfo.run.obstacle_wording import Obstacle
from penaltydfo.run.request import Request
from penaltydfo.solver.merit.feasibility import constraint_excesses
from penaltydfo.solver.roughness.obstacles import obstacles
from penaltydfo.solver.search.oracle import Sample
from penaltydfo.solver.solver import Solver
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.ending import Ending

_CERTIFIED = ("kkt", "critical", "infeasible_stationary")


def assemble(
    ending: Ending, solver: Solver, evaluator: Evaluator, monitor: Monitor, request: Request
) -> Result:
    problem, variables = evaluator.problem, evaluator.problem.variables
    allowed = solver.attainable_violation()
    record, measured = _final_point(ending, solver, evaluator, monitor, allowed)
    assert record.values is not None
    named = _name_obstacles(solver, evaluator) if ending.reason not in _CERTIFIED else []
    sample = Sample(record.x[variables.free], record.values)
    certificate = measured or ending.estimate or solver.estimate(sample)

    result = blank_result(ending.reason, variables.names, record.x)
    result.update(
        fun=record.objective, maxcv=record.violation, tol=request.tolerance,
        gap=ending.gap, gap_limit=ending.gap_limit,
        feasibility_tol=_violation_limit(ending, request, allowed),
        lower=variables.lower.copy(), upper=variables.upper.copy(),
        nit=solver.search.iterations, replayed=evaluator.replayed, rounds=evaluator.rounds,
        evaluation_seconds=evaluator.seconds,
        sigma=solver.sigma,
        sigma_history=_sigma_history(monitor.statuses),
        noise=float(solver.search.noise.beyond_rounding(record.values).max()),
        settings={
            "preset": request.settings.preset, "h": problem.h_name,
            "penalty": None if problem.h_name else request.norm,
            "max_evals": request.budget, "workers": evaluator.width, "auto": request.is_auto,
        },
    )  # fmt: skip
    add_history(result, evaluator.records, monitor.statuses)
    _add_rows(result, evaluator, record.values, certificate, allowed)
    if certificate:
        _add_certificate(result, certificate, variables.free, measured is not None)
    if ending.reason == "stalled" and measured:
        result.attainable_tol = solver.attainable_tolerance(measured)
    result.message = wording.message(result, ending.cause, named)
    result.advice = wording.advice(result, ending.cause, named)
    doubtful = solver.doubtful_multipliers(certificate) if certificate and result.success else []
    names = [evaluator.scoring.layout.rows[index].name for index in doubtful]
    result.warnings = wording.warnings(names, variables.start_was_outside)
    return result


def add_history(
    result: Result, records: Sequence[Record], statuses: Sequence[tuple[int, Snapshot]]
) -> None:
    """One row per evaluation, with the state of the iteration that asked for it."""
    state, changes = Snapshot(), dict(statuses)
    for index, record in enumerate(records):
        state = changes.get(index, state)
        result.history.append({
            "evaluation": index + 1, "iteration": state.iteration, "purpose": record.purpose,
            "objective": record.objective, "violation": record.violation,
            "criticality": state.criticality, "radius": state.radius, "sigma": state.sigma,
            "failed": bool(record.failure), "x": record.x,
        })  # fmt: skip
    failures = [(i + 1, record) for i, record in enumerate(records) if record.failure]
    result.update(nfev=len(records), nfail=len(failures))
    for number, record in failures[:1]:
        result.first_failure = {"evaluation": number, "cause": record.failure, "x": record.x}


def _final_point(
    ending: Ending, solver: Solver, evaluator: Evaluator, monitor: Monitor, allowed: Array
) -> tuple[Record, Certificate | None]:
    """The certified point; without a certificate the best one, feasible ones first."""
    usable = [record for record in evaluator.records if record.values is not None]

    def standing(record: Record) -> tuple[float, float]:
        if evaluator.scoring.outer is not None or record.values is None:
            return 0.0, record.objective
        feasible = (
            constraint_excesses(record.values, evaluator.scoring.layout.equality) <= allowed
        ).all()
        return 0.0 if feasible else record.violation, record.objective

    certificate = ending.certificate
    if ending.point:
        return evaluator.record_at(monitor.expand(ending.point.x)), certificate
    if ending.reason == "unbounded":
        return evaluator.record_at(monitor.expand(solver.search.x)), None
    best = min(usable, key=standing)
    if certificate is None:
        return best, None
    examined = evaluator.record_at(monitor.expand(certificate.derivatives.x))
    is_as_good = standing(examined) <= (1.001 * standing(best)[0], best.objective)
    return (examined, certificate) if ending.reason in _CERTIFIED or is_as_good else (best, None)


def _violation_limit(ending: Ending, request: Request, attainable: Array) -> float:
    """Only a near-optimal point may violate within the noise, and only if no limit was set."""
    forgiven = attainable.max(initial=0.0) if ending.reason == "near_optimal" else 0.0
    return request.feasibility_tolerance or max(request.tolerance, float(forgiven))


def _name_obstacles(solver: Solver, evaluator: Evaluator) -> list[Obstacle]:
    variables = evaluator.problem.variables
    names = [name for name, free in zip(variables.names, variables.free, strict=True) if free]
    outputs = ["objective", *(row.name for row in evaluator.scoring.layout.rows)]
    return [
        Obstacle(found.kind, outputs[output], found.size, [names[i] for i in found.variables])
        for output, found in obstacles(solver.search).items()
    ]


def _add_rows(
    result: Result,
    evaluator: Evaluator,
    values: Array,
    certificate: Certificate | None,
    allowed: Array,
) -> None:
    layout, terms = evaluator.scoring.layout, values[1:]
    excesses = constraint_excesses(values, layout.equality)
    weights = certificate.multipliers[1:] + 0.0 if certificate else np.full(len(terms), np.nan)
    rows: list[dict[str, Any]] = []
    for index in sorted(range(len(terms)), key=lambda index: layout.rows[index].rank):
        row, term, weight = layout.rows[index], float(terms[index]), float(weights[index])
        if row.kind == "term":
            rows.append(
                {"name": row.name, "value": term, "weight": weight, "active": abs(weight) > 0}
            )
            continue
        excess = excesses[index]
        rows.append({
            "name": row.name, "kind": row.kind, "source": row.source, "limit": row.limit,
            "value": float(layout.signs[index]) * term + row.limit, "multiplier": weight,
            "active": bool(excess >= -10 * allowed[index] or (result.success and weight > 0)),
            "violated": bool(excess > allowed[index]),
        })  # fmt: skip
    result["constraints" if evaluator.scoring.outer is None else "terms"] = rows
    for kind in ("eq", "le", "ge"):
        chosen = [row["multiplier"] for row in rows if row.get("kind") == kind]
        result.multipliers[kind] = np.array(chosen, dtype=float)
    if result.reason == "infeasible_stationary":
        result.conflict = [
            row["name"] for row in rows if row["violated"] or abs(row["multiplier"]) > 0
        ]


def _add_certificate(result: Result, certificate: Certificate, free: Any, measured: bool) -> None:
    scale, limits = certificate.derivatives.scale, certificate.limits
    held = certificate.bound_multipliers / scale
    result.multipliers["lower"][free] = np.maximum(held, 0.0) + 0.0
    result.multipliers["upper"][free] = np.maximum(-held, 0.0) + 0.0
    result.update(
        stationarity=float(np.max(certificate.residual / scale, initial=0.0)),
        stationarity_limit=limits.promised,
        complementarity=certificate.complementarity,
        complementarity_limit=limits.complementarity,
    )
    if measured:  # so that the two add up to the largest bound on any component
        bound = float(np.max((certificate.residual + certificate.error) / scale, initial=0.0))
        result.stationarity_error = bound - result.stationarity
    if result.reason == "infeasible_stationary":
        pressed = np.abs(certificate.bound_multipliers) > limits.stationarity
        for index, sign in zip(np.flatnonzero(free)[pressed], held[pressed], strict=True):
            side = "lower" if sign > 0 else "upper"
            result.conflict.append(f"the {side} bound of {result.names[index]}")


def _sigma_history(statuses: Sequence[tuple[int, Snapshot]]) -> list[dict[str, float]]:
    changes: list[dict[str, float]] = []
    for evaluations, state in statuses:
        if np.isfinite(state.sigma) and (not changes or changes[-1]["sigma"] != state.sigma):
            changes.append({"evaluation": evaluations, "sigma": state.sigma})
    return changes
