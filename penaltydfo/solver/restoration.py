"""Minimising the violation alone, to regain feasibility or to certify that it cannot be had."""

from functools import partial

import numpy as np

from penaltydfo.solver.composite_method import solve_composite
from penaltydfo.solver.discrete.cutoff import if_beaten
from penaltydfo.solver.gap.least_violation import LeastViolation
from penaltydfo.solver.iteration import moving
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.requests import Request
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.iteration.stepper import Stepper
from penaltydfo.solver.iteration.watch import Outcome
from penaltydfo.solver.merit.penalty_function import PenaltyFunction, Violation
from penaltydfo.solver.presets import Preset
from penaltydfo.solver.roughness import jumps
from penaltydfo.solver.roughness.diagnosis import Diagnosis
from penaltydfo.solver.scales import scaling
from penaltydfo.solver.search.feasibility import Leniency
from penaltydfo.solver.search.findings import Finding, Kind
from penaltydfo.solver.search.noise import SIGNIFICANT
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point
from penaltydfo.solver.verdict import descent
from penaltydfo.solver.verdict.criteria import InfeasibilityCriterion
from penaltydfo.solver.verdict.ending import Cause, Ending, Reason
from penaltydfo.support.arrays import Array

_PATIENCE = 2  # raises of σ that may be in vain before the violation is minimised alone
_COMPARABLE = 1e4  # constraints whose slopes differ by less are added up in the user's units
_LEADS = 5  # measurements of a rough violation, each of which may send the search on
_CRAMPED = 1e-4  # a radius
_DEEP = 1e3  # times what counts as feasible: a smaller violation may still be worked off


class Restoration:
    """When Algorithm 4 turns to the violation alone. Each method gives an ending, or None."""

    def __init__(self, penalty: PenaltyFunction, goal: Goal, preset: Preset) -> None:
        self._penalty, self._search, self._watch = penalty, penalty.search, goal.watch
        self._restore = partial(restore, penalty.search, penalty, goal.diagnosis, preset)
        self._runaways = 0

    def unless_feasible(self) -> Ending | None:
        return None if self._search.feasibility.holds() else self._restore()

    def if_stationary(self, outcome: Outcome) -> Ending | None:
        is_stuck = outcome is Outcome.EXHAUSTED or self._watch.idle > _PATIENCE
        return self._restore() if is_stuck or self._looks_stationary() else None

    def after_runaway(self, start: Point) -> Ending | None:
        """If the limits do not hold out there, σ was too small to hold Φ up."""
        if self._search.feasibility.holds(Leniency.FAR_OUT):
            return Ending(Reason.UNBOUNDED)
        self._search.restart_from(start)
        self._penalty.raise_sigma()
        self._runaways += 1
        is_stuck = self._runaways > _PATIENCE + 1
        return self._restore() if is_stuck or self._looks_stationary() else None

    def _looks_stationary(self) -> bool:
        violation = Violation(self._penalty, self._penalty.weights)
        return violation.criticality() <= 0.1 * violation.scale()


def restore(
    search: Search, penalty: PenaltyFunction, diagnosis: Diagnosis, preset: Preset
) -> Ending | None:
    """An ending, or None at a feasible point."""
    multipliers = search.multipliers
    ending = _descend(penalty, penalty.weights, diagnosis, preset)
    spread = np.ptp(np.log(penalty.weights))
    if ending and ending.reason is Reason.INFEASIBLE and 0 < spread < np.log(_COMPARABLE):
        search.trust_region.reopen_to(0.1)
        ending = _descend(penalty, np.ones_like(penalty.weights), diagnosis, preset)
    if ending and ending.reason is not Reason.STALLED:
        return ending
    if penalty.incumbent():  # the violation's multipliers and certificate no longer matter
        search.set_multipliers(1.0, multipliers[1:])
        return ending and ending._replace(certificate=None)
    return ending


def _descend(
    penalty: PenaltyFunction, weights: Array, diagnosis: Diagnosis, preset: Preset
) -> Ending | None:
    search, violation = penalty.search, Violation(penalty, weights)
    criterion = InfeasibilityCriterion(violation)
    goal = Goal(Stepper(violation), criterion, diagnosis, preset.expects_roughness)
    least = LeastViolation(goal)

    def review(step: Step) -> Ending | Request | None:
        is_stuck = criterion.looks_met(step.decrease) or search.radius < _CRAMPED
        if search.feasibility.holds() or (is_stuck and _leaves_pocket(penalty)):
            return Ending(Reason.FEASIBLE)
        return if_beaten(violation) or least.before(step)

    goal.review = review
    for _ in range(_LEADS + 1):
        ending = solve_composite(search, goal, preset)
        if ending.reason in (Reason.STOPPED, Reason.BEATEN):
            return ending
        if search.feasibility.holds():
            return None
        if ending.reason is Reason.UNBOUNDED or ending.cause is Cause.SLOW:
            return Ending(Reason.STALLED, cause=Cause.SLOW)
        if ending.reason is Reason.INFEASIBLE and ending.certificate and least.is_shallow():
            search.use_process(True)  # a certificate sees one mesh, and all the runs see several
            if violation.value(search.values) < SIGNIFICANT * violation.noise():
                return Ending(Reason.STALLED)
        is_stall = ending.reason in (Reason.STALLED, Reason.FAILED)
        if ending.reason is Reason.STALLED and search.task.accepts_gap and least.begin():
            goal.watch.open_window()
            continue
        evidence = ending.estimate or (ending.certificate if is_stall else None)
        if not (evidence and (way_down := descent.escape(violation, evidence))):
            return ending
        moving.make(search, way_down)
        goal.watch.open_window()
    return Ending(Reason.STALLED)


def _leaves_pocket(penalty: PenaltyFunction) -> bool:
    """Go back to the best feasible point, if there is one, and take the way in for a jump."""
    search, feasibility = penalty.search, penalty.search.feasibility
    excesses = feasibility.excesses(search.values)
    violated = np.flatnonzero(excesses > _DEEP * feasibility.tolerance())
    if not len(violated) or (best := penalty.incumbent()) is None:
        return False
    scaling.resample(search, best, scaling.radius_back_at(search, best))
    for term in violated.tolist():
        if not jumps.counts_as_scatter(search, 1 + term, excesses[term]):
            search.record(1 + term, Finding(Kind.JUMPING, best.x, excesses[term]))
    return True
