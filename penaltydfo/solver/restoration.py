"""Minimising the violation alone, to regain feasibility or to certify that it cannot be had."""

import numpy as np
from scipy.linalg import null_space

from penaltydfo.solver import trust_region_method
from penaltydfo.solver.discrete.cutoff import Cutoff
from penaltydfo.solver.gap.good_enough import LeastViolation
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.stepper import Stepper
from penaltydfo.solver.iteration.watch import Outcome
from penaltydfo.solver.merit.penalty_function import PenaltyFunction, Violation
from penaltydfo.solver.presets import Preset
from penaltydfo.solver.roughness.diagnosis import Diagnosis
from penaltydfo.solver.scales import scaling
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.criteria import InfeasibilityCriterion
from penaltydfo.solver.verdict.ending import Ending
from penaltydfo.solver.verdict.examiner import Examiner
from penaltydfo.support.arrays import Array

_COMPARABLE = 1e4  # constraints whose slopes differ by less are added up in the user's units
_LEADS = 5  # measurements of a rough violation, each of which may send the search on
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
    if ending and ending.reason == "infeasible_stationary" and 0 < spread < np.log(_COMPARABLE):
        search.trust_region.reopen_to(0.1)
        ending = _descend(penalty, np.ones_like(penalty.weights), diagnosis, preset)
    if ending and ending.reason != "stalled":
        return ending
    if penalty.incumbent():  # the violation's multipliers and certificate no longer matter
        search.set_multipliers(1.0, multipliers[1:])
        return ending and ending._replace(certificate=None)
    return ending


def _descend(
    penalty: PenaltyFunction, weights: Array, diagnosis: Diagnosis, preset: Preset
) -> Ending | None:
    search, violation = penalty.search, Violation(penalty, weights)
    goal = Goal(
        Stepper(violation), InfeasibilityCriterion(violation), diagnosis, preset.expects_roughness
    )
    cutoff = Cutoff(goal)
    goal.review = lambda step: cutoff.if_beaten() or False
    examiner = Examiner(search, goal.criterion, diagnosis)
    least, leads_left = LeastViolation(goal), _LEADS
    while True:
        outcome = trust_region_method.minimise(search, goal, preset)
        if isinstance(outcome, Ending) and outcome.reason in ("stopped", "beaten"):
            return outcome
        if violation.feasibility.holds_within_noise() or _leaves_pocket(penalty):
            return None
        if isinstance(outcome, Ending) or outcome is Outcome.RAN_AWAY:
            return Ending("stalled", cause="slow")
        ending = examiner.last_verdict() if outcome is Outcome.STAGNANT else examiner.verdict()
        if ending and ending.reason == "stalled" and search.task.accepts_gap and leads_left:
            ending, leads_left = least.after(ending), leads_left - 1
        if ending is None:
            goal.watch.open_window()
            continue
        evidence = ending.estimate or ending.certificate
        if evidence and _escape(search, violation, evidence):
            continue
        return ending


def _leaves_pocket(penalty: PenaltyFunction) -> bool:
    """Go back to the best feasible point, if there is one, and bar the way into this violation."""
    search, feasibility = penalty.search, penalty.feasibility
    violated = feasibility.excesses(search.values) > _DEEP * feasibility.attainable()
    if not violated.any() or (best := penalty.incumbent()) is None:
        return False
    pocket = search.here
    search.jumps.bar(np.append(False, violated), pocket.values)
    distance = float(np.abs(search.step_to(best.x)).max())
    scaling.resample(search, best, min(distance / 3, search.constants.initial_radius))
    return True


def _escape(search: Search, violation: Violation, certificate: Certificate) -> bool:
    """θ also vanishes at a maximum or saddle of the violation, and on a plateau: look around."""
    level = violation.value(search.values)
    enough = level * (1 - 10 * search.task.tolerance) - 10 * violation.noise()
    basis = _free_directions(search, violation, certificate)
    if not len(basis):
        return False
    for distance in (0.1, 1.0, 0.01):
        hessian = search.models.hessian(certificate.multipliers, 0 * search.x)
        bending = np.linalg.eigh(basis @ hessian @ basis.T)[1].T @ basis
        mixed = np.random.default_rng(0).normal(size=(min(len(basis) - 1, 4), len(basis))) @ basis
        rays = np.vstack([bending[:1], basis.sum(axis=0), mixed])
        rays *= distance / np.abs(rays).max(axis=1, keepdims=True)
        steps = [geometry.within_bounds(search, ray) for ray in np.vstack([rays, -rays])]
        samples = search.evaluate(steps, "probe")
        search.learn(*samples)
        reached = [np.inf if s.values is None else violation.value(s.values) for s in samples]
        if min(reached) < enough:
            search.move_to(samples[int(np.argmin(reached))])
            search.trust_region.restart_at(distance)
            return True
    return False


def _free_directions(search: Search, violation: Violation, certificate: Certificate) -> Array:
    """Directions that keep the constraints and bounds that are holding the point."""
    at = certificate.derivatives
    on_edge = np.abs(at.values[1:]) <= 10 * violation.feasibility.attainable()
    held = at.gradients[1:][on_edge & (certificate.multipliers[1:] != 0)]
    pressed = np.abs(certificate.bound_multipliers) > certificate.thresholds.stationarity
    normals = np.vstack([held, np.eye(len(search.x))[pressed]])
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return (
        null_space(normals / np.where(lengths > 0, lengths, 1.0)).T
        if len(normals)
        else np.eye(len(search.x))
    )
