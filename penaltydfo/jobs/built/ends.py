"""From where a search on the model has ended, to an `End` that rests on the design's own runs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from penaltydfo.evaluation.designs import Designs
from penaltydfo.jobs.built.bound import BuiltBound
from penaltydfo.jobs.built.descent import Descent
from penaltydfo.jobs.built.model.assessment import Assessment
from penaltydfo.jobs.built.workshop import Workshop
from penaltydfo.jobs.scenarios import watching
from penaltydfo.jobs.scenarios.inspection import Allowed, Inspection
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.run.local_search import End, LocalSearch, Plan
from penaltydfo.solver.solution.evidence import Evidence
from penaltydfo.solver.verdict.certificate import Certificate, Thresholds
from penaltydfo.solver.verdict.differences import Derivatives
from penaltydfo.solver.verdict.ending import Cause, Outlook, Reason
from penaltydfo.support.arrays import Array


class Finish(NamedTuple):
    reason: Reason
    here: Assessment | None = None
    bound: BuiltBound | None = None
    cause: Cause | None = None
    gap: float = np.nan
    gap_limit: float = np.nan
    is_validated: bool = False


def standing_of(here: Assessment) -> Standing:
    """By the model. A yield's shortfall counts as that of the limit that loses most."""
    rows = here.rows
    rows[len(here.marks) :] *= here.joint.spreads[0] if here.joint else 1.0
    return Standing(float(rows[here.aims :].max(initial=0.0)), here.objective)


def inspection_of(workshop: Workshop, problem: WorstCase, x: Array, allowed: Allowed) -> Inspection:
    """With the runs that have been made of its parts. For a yield, only the nominal one counts."""
    inspection = Inspection(
        problem, x, lambda points: list(map(workshop.source.find, points)), allowed
    )
    has_worst = inspection.marks.yardstick.has_corners.any()
    made = workshop.made[x.tobytes()].items()
    inspection.add(
        s
        for s, run in made
        if run.values is not None and has_worst and np.abs(s.offsets or 0).max() <= 1
    )
    return inspection


def end_of(workshop: Workshop, descent: Descent, x: Array, outcome: Finish) -> End:
    inspection = inspection_of(workshop, workshop.problem, x, {})
    inspection.failures.clear()
    watched = watching.with_governing(inspection, inspection.marks.near(np.inf), {})
    designs = Designs(workshop.source, replace(workshop.problem, watched=watched), [x])
    plan = Plan(designs.record_at(x), descent.free)
    end = LocalSearch(workshop.runs._replace(evaluator=designs), plan).cut_short(
        outcome.reason, False
    )
    formulation, (reason, here, bound, cause, gap, gap_limit, _) = end.formulation, outcome
    scale, first_scale = (
        formulation.own(each / formulation.logs.stretch(x), 1.0)
        for each in (descent.scale, descent.first_scale)
    )
    solution = replace(
        end.solution, reason=reason, cause=cause, gap=gap, gap_limit=gap_limit,
        margin=float(np.nan_to_num(gap)), scale=scale, first_scale=first_scale,
        is_validated=outcome.is_validated,
    )  # fmt: skip
    end = replace(end, solution=solution)
    if here and x.tobytes() not in workshop.proven:
        end = replace(end, standing=max(standing_of(here), end.standing))
    if not bound:
        return end
    multipliers = _multipliers(end, bound)
    if reason is Reason.BEATEN:
        is_stuck = bound.shortfall > 0 and multipliers.any()
        outlook = Outlook(np.nan if is_stuck else bound.optimum.value, (multipliers > 0) & is_stuck)
        return replace(end, solution=replace(solution, outlook=outlook))
    if not formulation.count or (np.isnan(gap) and reason is not Reason.INFEASIBLE):
        return end
    return replace(end, solution=replace(solution, evidence=_evidence(end, bound, multipliers)))


def _multipliers(end: End, bound: BuiltBound) -> Array:
    """By the search's term. Each limit's first piece carries that of all its parts and cases."""
    layout, atlas = end.formulation.scoring.layout, bound.problem.models.rows.demands.atlas
    places = {(row.stated.key, row.name, row.kind): i for i, row in enumerate(layout.rows)}
    levels = {row.stated.aim: i for i, row in enumerate(layout.rows) if row.stated.aim}
    by_term = np.zeros(len(layout.owners))
    for mark, weight in zip(bound.lagrangian.at.marks, bound.lagrangian.weights, strict=True):
        row = atlas.rows[mark]
        place = levels.get(row.stated.aim, places.get((row.stated.key, row.name, row.kind)))
        if place is not None:
            by_term[layout.starts[place]] += weight
    return by_term[end.formulation.terms]


def _evidence(end: End, bound: BuiltBound, multipliers: Array) -> Evidence:
    """The prices rest on the model alone."""
    formulation, solution, models = end.formulation, end.solution, bound.problem.models
    (step, weights, _), room = bound.optimum, bound.problem.room().seen_from(bound.optimum.step)
    rows, count = models.by_row(models.gradients_at(step)), formulation.count
    aims = models.by_row(weights)[: models.rows.aims]
    objective, pull = (
        np.pad(each[:count], (0, formulation.levels))
        for each in (aims @ rows[: len(aims)] / (aims.sum() or 1.0), models.by_row(weights) @ rows)
    )
    is_held = np.pad(np.minimum(-room.lower, room.upper)[:count] < 1e-6, (0, formulation.levels))
    gradients = np.vstack([objective, np.zeros((len(multipliers), len(objective)))])
    at = Derivatives(*solution.point, solution.scale, gradients, 0 * gradients)
    thresholds = Thresholds.of(
        solution.feasibility.task.tolerance,
        np.abs(np.append(objective, 0.0)),
        np.append(solution.scale, 1.0),
        0.0,
    )
    slack = float(np.abs(multipliers * solution.point.values[1:]).max(initial=0.0))
    certificate = Certificate(
        at,
        np.append(1.0, multipliers),
        pull * is_held,
        np.abs(pull) * ~is_held,
        0 * pull,
        slack,
        thresholds,
    )
    none = np.zeros(len(multipliers), bool)
    return Evidence(
        certificate,
        False,
        multipliers > 0,
        np.nan * multipliers,
        np.nan * pull,
        none,
        None,
        np.nan,
        pull != pull,
    )
