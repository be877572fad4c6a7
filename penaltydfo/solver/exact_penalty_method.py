"""Algorithm 4: the exact-penalty method around Algorithm 1."""

from penaltydfo.solver import restoration, trust_region_method
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.watch import Outcome
from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.presets import Preset
from penaltydfo.solver.search.feasibility import Feasibility, Leniency
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.verdict.ending import Ending, Reason
from penaltydfo.solver.verdict.examiner import Examiner

_PATIENCE = 2  # raises of σ that may be in vain before the violation is minimised alone
_REOPENED = 1e-2  # of the first radius, which had closed in on the minimiser for the old σ


def solve_constrained(search: Search, goal: Goal, preset: Preset) -> Ending:
    penalty = goal.merit
    assert isinstance(penalty, PenaltyFunction)
    examiner = Examiner(search, goal.criterion, goal.diagnosis)
    runaways = 0
    while not goal.watch.is_stuck:
        start = search.here
        outcome = trust_region_method.minimise(search, goal, preset)
        ending = None
        if isinstance(outcome, Ending):
            return outcome
        if outcome is Outcome.STAGNANT:
            if not search.feasibility.holds():
                ending = restoration.restore(search, penalty, goal.diagnosis, preset)
            return ending or _if_feasible(examiner.last_verdict(), search.feasibility)
        if outcome is Outcome.RAN_AWAY:
            if search.feasibility.holds(Leniency.FAR_OUT):
                return Ending(Reason.UNBOUNDED)
            search.restart_from(start)  # σ was too small to hold Φ up
            penalty.raise_sigma()
            if restoration.looks_stationary(penalty) or runaways > _PATIENCE:
                ending = restoration.restore(search, penalty, goal.diagnosis, preset)
            runaways += 1
        elif search.feasibility.holds():
            if ending := examiner.verdict():
                return _if_feasible(ending, search.feasibility)
        else:
            is_stuck = outcome is Outcome.EXHAUSTED or goal.watch.idle > _PATIENCE
            if is_stuck or restoration.looks_stationary(penalty):
                ending = restoration.restore(search, penalty, goal.diagnosis, preset)
            penalty.raise_sigma()
            search.trust_region.reopen_to(_REOPENED * search.constants.initial_radius)
        if ending:
            return ending
    return examiner.stall()


def _if_feasible(ending: Ending, feasibility: Feasibility) -> Ending:
    """`kkt` promises feasibility even if the noise is against it."""
    if ending.reason is Reason.KKT and not feasibility.holds(Leniency.CERTAIN):
        return ending._replace(reason=Reason.STALLED)
    return ending
