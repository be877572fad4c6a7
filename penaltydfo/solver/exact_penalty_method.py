"""Algorithm 4: the exact-penalty method around Algorithm 1."""

from penaltydfo.solver import restoration, trust_region_method
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.stopping import Outcome
from penaltydfo.solver.presets import Preset
from penaltydfo.solver.search.oracle import Sample
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.verdict.criteria import KKTCriterion
from penaltydfo.solver.verdict.ending import Ending
from penaltydfo.solver.verdict.examiner import Examiner

_IDLE_ROUNDS = 30  # rounds in a row without a new point, after which nothing will change
_PATIENCE = 2  # raises of σ that may be in vain before the violation is minimised alone
_REOPENED = 1e-2  # of the first radius, which had closed in on the minimiser for the old σ


def solve_constrained(search: Search, criterion: KKTCriterion, preset: Preset) -> Ending:
    penalty, feasibility = criterion.merit, criterion.merit.feasibility
    goal = Goal(penalty, preset.penalty_stepper(penalty), criterion)
    examiner = Examiner(search, criterion)
    idle = runaways = 0
    while idle < _IDLE_ROUNDS:
        start, evaluations = Sample(search.x, search.values), search.evaluations
        outcome = trust_region_method.minimise(search, goal, preset)
        ending = None
        if outcome is Outcome.SLOW:
            return Ending("stalled", cause="slow")
        if outcome is Outcome.RAN_AWAY:
            if feasibility.holds_for_its_size():
                return Ending("unbounded")
            search.restart_from(start)  # σ was too small to hold Φ up
            penalty.raise_sigma()
            if restoration.looks_stationary(penalty) or runaways > _PATIENCE:
                ending = restoration.restore(search, penalty, preset)
            runaways += 1
        elif feasibility.holds_within_noise():
            ending = examiner.verdict()
            if ending and ending.reason == "kkt" and not feasibility.holds_for_certain():
                ending = examiner.stall()
        else:
            is_stuck = outcome is Outcome.EXHAUSTED or idle > _PATIENCE
            if is_stuck or restoration.looks_stationary(penalty):
                ending = restoration.restore(search, penalty, preset)
            penalty.raise_sigma()
            search.trust_region.reopen_to(_REOPENED * search.settings.initial_radius)
        if ending:
            return ending
        idle = idle + 1 if search.evaluations == evaluations else 0
    return examiner.stall()
