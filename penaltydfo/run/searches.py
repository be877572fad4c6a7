"""The local searches of one attempt, which share its evaluator. Usually there is one."""

import numpy as np

from penaltydfo.evaluation.evaluator import Evaluator
from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.ranking import Standing
from penaltydfo.problem.settings import Settings
from penaltydfo.run.chart import Chart
from penaltydfo.run.monitor import Monitor
from penaltydfo.run.starts import End, Ends, Starts
from penaltydfo.solver.solver import Solver
from penaltydfo.solver.verdict.ending import SOLVED, Ending

_RETREATS = 5  # of a start that fails, each halfway to a point that worked


class Searches:
    """`solver` is the one in progress, and in the end the one that did best."""

    solver: Solver

    def __init__(self, evaluator: Evaluator, monitor: Monitor, settings: Settings) -> None:
        self._evaluator, self._monitor, self._settings = evaluator, monitor, settings
        self._free = evaluator.problem.variables.free
        self.ends, self.count = Ends(self._free), 0
        self._begin(evaluator.start())

    def run(self) -> Ending:
        evaluator, best, since, failures = self._evaluator, self.solver, 0, 0
        starts, most = None, self._settings.starts if self._free.any() else 1
        while True:
            with self._monitor.numerics.for_the_solver():
                ending = self.solver.run()
            if self._monitor.was_stopped:
                return ending._replace(cause="the callback")
            if ending.reason != "stopped":  # otherwise it was heading for a known end
                self.ends.add(end := self._end_of(ending, since))
                best = self.solver if self.ends.found[0] is end else best
            if self.count == most or ending.reason in ("budget", "unbounded"):
                break
            starts = starts or Starts(best, self.chart.count)
            evaluator.keep_folder_of(self.ends.found[0].record)
            since = len(evaluator.records)
            while (start := self._next_start(starts)) is None and failures < most:
                failures += 1
            if start is None:
                break
            self._begin(start)
            self._monitor.is_redundant = self._joins_an_end
        self.solver, end = best, self.ends.found[0]
        return end.ending._replace(
            point=self.chart.point(end.record, end.ending.point and end.ending.point.x)
        )

    def final_point(self, ending: Ending, since: int = 0) -> Record:
        """The solver's own choice; if it was cut short, the best point."""
        records, chart = self._evaluator.records[since:], self.chart
        points = [chart.point(each) for each in records if each.values is not None]
        point = ending.point or self.solver.best_of(points or [chart.point(self._start)])
        record = self._evaluator.record_at(x := chart.design(point.x))
        is_single = np.array_equal(chart.point(record, point.x).values, point.values)
        return record if is_single else self._evaluator.mean_at(x)

    def _end_of(self, ending: Ending, since: int) -> End:
        solver = self.solver
        if ending.reason not in (*SOLVED, "budget"):
            self._evaluator.rule_out_outage()
        record = self.final_point(ending, since)
        standing = self._standing(record)
        margin = float(np.fmax(solver.worthwhile_gain(), ending.gap))
        return End(ending, record, standing, solver.search.scale[: self.chart.count], margin)

    def _next_start(self, starts: Starts) -> Record | None:
        """None if it fails, or the budget would hardly pay for a first sample and a certificate."""
        evaluator, free = self._evaluator, self._free
        x = starts.next(
            [each.x[free] for each in evaluator.records], self.ends.found[0].record.x[free]
        )
        worked = np.array([each.x[free] for each in evaluator.records if each.values is not None])
        for _ in range(_RETREATS + 1):
            if evaluator.budget - len(evaluator.records) < 3 * (free.sum() + 2):
                break
            asked = self.chart.own(self.chart.design(x), 0.0)
            if (sample := self._monitor.evaluate([asked], "start")[0]).values is not None:
                return evaluator.record_at(self.chart.design(sample.x))
            distances = np.linalg.norm((worked - x) / self.solver.search.scale[: len(x)], axis=1)
            x = (x + worked[distances.argmin()]) / 2
        return None

    def _joins_an_end(self, record: Record) -> bool:
        return self.ends.is_joined_by(record, self._standing(record))

    def _standing(self, record: Record) -> Standing:
        tolerated = self.chart.by_term(self.solver.tolerated_violation())
        return self._evaluator.scoring.standing(record, tolerated)

    def _begin(self, start: Record) -> None:
        evaluator, settings, monitor = self._evaluator, self._settings, self._monitor
        chart = monitor.chart = self.chart = Chart(evaluator.scoring, settings, start.x, self._free)
        task = chart.task(start, [] if self.count else evaluator.earlier, evaluator.records)
        self.solver = Solver(task, chart.goal(), monitor, settings.constants)
        self._start = start
        monitor.allowed = lambda: self.chart.by_term(self.solver.allowed_violation())
        monitor.floor = lambda: self.solver.search.floor
        self.count += 1
