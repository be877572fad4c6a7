"""Minimising the violation alone, to regain feasibility or to certify that it cannot be had."""

import numpy as np

from penaltydfo.solver.composite_method import solve_composite
from penaltydfo.solver.discrete.cutoff import Cutoff
from penaltydfo.solver.gap.good_enough import LeastViolation
from penaltydfo.solver.iteration.goal import Goal, Review
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.iteration.stepper import Stepper
from penaltydfo.solver.merit.penalty_function import PenaltyFunction, Violation
from penaltydfo.solver.presets import Preset
from penaltydfo.solver.roughness import scatter
from penaltydfo.solver.roughness.diagnosis import Diagnosis
from penaltydfo.solver.scales import scaling
from penaltydfo.solver.search.findings import Finding, Kind
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.verdict import descent
from penaltydfo.solver.verdict.criteria import InfeasibilityCriterion
from penaltydfo.solver.verdict.ending import Cause, Ending, Reason
from penaltydfo.support.arrays import Array

_COMPARABLE = 1e4  # constraints whose slopes differ by less are added up in the user's units
_LEADS = 5  # measurements of a rough violation, each of which may send the search on
_CRAMPED = 1e-4  # a radius
_DEEP = 1e3  # times what counts as feasible: a smaller violation may still be worked off


def looks_stationary(penalty: PenaltyFunction) -> bool:
    violation = Violation(penalty, penalty.weights)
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
    cutoff, least = Cutoff(goal), LeastViolation(goal)

    def review(step: Step) -> Ending | Review:
        is_stuck = criterion.looks_met(step.decrease) or search.radius < _CRAMPED
        if search.feasibility.holds() or (is_stuck and _leaves_pocket(penalty)):
            return Ending(Reason.FEASIBLE)
        return cutoff.if_beaten(step) or Review.TAKE_THE_STEP

    goal.review = review
    for leads_left in reversed(range(_LEADS + 1)):
        ending = solve_composite(search, goal, preset)
        if ending.reason in (Reason.STOPPED, Reason.BEATEN):
            return ending
        if search.feasibility.holds():
            return None
        if ending.reason is Reason.UNBOUNDED or ending.cause is Cause.SLOW:
            return Ending(Reason.STALLED, cause=Cause.SLOW)
        if ending.reason not in (Reason.STALLED, Reason.FAILED) or not leads_left:
            break
        has_gap = search.task.accepts_gap and ending.reason is Reason.STALLED
        measured = least.after(ending) if has_gap else ending
        evidence = measured and (measured.estimate or measured.certificate)
        if measured and not (evidence and descent.escape(violation, evidence)):
            return measured
        goal.watch.open_window()
    return ending


def _leaves_pocket(penalty: PenaltyFunction) -> bool:
    """Go back to the best feasible point, if there is one, and take the way in for a jump."""
    search, feasibility = penalty.search, penalty.search.feasibility
    excesses = feasibility.excesses(search.values)
    violated = np.flatnonzero(excesses > _DEEP * feasibility.tolerance())
    if not len(violated) or (best := penalty.incumbent()) is None:
        return False
    scaling.resample(search, best, scaling.radius_back_at(search, best))
    for term in violated.tolist():
        if not scatter.takes_jump(search, 1 + term, excesses[term]):
            search.findings.record(1 + term, Finding(Kind.JUMPING, best.x, excesses[term]))
    return True
