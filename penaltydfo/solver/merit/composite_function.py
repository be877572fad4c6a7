"""Φ = f + h(c), the function that Algorithm 1 minimises."""

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.subproblems.outer import Outer

_FAR_AWAY = 1e13  # first scales: beyond this, x can no longer resolve a step of one
_BOTTOMLESS = 1e50  # times the first outputs


class CompositeFunction:
    objective_weight = 1.0
    sigma = np.nan

    def __init__(self, search: Search, outer: Outer) -> None:
        self.search, self.outer = search, outer

    def value(self, values: Array) -> float:
        return float(self.objective_weight * values[0] + self.outer.value(values[1:]))

    def rank(self, values: Array) -> float:
        """How to order points that may lie far apart."""
        return self.value(values)

    def noise(self) -> float:
        """The error to expect in a value of Φ near the current point."""
        search = self.search
        return float(np.abs(search.multipliers) @ search.noise.level(search.values))

    def criticality(self) -> float:
        """η: the decrease of the linearised Φ in the unit ball."""
        search = self.search
        model = search.models.linearisation.weighted(self.objective_weight)
        found = self.outer.minimise_linear(model, search.region(1.0), search.lp)
        return max(0.0, self.outer.decrease(model, found.step))

    def has_run_away(self) -> bool:
        search, task = self.search, self.search.task
        unbounded = np.isinf(np.where(search.x > task.x0, task.upper, task.lower))
        far = np.abs(search.x - task.x0) > _FAR_AWAY * search.first_scale
        floor = -_BOTTOMLESS * max(1.0, float(np.abs(task.values).max()))
        return bool((far & unbounded).any() or self.value(search.values) < floor)
