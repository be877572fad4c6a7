"""The one pattern of a job: ordinary searches, one after another, over one store of runs.

A job takes a plan and gives an end, just as a single search does. It says which plans come next,
when a search is beaten, and what the ends add up to. It hands each plan to an inner job, so jobs
nest: see `Optimisation`.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from penaltydfo.run.local_search import End, LocalSearch, Plan
from penaltydfo.run.runs import Runs
from penaltydfo.solver.verdict.ending import Reason

Job = Callable[[Plan], End]


class Searching(Protocol):
    def run(self, plan: Plan) -> End: ...

    def cut_short(self, reason: Reason, everywhere: bool) -> End: ...


MakeSearch = Callable[[Runs, Plan], Searching]


class CalledOff(Exception):
    """By the user's callback."""


class NoStart(Exception):
    """No design was found that works in every scenario. It names one that fails, and the cause."""


class Searches:
    """The innermost job. It alone holds live solvers; the others see only their ends."""

    def __init__(self, runs: Runs, first: Plan, make: MakeSearch = LocalSearch) -> None:
        self.runs, self._free, self._make = runs, first.free, make
        self._widest = make(runs, first)  # the latest one of all the free variables
        self._unused: Plan | None = first
        self._chosen = runs.evaluator.problem.variables.chosen
        self._by_names = {self._chosen(first.start.x): self._widest}  # likewise, for each choice

    def run(self, plan: Plan) -> End:
        is_new = plan.settled is None and plan is not self._unused
        search, self._unused = self._make(self.runs, plan) if is_new else self._widest, None
        if np.array_equal(plan.free, self._free):
            self._widest = self._by_names[self._chosen(plan.start.x)] = search
        end = search.run(plan)
        if self.runs.monitor.was_stopped:
            raise CalledOff
        return end

    def cut_short(self, reason: Reason, everywhere: bool = False) -> End:
        """At the best run since the latest start, or of all."""
        searches = self._by_names.values() if everywhere else [self._widest]
        ends = [each.cut_short(reason, everywhere) for each in searches]
        return min(ends, key=lambda end: end.standing)
