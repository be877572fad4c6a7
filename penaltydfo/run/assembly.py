"""From the solver's ending to a Result in the user's units."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.evaluation.evaluator import Evaluator
from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.problem import ranking
from penaltydfo.problem.settings import Settings
from penaltydfo.report import wording
from penaltydfo.report.obstacle_wording import Obstacle, Passage
from penaltydfo.report.progress import Snapshot
from penaltydfo.result import Result, blank_result
from penaltydfo.run import tables
from penaltydfo.run.monitor import Monitor
from penaltydfo.run.searches import Searches
from penaltydfo.solver.roughness.obstacles import obstacles
from penaltydfo.solver.search.oracle import Point
from penaltydfo.solver.solver import Solver
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.ending import CERTIFIED, SOLVED, Ending

_FINE = 1e-9  # of its scale: a variable that is rounded less than this is not in the way


def assemble(
    ending: Ending, searches: Searches, evaluator: Evaluator, monitor: Monitor, settings: Settings
) -> Result:
    solver = searches.solver
    problem, variables = evaluator.problem, evaluator.problem.variables
    allowed = solver.allowed_violation()
    record, measured = searches.final_point(ending), ending.certificate
    assert record.values is not None
    named = _name_obstacles(solver, evaluator) if ending.reason not in CERTIFIED else []
    sample = Point(record.x[variables.free], record.values)
    certificate: Certificate | None
    if ending.estimate and (ending.reason in (*SOLVED, "infeasible_stationary") or not measured):
        certificate, measured = ending.estimate, None
    elif measured and (ending.estimate or np.array_equal(measured.derivatives.x, sample.x)):
        certificate = solver.carried(measured, sample)
    else:
        certificate, measured = solver.estimate(sample), None

    result = blank_result(ending.reason, variables.names, record.x)
    result.update(
        tol=settings.tolerance,
        gap=ending.gap, gap_limit=ending.gap_limit,
        feasibility_tol=_violation_limit(ending, settings, solver),
        lower=variables.lower.copy(), upper=variables.upper.copy(),
        nit=monitor.iterations, replayed=evaluator.replayed, rounds=evaluator.rounds,
        evaluation_seconds=evaluator.seconds,
        sigma=solver.sigma,
        sigma_history=_sigma_history(monitor.statuses),
        noise=float(solver.search.noise.beyond_rounding(record.values).max()),
        settings={
            "preset": settings.preset, "h": problem.h_name,
            "penalty": None if problem.h_name else settings.penalty,
            "max_evals": settings.budget(variables), "workers": evaluator.width,
            "auto": settings.is_auto, "gap_tol": settings.gap_tol,
            "model": problem.title, "date": date.today().isoformat(),
            "starts": searches.count,
        },
    )  # fmt: skip
    result.scale[variables.free], result.scale[~variables.free] = solver.search.scale, 0.0
    prices = None
    if certificate:
        holds, errors, of_bounds = solver.price_errors(certificate, ending.gap)
        is_known = measured is not None or ending.estimate is not None
        prices = tables.Prices(
            certificate.multipliers[1:], errors if is_known else np.nan * errors, holds
        )
        of_bounds = of_bounds / certificate.derivatives.scale
        result.bound_errors[variables.free] = of_bounds if is_known else np.nan
    tables.add_point(result, evaluator.scoring, record, prices, allowed)
    tables.add_history(result, evaluator.scoring, evaluator.records, monitor.statuses)
    if certificate:
        _add_certificate(result, certificate, variables.free, measured is not None)
    if certificate and ending.reason == "infeasible_stationary":
        _add_conflict(result, solver, certificate, evaluator.scoring)
    free_names = np.array(variables.names)[variables.free]
    if ending.reason in ("stalled", "near_optimal") and measured:
        attainable = solver.attainable_tolerance(measured)
        result.attainable_tol = np.nan if result.success else attainable
        if small := free_names[measured.fails_by_units].tolist():
            named = [Obstacle(Passage.SMALL_UNITS, "", attainable, small)]
    result.optima = _optima(result, searches, record)
    result.message = wording.message(result, ending.cause, named)
    result.advice = wording.advice(result, ending.cause, named)
    doubtful = solver.doubtful_multipliers(certificate) if certificate and result.success else []
    names = [evaluator.scoring.layout.rows[index].name for index in doubtful]
    idle = free_names[solver.search.is_idle].tolist()
    result.warnings = wording.warnings(names, idle, variables.start_was_outside)
    if searches.count < settings.starts and ending.reason in (
        *SOLVED,
        "infeasible_stationary",
        "stalled",
    ):
        result.warnings.append(wording.few_searches(searches.count, settings.starts, result))
    return result


def _optima(result: Result, searches: Searches, record: Record) -> list[OptimizeResult]:
    """The result's own point comes first."""
    own, others = (
        OptimizeResult({key: result[key] for key in ("x", "fun", "maxcv", "reason")}, count=1),
        [],
    )
    sign = -1 if "maximize" in result.settings else 1
    for end in searches.ends.found:
        x, reason = end.record.x, end.ending.reason
        if np.array_equal(x, record.x):
            own.update(reason=reason, count=end.count)
        elif reason != "budget":
            fun, maxcv = sign * end.record.objective, end.record.violation
            others.append(
                OptimizeResult(x=x.copy(), fun=fun, maxcv=maxcv, reason=reason, count=end.count)
            )
    return [own, *others]


def _violation_limit(ending: Ending, settings: Settings, solver: Solver) -> float:
    """Only a near-optimal point may violate within the noise, and only if no limit was set."""
    forgiven = (
        solver.tolerated_violation().max(initial=0.0) if ending.reason == "near_optimal" else 0.0
    )
    return settings.feasibility_tol or max(settings.tolerance, float(forgiven))


def _name_obstacles(solver: Solver, evaluator: Evaluator) -> list[Obstacle]:
    variables = evaluator.problem.variables
    names = [name for name, free in zip(variables.names, variables.free, strict=True) if free]
    outputs = [evaluator.problem.objective, *(row.name for row in evaluator.scoring.layout.rows)]
    coarse = [
        name
        for name, resolution in zip(names, solver.search.resolution(), strict=True)
        if resolution > _FINE
    ]
    return [Obstacle(Passage.ROUNDED, "", 0.0, coarse)] * bool(coarse) + [
        Obstacle(found.kind, outputs[output], found.size, [names[i] for i in found.variables])
        for output, found in obstacles(solver.search).items()
    ]


def _add_certificate(result: Result, certificate: Certificate, free: Any, measured: bool) -> None:
    scale, limits = certificate.derivatives.scale, certificate.thresholds
    if not result.terms:
        sign = -1 if "maximize" in result.settings else 1
        result.jac[free] = sign * certificate.derivatives.gradients[0] / scale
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


def _add_conflict(result: Result, solver: Solver, conflict: Certificate, scoring: Scoring) -> None:
    of_rows, of_bounds = solver.easings(conflict)
    rows, at = scoring.layout.rows, conflict.derivatives
    is_violated = ranking.excesses(at.values, scoring.layout.equality) > solver.allowed_violation()
    for row, amount, violated in zip(rows, of_rows.tolist(), is_violated, strict=True):
        if violated or not math.isnan(amount):
            result.easing[row.name] = math.inf if math.isnan(amount) else amount
    names = np.array(result.names)[scoring.problem.variables.free]
    for name, amount, pull in zip(
        names, of_bounds.tolist(), conflict.bound_multipliers, strict=True
    ):
        if not math.isnan(amount):
            result.easing[f"the {'lower' if pull > 0 else 'upper'} bound of {name}"] = amount
    result.conflict = list(result.easing)


def _sigma_history(statuses: Sequence[tuple[int, Snapshot]]) -> list[dict[str, float]]:
    changes: list[dict[str, float]] = []
    for evaluations, state in statuses:
        if np.isfinite(state.sigma) and (not changes or changes[-1]["sigma"] != state.sigma):
            changes.append({"evaluation": evaluations, "sigma": state.sigma})
    return changes
