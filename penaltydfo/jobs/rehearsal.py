"""Searches on the surrogate. They cost no run, and say where a real one should begin."""

from dataclasses import replace
from typing import Any

import numpy as np

from penaltydfo.evaluation.call import Call
from penaltydfo.evaluation.evaluator import Evaluator
from penaltydfo.evaluation.program.folders import Keeper
from penaltydfo.evaluation.workers.executors import Workers
from penaltydfo.jobs.catalogue import with_catalogues
from penaltydfo.jobs.searches import Searches
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import Settings
from penaltydfo.run.local_search import End, Plan
from penaltydfo.run.monitor import Monitor
from penaltydfo.run.runs import Runs
from penaltydfo.run.surrogate import Surrogate
from penaltydfo.run.zoning import Reshaped, Zoning
from penaltydfo.solver.task import BudgetSpent, Scouting
from penaltydfo.solver.verdict.ending import Reason
from penaltydfo.support.arrays import Array

_FACTOR = 2.0  # by which a positive variable may move; any other by its scale
_DESIGNS = 12  # times n + 1: the most that one search may look at
_SHARPER = 0.3  # its gap, over that of the real searches


class Rehearsal:
    """Around one design. `runs` are imagined."""

    def __init__(self, real: Runs, stated: Problem, centre: Array, scale: Array) -> None:
        source, variables = real.evaluator.source, stated.variables
        problem, self._centre = source.problem, centre
        self._scale = np.where(scale > 0, scale, np.abs(centre) + (centre == 0))
        records = [*source.earlier, *source.records]

        def padded(own: Any) -> Any:
            return np.pad(own, (0, len(problem.variables.x0) - len(centre)))

        moved = problem.variables.free & padded(np.ones(len(centre), bool))
        self._is_positive = variables.lower > 0
        self.surrogate = Surrogate(
            problem, records, padded(centre), moved, padded(self._scale), padded(self._is_positive)
        )
        evaluator = Evaluator(problem, Workers(Call(self.surrogate, False)), None, 10**9, Keeper())
        gap = real.settings.gap_tol
        sharper = (
            f"{_SHARPER * float(gap[:-1])}%" if isinstance(gap, str) else gap and _SHARPER * gap
        )
        settings = Settings(tol="auto", gap_tol=sharper or "0.3%")
        self.runs = Runs(evaluator, Monitor(evaluator, settings, None), settings, Zoning(problem))

    def optimum(self, problem: Problem, x: Array) -> End | None:
        """From x, and with its names. None if the runs do not tell.

        One that ends on the edge of the surrogate's reach counts as stopped.
        """
        variables, source = problem.variables, self.runs.evaluator.source
        if not (variables.free.any() and all(map(self.surrogate.knows, problem.runs_for(x)))):
            return None
        down = np.where(self._is_positive, self._centre / _FACTOR, self._centre - self._scale)
        up = np.where(self._is_positive, self._centre * _FACTOR, self._centre + self._scale)
        lower, upper = (
            np.where(variables.continuous, variables.clip(near(end, x)), bound)
            for near, end, bound in (
                (np.minimum, down, variables.lower),
                (np.maximum, up, variables.upper),
            )
        )
        near = replace(problem, variables=replace(variables, lower=lower, upper=upper), noise={})
        runs, free = self.runs.seen_as(near), near.variables.free
        source.budget = len(source.records) + _DESIGNS * (free.sum() + 1) * len(near.runs_for(x))
        try:
            if not (start := runs.first_start([x])):
                return None
            searches = Searches(runs, plan := Plan(start, free, scouts=Scouting.ARRIVED))
            end = with_catalogues(searches)(plan)
        except (BudgetSpent, Reshaped):
            return None
        finally:
            source.budget = 10**9
        x = end.record.x
        is_hemmed_in = ((x <= lower) & (lower > variables.lower)) | (
            (x >= upper) & (upper < variables.upper)
        )
        return end.cut(Reason.STOPPED) if is_hemmed_in.any() else end
