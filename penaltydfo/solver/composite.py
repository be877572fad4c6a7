"""Algorithm 1 by itself, run to a certified critical point."""

from penaltydfo.solver import trust_region
from penaltydfo.solver.ending import Ending
from penaltydfo.solver.examiner import Examiner
from penaltydfo.solver.merit import Merit
from penaltydfo.solver.parts import Parts
from penaltydfo.solver.search import Search
from penaltydfo.solver.stopping import Outcome


def solve_composite(search: Search, merit: Merit, parts: Parts) -> Ending:
    examiner = Examiner(search, merit)
    while True:
        outcome = trust_region.minimise(search, merit, parts)
        if outcome is Outcome.RAN_AWAY:
            return Ending("unbounded")
        if outcome is Outcome.SLOW:
            return Ending("stalled", cause="slow")
        if ending := examiner.verdict("critical"):
            return ending
