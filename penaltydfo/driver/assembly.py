"""From a search's end to a Result in the user's units."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.driver.results import (
    built_results,
    case_results,
    fit_results,
    front_results,
    tables,
)
from penaltydfo.driver.results.effects import effects_at
from penaltydfo.driver.results.peaks import peaks_of
from penaltydfo.driver.results.responses import governing_run, responses_of
from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.optimisation import Conclusion
from penaltydfo.jobs.verdict import offer_of, verdict_on
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import Settings
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.values.layout import Layout
from penaltydfo.report.content import wording
from penaltydfo.report.content.advice import next_steps
from penaltydfo.report.content.topics import peak_wording
from penaltydfo.report.content.topics.obstacle_wording import Obstacle, Passage, scatter_by_output
from penaltydfo.report.render.progress import Snapshot
from penaltydfo.result import Result, blank_result
from penaltydfo.run.formulation import Formulation
from penaltydfo.run.local_search import End
from penaltydfo.run.numerics import for_models
from penaltydfo.run.runs import Runs
from penaltydfo.solver.search.feasibility import Leniency
from penaltydfo.solver.search.findings import Kind
from penaltydfo.solver.solution.evidence import Evidence
from penaltydfo.solver.solution.solution import Solution
from penaltydfo.solver.verdict.ending import Reason
from penaltydfo.support.arrays import Array, Mask
from penaltydfo.support.text import array_of

_CLIPPED_RUNS = 5  # fewer may lie on a linear limit by chance


@for_models()
def assemble(found: Conclusion, cause: str, runs: Runs, stated: Problem) -> Result:
    """`cause` is what cut the job short, if anything did."""
    end, evaluator = found.end, runs.evaluator.source
    searches, ends = (found.starts.count, found.starts.ends) if found.starts else (1, [])
    monitor, settings = runs.monitor, runs.settings
    solution, formulation = end.solution, end.formulation
    scoring, evidence = formulation.scoring, solution.evidence
    problem, variables = scoring.problem, scoring.problem.variables
    outputs = np.array(scoring.layout.names())[np.append(0, 1 + formulation.terms)]
    levels = [problem.objective] * formulation.levels
    names = np.append(np.array(variables.names)[formulation.free], levels)

    verdict = verdict_on(found, settings)
    result = blank_result(verdict.reason.value, variables.names, end.record.x)
    result.update(
        tol=settings.tolerance, gap=verdict.gap, gap_limit=verdict.gap_limit,
        feasibility_tol=_violation_limit(end, settings),
        lower=variables.lower.copy(), upper=variables.upper.copy(), scale=end.scale,
        nit=monitor.iterations, replayed=evaluator.replayed, rounds=evaluator.rounds,
        evaluation_seconds=evaluator.seconds,
        sigma=solution.sigma, sigma_history=_sigma_history(monitor.statuses),
        noise=float(solution.noise.max()),
        settings={
            "preset": settings.preset, "h": problem.h_name,
            "penalty": None if problem.h_name else settings.penalty,
            "max_evals": settings.budget(stated.effort), "workers": evaluator.width,
            "auto": settings.is_auto, "gap_tol": settings.gap_tol,
            "model": problem.title, "date": date.today().isoformat(),
            "starts": searches,
        },
    )  # fmt: skip
    if verdict.reason is Reason.STALLED and (offer := offer_of(found, settings)):
        result.settings["offer"] = offer.settings.gap_tol
    prices = None
    if evidence:
        by_term = (evidence.certificate.multipliers[1:], evidence.errors, _holds(result, end))
        prices = tables.Prices(*map(formulation.by_term, by_term))
    allowed = end.tolerance(Leniency.AS_PRINTED)
    tables.add_point(result, scoring, end.record, allowed, prices)
    tables.add_history(result, evaluator.scoring, evaluator.records, monitor.statuses)
    if found.inspection:
        case_results.add(result, found.inspection, found.as_built)
    if problem.is_fit:
        fit_results.add_curves(result, problem, end.record, evaluator.find)
        fit_results.add_errors(result, end)
        if result.success or result.reason == "stalled":
            fit_results.add_quality(result, problem)
    if found.as_built and isinstance(problem, WorstCase):
        result.effects = built_results.effects_of(result, problem, found.as_built)
    else:
        result.effects = effects_at(end, found.runs.so_far())
    result.responses = responses_of(result, found)
    if evidence:
        _add_evidence(result, evidence, formulation, end.record.x)
        _add_conflict(result, end, scoring.layout)
    result.optima = _optima(result, ends, end.record)

    obstacles = _with_new_meshes(_obstacles(solution, names, outputs.tolist()), problem)
    result.peaks = peaks_of(result, found, scatter_by_output(obstacles))
    why = verdict.cause or cause
    result.message = wording.message(result, why, obstacles)
    result.advice = next_steps(result, why, obstacles)
    _, run = governing_run(result, found, "")
    result.advice += peak_wording.after_new_meshes(problem, run.x, run.answer.outputs)
    doubtful = outputs[1:][evidence.is_doubtful].tolist() if evidence and result.success else []
    idle = names[solution.is_idle].tolist()
    result.warnings += wording.warnings(list(dict.fromkeys(doubtful)), idle, variables)
    result.advice += map(
        wording.clipped_limit, _clipped(evaluator.records, evaluator.scoring.layout)
    )
    has_ended = end.reason.is_solved or end.reason in (Reason.INFEASIBLE, Reason.STALLED)
    if has_ended and found.starts and searches < settings.starts:
        result.warnings.append(wording.few_searches(searches, settings.starts, result))
    if end.neighbours:
        _add_neighbours(result, end, problem.sign)
    if found.front:
        front_results.add(result, stated, found.front)
    if found.inspection:
        result.message += " " + case_results.what_was_checked(result, found.inspection)
    return result


def _holds(result: Result, end: End) -> Mask:
    """The terms that count as active beside those that are met to the letter."""
    solution = end.solution
    if solution.evidence and (result.success or (result.reason == "stalled" and result.gap >= 0)):
        return solution.evidence.holds
    is_scattered = solution.feasibility.noise.scatter[1:] > 0
    return is_scattered & solution.feasibility.may_hold(solution.point.values)


def _clipped(records: Sequence[Record], layout: Layout) -> list[str]:
    """Quantities that are exactly zero wherever a limit of zero holds, as max(excess, 0) is."""
    values = np.array([each.values[1:] for each in records if each.values is not None])
    is_clipped = (values.min(axis=0) == 0) & (values.max(axis=0) > 0) & ~layout.equality
    is_clipped &= (values == 0).sum(axis=0) >= _CLIPPED_RUNS
    rows = (layout.rows[owner] for owner in layout.owners[is_clipped] if owner >= 0)
    names = (
        array_of(row.name)
        for row in rows
        if not (row.limit or row.stated.is_known or row.kind == "term")
    )
    return list(dict.fromkeys(names))


def _add_neighbours(result: Result, end: End, sign: float) -> None:
    """The verdict so far is that of the continuous variables."""
    for index, value, objective, broken, is_doubtful, is_estimate, *_ in end.neighbours or ():
        name = result.names[index]
        shown = result.choices[name][int(value)] if name in result.choices else value
        result.neighbours.append({
            "name": name, "value": shown, "fun": sign * objective, "breaks": [*broken],
            "estimate": is_estimate,
        })  # fmt: skip
        result.warnings += [wording.doubtful_neighbour(name, shown)] * is_doubtful
    result.message = wording.with_neighbours(result, has_others=bool(end.formulation.count))
    result.settings["held"] = result.reason
    result.reason = "best_nearby" if result.success else result.reason


def _optima(result: Result, ends: Sequence[End], record: Record) -> list[OptimizeResult]:
    """The result's own point comes first."""
    own, others = (
        OptimizeResult({key: result[key] for key in ("x", "fun", "maxcv", "reason")}, count=1),
        [],
    )
    sign = -1 if "maximize" in result.settings else 1
    for end in ends:
        x, reason = end.record.x, end.verdict
        if np.array_equal(x, record.x):
            own.update(reason=reason if result.success else result.reason, count=end.count)
        elif reason != "budget":
            fun, maxcv = sign * end.record.objective, end.record.violation
            others.append(
                OptimizeResult(x=x.copy(), fun=fun, maxcv=maxcv, reason=reason, count=end.count)
            )
    return [own, *others]


def _violation_limit(end: End, settings: Settings) -> float:
    """Only a near-optimal point may violate within the noise, and only if no limit was set."""
    tolerated = end.solution.feasibility.tolerance(Leniency.OWN_ERROR).max(initial=0.0)
    forgiven = tolerated if end.reason is Reason.NEAR_OPTIMAL and end.formulation.has_limits else 0
    return settings.feasibility_tol or max(settings.tolerance, float(forgiven))


def _obstacles(solution: Solution, names: Any, outputs: list[str]) -> list[Obstacle]:
    evidence, rounded = solution.evidence, names[solution.is_rounded].tolist()
    if solution.reason.is_certified:
        return []
    if evidence and (small := names[evidence.fails_by_units].tolist()):
        return [Obstacle(Passage.SMALL_UNITS, "", evidence.attainable_tolerance, small)]
    return [Obstacle(Passage.ROUNDED, "", 0.0, rounded)] * bool(rounded) + [
        Obstacle(found.kind, outputs[output], found.size, [str(names[i]) for i in found.variables])
        for output, found in solution.obstacles.items()
    ]


def _with_new_meshes(obstacles: list[Obstacle], problem: Problem) -> list[Obstacle]:
    """Their peaks are formulas already, so the advice for a kink does not fit."""
    peaks = [e for e in obstacles if e.kind is Kind.KINKED and problem.hides_a_peak(e.output)]
    joined = Obstacle(Passage.NEW_MESH, "", 0.0, [each.output for each in peaks])
    return [joined] * bool(peaks) + [each for each in obstacles if each not in peaks]


def _add_evidence(result: Result, evidence: Evidence, formulation: Formulation, x: Array) -> None:
    certificate = evidence.certificate
    scale, limits = certificate.derivatives.scale, certificate.thresholds
    lengths = scale * formulation.own(formulation.logs.stretch(x), 1.0)  # in the user's units
    result.bound_errors = formulation.spread(evidence.bound_errors / lengths, np.nan)
    result.attainable_tol = np.nan if result.success else evidence.attainable_tolerance
    if not formulation.h:
        sign = -1 if "maximize" in result.settings else 1
        result.jac = formulation.spread(
            sign * certificate.derivatives.gradients[0] / lengths, np.nan
        )
    held = formulation.spread(certificate.bound_multipliers / lengths, 0.0)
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
    if evidence.is_measured:  # so that the two add up to the largest bound on any component
        bound = float(np.max((certificate.residual + certificate.error) / scale, initial=0.0))
        result.stationarity_error = bound - result.stationarity


def _add_conflict(result: Result, end: End, layout: Layout) -> None:
    evidence, feasibility = end.solution.evidence, end.solution.feasibility
    formulation = end.formulation
    if not (evidence and evidence.relaxations):
        return
    conflict, (of_terms, of_bounds) = evidence.certificate, evidence.relaxations
    beyond = feasibility.excesses(conflict.derivatives.values)
    beyond -= feasibility.tolerance(Leniency.AS_PRINTED)
    amounts, beyond = (layout.by_row(formulation.by_term(each)) for each in (of_terms, beyond))
    for row, amount, violated in zip(layout.rows, amounts.tolist(), beyond > 0, strict=True):
        if violated or not math.isnan(amount):
            result.easing[row.name] = math.inf if math.isnan(amount) else amount
    amounts, pulls = (
        formulation.spread(e, np.nan) for e in (of_bounds, conflict.bound_multipliers)
    )
    amounts = formulation.logs.lengths(end.record.x, amounts, -np.sign(pulls))
    for name, amount, pull in zip(result.names, amounts.tolist(), pulls, strict=True):
        if not math.isnan(amount):
            result.easing[f"the {'lower' if pull > 0 else 'upper'} bound of {name}"] = amount
    result.conflict = list(result.easing)


def _sigma_history(statuses: Sequence[tuple[int, Snapshot]]) -> list[dict[str, float]]:
    changes: list[dict[str, float]] = []
    for evaluations, state in statuses:
        if np.isfinite(state.sigma) and (not changes or changes[-1]["sigma"] != state.sigma):
            changes.append({"evaluation": evaluations, "sigma": state.sigma})
    return changes
