"""One search: its plan, the solver that carries it out, and where it has ended."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.run.formulation import Formulation
from penaltydfo.run.oracle import SearchOracle
from penaltydfo.run.runs import Runs
from penaltydfo.solver.discrete.choice import Key
from penaltydfo.solver.search.feasibility import Leniency
from penaltydfo.solver.solution.solution import Solution
from penaltydfo.solver.solver import Solver
from penaltydfo.solver.task import Scouting
from penaltydfo.solver.verdict.ending import Reason
from penaltydfo.support.arrays import Array, Mask


class Neighbour(NamedTuple):
    """The next value of a discrete variable, or another name, with the rest adjusted to it."""

    variable: int
    value: float
    objective: float = np.nan
    broken: tuple[str, ...] = ()  # the limits that it cannot meet
    is_doubtful: bool = False  # its own search ended with neither a verdict nor a gap
    is_estimate: bool = True  # no run has shown this objective
    lowest: float = np.inf  # by its own gap, if it has one
    gap_limit: float = 0.0  # if it was solved


@dataclass(frozen=True)
class End:
    """A solution, in the problem's own terms."""

    formulation: Formulation
    solution: Solution
    record: Record
    standing: Standing
    neighbours: Sequence[Neighbour] | None = None  # once none of them has done better
    count: int = 1  # of the searches that led here

    @property
    def reason(self) -> Reason:
        return self.solution.reason

    @property
    def verdict(self) -> str:
        """As users know it."""
        return "best_nearby" if self.reason.is_solved and self.neighbours else self.reason.value

    @property
    def scale(self) -> Array:
        """Of the problem's variables; zero for those that were held."""
        own = self.formulation.spread(self.solution.scale, 0.0)
        return self.formulation.logs.lengths(self.record.x, own, -1.0)

    def tolerance(self, leniency: Leniency = Leniency.OWN_ERROR) -> Array:
        """For each of the problem's terms."""
        return self.formulation.by_term(self.solution.feasibility.tolerance(leniency))

    def cut(self, reason: Reason) -> "End":
        """Its verdict was not that of the whole job, which has ended for this reason."""
        solution = replace(self.solution, reason=reason, cause=None, gap=np.nan, gap_limit=np.nan)
        return replace(self, solution=solution, neighbours=None)

    def beats(self, other: "End") -> bool:
        """Between equals, a verdict beats none."""
        margin = max(self.solution.margin, other.solution.margin)
        if self.standing.beats(other.standing, margin):
            return True
        is_surer = self.reason.is_solved > other.reason.is_solved
        return is_surer and not other.standing.beats(self.standing, margin)


@dataclass(frozen=True)
class Plan:
    start: Record
    free: Mask  # the other variables are held as they are at the start
    earlier: Sequence[Record] = ()  # runs that spare its first sample
    sized_by: End | None = None  # a search of more variables, whose scales it takes over
    cutoff: float | None = None  # it is beaten once it clearly has no feasible point below this
    gives_up: Callable[[Record, Standing], bool] | None = None  # at an iteration's design
    # If given, the latest search of all the free variables goes on, and keeps off these choices.
    settled: frozenset[Key] | None = None
    scouts: Scouting | None = None


class LocalSearch:
    def __init__(self, runs: Runs, plan: Plan) -> None:
        self._runs, evaluator = runs, runs.evaluator
        formulation = Formulation(evaluator.scoring, runs.settings, plan.start.x, plan.free)
        task = formulation.task(plan.start, plan.earlier, evaluator.records)
        if wider := plan.sized_by:
            scale = wider.formulation.spread(wider.solution.scale, 0.0)
            task = replace(task, scale=formulation.own(scale, np.nan))
            if wider.formulation.levels == formulation.levels:
                task = replace(task, usual_slopes=wider.solution.feasibility.first_slopes)
        self._formulation, self._oracle = formulation, SearchOracle(formulation, runs)
        self._solver = Solver(
            replace(task, cutoff=plan.cutoff, scouts=plan.scouts), formulation.outer(),
            self._oracle, runs.settings.constants,
        )  # fmt: skip

    def run(self, plan: Plan) -> End:
        self._oracle.gives_up = plan.gives_up
        self._oracle.expect(np.nan)
        with self._runs.monitor.numerics.for_the_solver():
            if plan.settled is None:
                solution = self._solver.solve()
            else:
                settled = frozenset(map(self._formulation.choice, plan.settled))
                solution = self._solver.resume(self._formulation.point(plan.start), settled)
        if solution.reason in (Reason.INFEASIBLE, Reason.UNBOUNDED, Reason.STALLED, Reason.FAILED):
            self._runs.evaluator.source.rule_out_outage()
        return self._end(solution)

    def cut_short(self, reason: Reason, everywhere: bool) -> End:
        """At the best run since it began, or of all."""
        records = self._runs.evaluator.records
        points = self._formulation.points(records) if everywhere else self._oracle.points()
        with np.errstate(all="ignore"):
            return self._end(self._solver.cut_short(reason, points))

    def _end(self, solution: Solution) -> End:
        evaluator, formulation, point = self._runs.evaluator, self._formulation, solution.point
        record = evaluator.record_at(x := formulation.design(point.x))
        if not np.array_equal(formulation.point(record, point.x).values, point.values):
            record = evaluator.mean_at(x)
        tolerance = formulation.by_term(solution.feasibility.tolerance(Leniency.OWN_ERROR))
        return End(formulation, solution, record, evaluator.scoring.standing(record, tolerance))
