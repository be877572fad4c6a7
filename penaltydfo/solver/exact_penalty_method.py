"""Algorithm 4: the exact-penalty method around Algorithm 1."""

from penaltydfo.solver import trust_region_method
from penaltydfo.solver.iteration import moving
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.watch import Outcome
from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.presets import Preset
from penaltydfo.solver.restoration import Restoration
from penaltydfo.solver.search.move import Move
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.verdict.ending import Ending
from penaltydfo.solver.verdict.examiner import Examiner

_REOPENED = 1e-2  # of the first radius, which had closed in on the minimiser for the old σ


def solve_constrained(search: Search, goal: Goal, preset: Preset) -> Ending:
    penalty = goal.merit
    assert isinstance(penalty, PenaltyFunction)
    examiner = Examiner(search, goal.criterion, goal.diagnosis)
    restoration = Restoration(penalty, goal, preset)
    while not goal.watch.is_stuck:
        start = search.here
        outcome = trust_region_method.minimise(search, goal, preset)  # Φ, for this σ
        if isinstance(outcome, Ending):
            return outcome
        if outcome is Outcome.STAGNANT:
            return restoration.unless_feasible() or examiner.last_verdict()
        if outcome is Outcome.RAN_AWAY:
            if ending := restoration.after_runaway(start):
                return ending
        elif search.feasibility.holds():  # an ε-KKT point?
            if isinstance(found := examiner.verdict(), Ending):
                return found
            moving.make(search, found)
        elif ending := restoration.if_stationary(outcome):  # for the violation?
            return ending
        else:
            penalty.raise_sigma()
            moving.make(search, Move(reopen=_REOPENED * search.constants.initial_radius))
    return examiner.stall()
