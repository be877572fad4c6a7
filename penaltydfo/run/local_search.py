"""One solver on one formulation, and where it has ended in the problem's own terms."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from penaltydfo.evaluation.evaluator import Evaluator
from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.settings import Settings
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.run import first_design
from penaltydfo.run.formulation import Formulation
from penaltydfo.run.monitor import Monitor
from penaltydfo.run.oracle import SearchOracle
from penaltydfo.solver.solver import Solver
from penaltydfo.solver.verdict.ending import SOLVED, Ending
from penaltydfo.support.arrays import Array, Mask


class Neighbour(NamedTuple):
    """The next value of a discrete variable, with the continuous ones adjusted to it."""

    variable: int
    value: float
    objective: float = np.nan
    broken: tuple[str, ...] = ()  # the limits that it cannot meet
    is_doubtful: bool = False  # its own search ended with neither a verdict nor a gap


@dataclass
class End:
    search: "LocalSearch"
    ending: Ending
    record: Record
    standing: Standing
    margin: float  # within which another objective is no better
    neighbours: list[Neighbour] | None = None  # once none of them has done better
    count: int = 1  # of the searches that led here

    @property
    def is_solved(self) -> bool:
        return self.ending.reason in SOLVED

    @property
    def reason(self) -> str:
        return "best_nearby" if self.is_solved and self.neighbours else self.ending.reason

    def beats(self, other: "End") -> bool:
        """Between equals, a verdict beats none."""
        margin = max(self.margin, other.margin)
        if self.standing.beats(other.standing, margin):
            return True
        return self.is_solved > other.is_solved and not other.standing.beats(self.standing, margin)


class Resources(NamedTuple):
    """What all the searches of one attempt share."""

    evaluator: Evaluator
    monitor: Monitor
    settings: Settings


class LocalSearch:
    """One that goes on from a `wider` search, on fewer variables, takes over its sizes."""

    solver: Solver

    def __init__(
        self,
        resources: Resources,
        start: Record,
        free: Mask,
        earlier: list[Record],
        wider: "LocalSearch | None" = None,
        rival: float | None = None,
    ) -> None:
        self._evaluator, self._monitor, settings = resources
        self.start, self._since = start, len(self._evaluator.records)
        self.formulation = Formulation(self._evaluator.scoring, settings, start.x, free)
        task = self.formulation.task(start, earlier, self._evaluator.records)
        if wider:
            task = replace(task, scale=self.formulation.own(wider.scale, np.nan), cutoff=rival)
        if wider and wider.solver.mixed and wider.formulation.levels == self.formulation.levels:
            task = replace(task, usual_slopes=wider.solver.search.first_slopes)
        self._oracle = SearchOracle(self.formulation, self._evaluator, self._monitor)
        self.solver = Solver(task, self.formulation.goal(), self._oracle, settings.constants)

    @property
    def scale(self) -> Array:
        """Of the problem's variables; zero for those that are held."""
        return self.formulation.spread(self.solver.search.scale, 0.0)

    def evaluate(self, designs: list[Array], free: Mask, purpose: str) -> list[Record | None]:
        """Each after these variables have moved to an allowed design. None where that fails."""
        allowed = [first_design.adjusted(self._evaluator.problem, x, free) for x in designs]
        asked = [self.formulation.own(x, 0.0) for x in allowed if x is not None]
        records = map(self._oracle.record_of, self._oracle.evaluate(asked, purpose))
        return [None if x is None else next(records) for x in allowed]

    def run(self) -> End:
        self._monitor.within_reach = lambda: self.solver.search.within_reach
        self._monitor.allowed = lambda: self.formulation.by_term(self.solver.allowed_violation())
        with self._monitor.numerics.for_the_solver():
            ending = self.solver.run()
        if ending.reason not in (*SOLVED, "budget", "stopped", "beaten", "chosen"):
            self._evaluator.rule_out_outage()
        return self.end(ending)

    def end(self, ending: Ending, since: int | None = None) -> End:
        """At the solver's own choice; if it was cut short, at the best point from this run on."""
        evaluator, formulation, solver = self._evaluator, self.formulation, self.solver
        if (point := ending.point) is None:
            records = [self.start, *evaluator.records[self._since if since is None else since :]]
            usable = (
                each for each in records if each.values is not None and formulation.shows(each)
            )
            point = solver.best_of([*map(formulation.point, usable), *solver.search.history])
        record = evaluator.record_at(x := formulation.design(point.x))
        if not np.array_equal(formulation.point(record, point.x).values, point.values):
            record = evaluator.mean_at(x)
        ending = ending._replace(point=formulation.point(record, point.x))
        margin = float(np.fmax(solver.worthwhile_gain(), ending.gap))
        return End(self, ending, record, self.standing(record), margin)

    def standing(self, record: Record) -> Standing:
        tolerated = self.formulation.by_term(self.solver.tolerated_violation())
        return self._evaluator.scoring.standing(record, tolerated)
