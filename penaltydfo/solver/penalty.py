"""Algorithm 4: the exact-penalty method around Algorithm 1."""

from penaltydfo.solver import infeasibility, trust_region
from penaltydfo.solver.ending import Ending
from penaltydfo.solver.examiner import Examiner
from penaltydfo.solver.oracle import Sample
from penaltydfo.solver.parts import Parts
from penaltydfo.solver.penalty_function import Penalty
from penaltydfo.solver.search import Search
from penaltydfo.solver.stopping import Outcome

_IDLE_ROUNDS = 30  # rounds in a row without a new point, after which nothing will change


def solve_constrained(search: Search, penalty: Penalty, parts: Parts) -> Ending:
    examiner = Examiner(search, penalty)
    idle = runaways = 0
    while idle < _IDLE_ROUNDS:
        start, evaluations = Sample(search.x, search.values), search.evaluations
        outcome = trust_region.minimise(search, penalty, parts)
        ending = None
        if outcome is Outcome.SLOW:
            return Ending("stalled", cause="slow")
        if outcome is Outcome.RAN_AWAY:
            if penalty.is_feasible_for_its_size():
                return Ending("unbounded")
            search.restart_from(start)  # σ was too small to hold Φ up
            penalty.raise_sigma()
            if infeasibility.looks_stationary(penalty) or runaways > 2:
                ending = infeasibility.restore(search, penalty, parts)
            runaways += 1
        elif penalty.is_feasible_within_noise():
            ending = examiner.verdict("kkt")
            if ending and ending.reason == "kkt" and not penalty.is_certainly_feasible():
                ending = examiner.stall()
        else:
            if outcome is Outcome.EXHAUSTED or idle > 2 or infeasibility.looks_stationary(penalty):
                ending = infeasibility.restore(search, penalty, parts)
            penalty.raise_sigma()
            search.reopen()
        if ending:
            return ending
        idle = idle + 1 if search.evaluations == evaluations else 0
    return examiner.stall()
