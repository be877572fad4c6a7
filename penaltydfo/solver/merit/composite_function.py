"""Φ = f + h(c), the function that Algorithm 1 minimises."""

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.solver.search.oracle import Point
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

    def prefers(self, values: Array) -> bool:
        """Whether a point across a jump is better than the current one."""
        return self.rank(values) < self.rank(self.search.values)

    def standing(self, values: Array) -> float:
        """What the user would get from a point; infinite if it is not allowed."""
        return self.value(values)

    def incumbent(self) -> Point | None:
        """The best allowed point that has been evaluated."""
        best = min(self.search.history, key=lambda point: self.standing(point.values))
        return best if self.standing(best.values) < np.inf else None

    def leeway(self) -> float:
        """By how much a point may seem better through noise, or by leaning on the tolerance."""
        return 4 * self.noise()

    def second_opinion(
        self, ratio: float, length: float, weights: Array, foreseen: Array, found: Array
    ) -> float:
        """ρ for a step, from the plain ρ, its length and weights, and the outputs at its end."""
        return ratio

    def noise(self) -> float:
        """The error to expect in a value of Φ near the current point."""
        search = self.search
        return float(np.abs(search.multipliers) @ search.noise.level(search.values))

    def worthwhile_gain(self) -> float:
        """The tolerance times Φ's size. That is its value, unless an offset makes it large."""
        search = self.search
        now = self.value(search.values)
        slope = float(np.abs(search.multipliers) @ search.first_slopes())
        range_ = max(slope, abs(self.value(search.task.values) - now))
        return search.task.tolerance * min(max(abs(now), 1.0), range_)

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
