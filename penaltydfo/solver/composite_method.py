"""Algorithm 1 by itself, run to a certified critical point."""

from penaltydfo.solver import trust_region_method
from penaltydfo.solver.iteration import moving
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.watch import Outcome
from penaltydfo.solver.presets import Preset
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.verdict.ending import Ending, Reason
from penaltydfo.solver.verdict.examiner import Examiner


def solve_composite(search: Search, goal: Goal, preset: Preset) -> Ending:
    examiner = Examiner(search, goal.criterion, goal.diagnosis)
    while True:
        outcome = trust_region_method.minimise(search, goal, preset)
        if outcome is Outcome.RAN_AWAY:
            return Ending(Reason.UNBOUNDED)
        if isinstance(outcome, Ending):
            return outcome
        if outcome is Outcome.STAGNANT:
            return examiner.last_verdict()
        if isinstance(found := examiner.verdict(), Ending):
            return found
        moving.make(search, found)
