"""The job of several starts: where the next one lies, and where the earlier ones have ended."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.searches import Job
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.problem.variables.variables import Variables
from penaltydfo.run.local_search import End, Plan
from penaltydfo.run.runs import Runs
from penaltydfo.solver.verdict.ending import Reason
from penaltydfo.support.arrays import TINY, Array

_CANDIDATES = 8
_FARTHEST = 10.0  # first scales, for a variable that the first search hardly moved
_TOKEN_BOUNDS = 1e3  # scales: bounds this far away say nothing of where to look
_SAME = 0.03  # scales: ends this close are one, and a search this close is heading there
_RETREATS = 5  # of a start that fails, each halfway to a point that worked


class Starts:
    """`ends` are the distinct ones, the best first."""

    def __init__(self, runs: Runs, inner: Job) -> None:
        self._runs, self._inner, self._evaluator = runs, inner, runs.evaluator
        self._variables = runs.evaluator.problem.variables
        self.ends: list[End] = []
        self.count = 1  # of the searches that have begun

    def run(self, plan: Plan) -> End:
        most, failures = self._runs.settings.starts if plan.free.any() and not plan.scouts else 1, 0
        self._add(end := self._inner(plan))
        scatter = _Scatter(end, self._variables) if most > 1 else None
        while scatter and self.count < most and end.reason not in (Reason.BUDGET, Reason.UNBOUNDED):
            self._evaluator.source.keep_folder_of(self.ends[0].record)
            while (start := self._next_start(scatter, end.scale)) is None and failures < most:
                failures += 1
            if start is None:
                break
            self.count += 1
            self._add(end := self._inner(Plan(start, plan.free, gives_up=self._joins_an_end)))
        return self.ends[0]

    def _next_start(self, scatter: "_Scatter", scale: Array) -> Record | None:
        """None if it fails, or the budget would hardly pay for a first sample and a certificate."""
        evaluator, free = self._evaluator, self._variables.free
        x = scatter.next([each.x for each in self._runs.so_far()], self.ends[0].record.x)
        worked = np.array([each.x for each in self._runs.so_far() if each.values is not None])
        for _ in range(_RETREATS + 1):
            if evaluator.left < 3 * (free.sum() + 2):
                break
            if record := self._runs.make_near([x], free, "start")[0]:
                return record
            distances = np.linalg.norm(((worked - x) / (scale + TINY))[:, free], axis=1)
            x = (x + worked[distances.argmin()]) / 2
        return None

    def _add(self, end: End) -> None:
        if end.reason is Reason.STOPPED:  # it was heading for a known end
            return
        scoring = self._evaluator.scoring
        if self.ends and not end.reason.is_solved and end.formulation.scoring is scoring:
            # Where it strayed, the noise may excuse any violation.
            by_the_best = scoring.standing(end.record, self.ends[0].tolerance())
            end = replace(end, standing=max(end.standing, by_the_best))
        if (same := self._near(end.record.x)) is not None:
            if not end.beats(self.ends[same]):
                self._count(same, end.reason is not Reason.BUDGET)
                return
            end = replace(end, count=end.count + self.ends.pop(same).count)
        place = next((i for i, each in enumerate(self.ends) if end.beats(each)), len(self.ends))
        self.ends.insert(place, end)

    def _joins_an_end(self, record: Record, standing: Standing) -> bool:
        """Whether a search that stands here is heading for a known end, which then counts it."""
        if (place := self._near(record.x)) is None:
            return False
        end = self.ends[place]
        has_verdict = end.reason.is_solved or end.reason is Reason.INFEASIBLE
        joins = has_verdict and not standing.beats(end.standing, end.solution.margin)
        self._count(place, joins)
        return joins

    def _count(self, place: int, more: int) -> None:
        self.ends[place] = replace(self.ends[place], count=self.ends[place].count + more)

    def _near(self, x: Array) -> int | None:
        for place, end in enumerate(self.ends):
            if (np.abs(x - end.record.x) <= _SAME * end.scale).all():
                return place
        return None


class _Scatter:
    """Of a few quasi-random candidates, the one that is farthest from all evaluated points."""

    def __init__(self, first: End, variables: Variables) -> None:
        from scipy.stats import qmc  # it is slow to load

        self._logs, free, self._count = first.formulation.logs, variables.free, 0
        x0, lower, upper = map(
            self._logs.of_design, (variables.x0, variables.lower, variables.upper)
        )
        self._variables = replace(variables, x0=x0, lower=lower, upper=upper)
        first_scale = first.formulation.spread(first.solution.first_scale, 1.0)[free]
        travel = np.abs(self._logs.of_design(first.record.x) - x0)[free]
        self._scale = np.maximum(first.formulation.spread(first.solution.scale, 1.0)[free], travel)
        # That has the shape of the way to the first end, but other ends may lie another way.
        every_way = first_scale * min(_FARTHEST, (travel / first_scale).max())
        self._reaches = self._scale, np.maximum(3 * self._scale, every_way), self._scale / 2
        self._sequence = qmc.Sobol(len(travel), seed=0)

    def next(self, evaluated: Sequence[Array], best: Array) -> Array:
        """Variables that lack a bound go in turn near x0, far around it, and near the best end."""
        variables, free, turn = (
            self._variables,
            self._variables.free,
            self._count % len(self._reaches),
        )
        best, evaluated = self._logs.of_design(best), list(map(self._logs.of_design, evaluated))
        centre, reach = (variables.x0, variables.x0, best)[turn][free], self._reaches[turn]
        self._count += 1
        least, most = variables.lower[free], variables.upper[free]
        is_boxed = most - least < _TOKEN_BOUNDS * self._scale
        lower = np.where(is_boxed, least, np.maximum(least, centre - reach))
        upper = np.where(is_boxed, most, np.minimum(most, centre + reach))
        shares = self._sequence.random(_CANDIDATES)
        known = (np.array(evaluated)[:, free] - lower) / (upper - lower + TINY)
        distances = [np.linalg.norm(known - each, axis=1).min() for each in shares]
        x = variables.x0.copy()
        x[free] = lower + shares[np.argmax(distances)] * (upper - lower)
        return self._logs.design(x)
