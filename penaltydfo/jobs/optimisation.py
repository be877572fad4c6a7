"""The jobs that one objective takes, one within the other, and what any whole job concludes."""

from typing import NamedTuple

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.built.model.summary import Summary
from penaltydfo.jobs.catalogue import with_catalogues
from penaltydfo.jobs.fronts.curve import Curve
from penaltydfo.jobs.rivals import with_rivals
from penaltydfo.jobs.scenarios.inspection import Inspection
from penaltydfo.jobs.searches import MakeSearch, Searches
from penaltydfo.jobs.starts import Starts
from penaltydfo.run.local_search import End, LocalSearch, Plan
from penaltydfo.run.runs import Runs
from penaltydfo.solver.task import Scouting
from penaltydfo.solver.verdict.ending import Reason


class Conclusion(NamedTuple):
    end: End
    runs: Runs  # as its search saw them
    starts: Starts | None
    inspection: Inspection | None = None  # of the design, in its cases and at its corners
    front: "Traced | None" = None
    as_built: Summary | None = None


class Traced(NamedTuple):
    rows: list[Conclusion]  # for the curve's knots
    curve: Curve
    error: float  # as a share; NaN if it is not known


class Optimisation:
    """Starts around rivals around catalogues around single searches."""

    def __init__(
        self, runs: Runs, start: Record, scouts: Scouting | None = None, recalls: bool = True,
        make: MakeSearch = LocalSearch,
    ) -> None:  # fmt: skip
        free = runs.evaluator.problem.variables.free
        self._runs = runs
        self._first = Plan(start, free, runs.evaluator.earlier if recalls else (), scouts=scouts)
        self._searches = Searches(runs, self._first, make)
        self._starts = Starts(runs, with_rivals(self._searches, with_catalogues(self._searches)))

    def run(self) -> Conclusion:
        return Conclusion(self._starts.run(self._first), self._runs, self._starts)

    def cut_short(self, reason: Reason) -> Conclusion:
        return Conclusion(
            self._searches.cut_short(reason, everywhere=True), self._runs, self._starts
        )
