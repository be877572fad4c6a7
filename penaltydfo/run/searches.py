"""The local searches of one attempt, which share its evaluator. Usually there is one."""

from functools import partial

import numpy as np

from penaltydfo.evaluation.evaluator import BudgetSpent, Evaluator
from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.constraints import unrelaxable
from penaltydfo.run.monitor import Monitor
from penaltydfo.run.settings import Request
from penaltydfo.run.starts import End, Ends, Starts
from penaltydfo.solver.search.oracle import Point, Task
from penaltydfo.solver.solver import Constraints, Solver
from penaltydfo.solver.subproblems.data import HalfSpaces
from penaltydfo.solver.verdict.ending import CERTIFIED, SOLVED, Ending

_FAILING_STARTS = 5  # that are tried for each search


class _Joined(Exception):
    pass


class Searches:
    """`solver` is the one in progress, and in the end the one that did best."""

    solver: Solver

    def __init__(self, evaluator: Evaluator, monitor: Monitor, request: Request) -> None:
        self._evaluator, self._monitor, self._request = evaluator, monitor, request
        self._free = evaluator.problem.variables.free
        self.ends, self.count = Ends(self._free), 0
        self._begin(evaluator.start())

    def run(self) -> Ending:
        evaluator, first = self._evaluator, self.solver
        self.ends.add(end := self._search(0))
        if self._request.starts == 1 or not self._free.any():
            return end.ending
        best, starts = first, Starts(first, evaluator.problem.variables.x0[self._free])
        self._monitor.on_iteration = self._cut_short
        while self.count < self._request.starts and end.ending.reason not in (
            "budget",
            "unbounded",
        ):
            evaluator.keep_folder_of(self.ends.found[0].record)
            since = len(evaluator.records)
            if (start := self._next_start(starts)) is None:
                break
            self._begin(start)
            try:
                self.ends.add(end := self._search(since))
            except _Joined:
                continue
            best = self.solver if self.ends.found[0] is end else best
        self.solver, end = best, self.ends.found[0]
        assert end.record.values is not None
        return end.ending._replace(point=Point(end.record.x[self._free], end.record.values))

    def final_point(self, ending: Ending, since: int = 0) -> Record:
        """The certified point; without a certificate the best one, feasible ones first."""
        evaluator, expand, certificate = self._evaluator, self._monitor.expand, ending.certificate
        if ending.point:
            return evaluator.record_at(expand(ending.point.x))
        if ending.reason == "unbounded":
            return evaluator.record_at(expand(self.solver.search.x))
        standing = partial(evaluator.scoring.standing, allowed=self.solver.attainable_violation())
        usable = [record for record in evaluator.records[since:] if record.values is not None]
        best = min(usable or [self._start], key=standing)
        if certificate is None:
            return best
        examined = evaluator.record_at(expand(certificate.derivatives.x))
        is_as_good = standing(examined) <= (1.001 * standing(best)[0], best.objective)
        return examined if ending.reason in CERTIFIED or is_as_good else best

    def _search(self, since: int) -> End:
        request, solver = self._request, self.solver
        try:
            with self._monitor.numerics.for_the_solver():
                ending = solver.run()
        except BudgetSpent:
            ending = (None if request.is_auto else solver.pending_stall()) or Ending("budget")
        if ending.reason == "near_optimal" and not request.is_auto:
            ending = ending._replace(reason="stalled", cause="tolerance")
        if ending.reason not in (*SOLVED, "budget"):
            self._evaluator.rule_out_outage()
        record = self.final_point(ending, since)
        standing = self._evaluator.scoring.standing(record, solver.attainable_violation())
        margin = float(np.fmax(solver.worthwhile_gain(), ending.gap))
        return End(ending, record, standing, solver.search.scale, margin)

    def _next_start(self, starts: Starts) -> Record | None:
        """None if the budget would hardly pay for a first sample and a certificate."""
        evaluator = self._evaluator
        for _ in range(_FAILING_STARTS):
            if evaluator.budget - len(evaluator.records) < 3 * (self._free.sum() + 2):
                break
            evaluated = [record.x[self._free] for record in evaluator.records]
            x = starts.next(evaluated, self.ends.found[0].record.x[self._free])
            if self._monitor.evaluate([x], "start")[0].values is not None:
                return evaluator.record_at(evaluator.problem.grid.snap(self._monitor.expand(x)))
        return None

    def _cut_short(self, record: Record) -> None:
        standing = self._evaluator.scoring.standing(record, self.solver.attainable_violation())
        if self.ends.is_joined_by(record, standing):
            raise _Joined

    def _begin(self, start: Record) -> None:
        assert start.values is not None
        evaluator, request, free = self._evaluator, self._request, self._free
        problem, layout = evaluator.problem, evaluator.scoring.layout
        variables, earlier = problem.variables, [] if self.count else evaluator.earlier
        normals, offsets = unrelaxable(problem.limits, variables.x0)
        offsets = offsets - normals[:, ~free] @ variables.x0[~free]
        task = Task(
            x0=start.x[free],
            values=start.values,
            lower=variables.lower[free],
            upper=variables.upper[free],
            scale=variables.scale[free],
            noise=problem.noise_levels(layout),
            known_jacobian=layout.known_jacobian[:, free],
            tolerance=request.tolerance,
            feasibility_tolerance=request.feasibility_tolerance,
            earlier=[
                Point(each.x[free], each.values) for each in earlier if each.values is not None
            ],
            stated_start=variables.x0[free],
            unrelaxable=HalfSpaces(normals[:, free], offsets) if len(offsets) else None,
        )
        goal = evaluator.scoring.outer or Constraints(layout.equality, request.norm)
        self.solver = Solver(task, goal, self._monitor, request.settings)
        self._start, self._monitor.allowed = start, self.solver.attainable_violation
        self.count += 1
