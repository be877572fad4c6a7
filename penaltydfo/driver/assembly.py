"""From the solver's ending to a Result in the user's units."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.driver import tables
from penaltydfo.evaluation.evaluator import Evaluator
from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.searches import Searches
from penaltydfo.problem.settings import Settings
from penaltydfo.problem.values import ranking
from penaltydfo.problem.values.layout import Layout
from penaltydfo.report.content import wording
from penaltydfo.report.content.advice import next_steps
from penaltydfo.report.content.obstacle_wording import Obstacle, Passage
from penaltydfo.report.render.progress import Snapshot
from penaltydfo.result import Result, blank_result
from penaltydfo.run.formulation import Formulation
from penaltydfo.run.local_search import End
from penaltydfo.run.monitor import Monitor
from penaltydfo.solver.roughness.obstacles import obstacles
from penaltydfo.solver.solver import Solver
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.ending import CERTIFIED, SOLVED, Ending

_FINE = 1e-9  # of its scale: a variable that is rounded less than this is not in the way


def assemble(
    end: End, searches: Searches, evaluator: Evaluator, monitor: Monitor, settings: Settings
) -> Result:
    solver, formulation, layout = (
        end.search.solver,
        end.search.formulation,
        evaluator.scoring.layout,
    )
    problem, variables = evaluator.problem, evaluator.problem.variables
    allowed = formulation.by_term(solver.allowed_violation())
    outputs = np.array(layout.names())[np.append(0, 1 + formulation.terms)]
    ending, record, measured = end.ending, end.record, end.ending.certificate
    assert record.values is not None
    own_names = np.append(
        np.array(variables.names)[formulation.free], [problem.objective] * formulation.levels
    )
    named = (
        _name_obstacles(solver, own_names, outputs.tolist())
        if ending.reason not in CERTIFIED
        else []
    )
    sample = formulation.point(record, ending.point and ending.point.x)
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
        noise=float(solver.search.noise.beyond_rounding(sample.values).max()),
        settings={
            "preset": settings.preset, "h": problem.h_name,
            "penalty": None if problem.h_name else settings.penalty,
            "max_evals": settings.budget(variables), "workers": evaluator.width,
            "auto": settings.is_auto, "gap_tol": settings.gap_tol,
            "model": problem.title, "date": date.today().isoformat(),
            "starts": searches.count,
        },
    )  # fmt: skip
    result.scale = formulation.spread(solver.search.scale, 0.0)
    prices = None
    if certificate:
        holds, errors, of_bounds = solver.price_errors(certificate, ending.gap)
        is_known = measured is not None or ending.estimate is not None
        prices = tables.Prices(*map(formulation.by_term, (
            certificate.multipliers[1:], errors if is_known else np.nan * errors, holds
        )))  # fmt: skip
        of_bounds = of_bounds / certificate.derivatives.scale
        result.bound_errors = formulation.spread(
            of_bounds if is_known else np.nan * of_bounds, np.nan
        )
    tables.add_point(result, evaluator.scoring, record, prices, allowed)
    tables.add_history(result, evaluator.scoring, evaluator.records, monitor.statuses)
    if certificate:
        _add_certificate(result, certificate, formulation, measured is not None)
    if certificate and ending.reason == "infeasible_stationary":
        _add_conflict(result, solver, certificate, own_names, formulation, layout)
    if ending.reason in ("stalled", "near_optimal") and measured:
        attainable = solver.attainable_tolerance(measured)
        result.attainable_tol = np.nan if result.success else attainable
        if small := own_names[measured.fails_by_units].tolist():
            named = [Obstacle(Passage.SMALL_UNITS, "", attainable, small)]
    result.optima = _optima(result, searches, record)
    result.message = wording.message(result, ending.cause, named)
    result.advice = next_steps(result, ending.cause, named)
    doubtful = solver.doubtful_multipliers(certificate) if certificate and result.success else []
    names = list(dict.fromkeys(outputs[1:][doubtful].tolist()))
    result.warnings += wording.warnings(names, own_names[solver.search.is_idle].tolist(), variables)
    if searches.count < settings.starts and ending.reason in (
        *SOLVED,
        "infeasible_stationary",
        "stalled",
    ):
        result.warnings.append(wording.few_searches(searches.count, settings.starts, result))
    if end.neighbours:
        _add_neighbours(result, end, problem.sign)
    return result


def _add_neighbours(result: Result, end: End, sign: float) -> None:
    """The verdict so far is that of the continuous variables."""
    result.neighbours = [
        {"name": result.names[index], "value": value, "fun": sign * objective, "breaks": [*broken]}
        for index, value, objective, broken, _ in end.neighbours or ()
    ]
    result.warnings += [
        wording.doubtful_neighbour(result.names[each.variable], each.value)
        for each in end.neighbours or ()
        if each.is_doubtful
    ]
    result.message = wording.with_neighbours(result, has_others=bool(end.search.formulation.count))
    result.settings["held"], result.reason = result.reason, end.reason


def _optima(result: Result, searches: Searches, record: Record) -> list[OptimizeResult]:
    """The result's own point comes first."""
    own, others = (
        OptimizeResult({key: result[key] for key in ("x", "fun", "maxcv", "reason")}, count=1),
        [],
    )
    sign = -1 if "maximize" in result.settings else 1
    for end in searches.ends.found:
        x, reason = end.record.x, end.reason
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


def _name_obstacles(solver: Solver, names: Any, outputs: list[str]) -> list[Obstacle]:
    coarse = names[solver.search.resolution() > _FINE].tolist()
    return [Obstacle(Passage.ROUNDED, "", 0.0, coarse)] * bool(coarse) + [
        Obstacle(found.kind, outputs[output], found.size, [str(names[i]) for i in found.variables])
        for output, found in obstacles(solver.search).items()
    ]


def _add_certificate(
    result: Result, certificate: Certificate, formulation: Formulation, measured: bool
) -> None:
    scale, limits = certificate.derivatives.scale, certificate.thresholds
    if not formulation.h:
        sign = -1 if "maximize" in result.settings else 1
        result.jac = formulation.spread(sign * certificate.derivatives.gradients[0] / scale, np.nan)
    held = formulation.spread(certificate.bound_multipliers / scale, 0.0)
    result.multipliers |= {
        "lower": np.maximum(held, 0.0) + 0.0,
        "upper": np.maximum(-held, 0.0) + 0.0,
    }
    result.update(
        stationarity=float(np.max(certificate.residual / scale, initial=0.0)),
        stationarity_limit=limits.promised,
        complementarity=certificate.complementarity,
        complementarity_limit=limits.complementarity,
    )
    if measured:  # so that the two add up to the largest bound on any component
        bound = float(np.max((certificate.residual + certificate.error) / scale, initial=0.0))
        result.stationarity_error = bound - result.stationarity


def _add_conflict(
    result: Result,
    solver: Solver,
    conflict: Certificate,
    names: Any,
    formulation: Formulation,
    layout: Layout,
) -> None:
    of_terms, of_bounds = solver.relaxations(conflict)
    beyond = (
        ranking.excesses(conflict.derivatives.values, formulation.equality)
        - solver.allowed_violation()
    )
    amounts, beyond = (layout.by_row(formulation.by_term(each)) for each in (of_terms, beyond))
    for row, amount, violated in zip(layout.rows, amounts.tolist(), beyond > 0, strict=True):
        if violated or not math.isnan(amount):
            result.easing[row.name] = math.inf if math.isnan(amount) else amount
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
