"""Φ = f + h(c), the function that Algorithm 1 minimises."""

from collections.abc import Sequence

import numpy as np

from penaltydfo.problem.values import ranking
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.solver.search.feasibility import NOISE_MARGIN
from penaltydfo.solver.search.findings import Kind
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.subproblems.outer import Outer
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array, Mask

_FAR_AWAY = 1e13  # first scales: beyond this, x can no longer resolve a step of one
_BOTTOMLESS = 1e50  # times the first outputs


class CompositeFunction:
    objective_weight = 1.0
    sigma = np.nan

    def __init__(self, search: Search, outer: Outer) -> None:
        self.search, self.outer = search, outer

    def value(self, values: Array) -> float:
        return float(self.objective_weight * values[0] + self.outer.value(values[1:]))

    def far_value(self, values: Array) -> float:
        """Φ, for choosing where to go on from among points that may lie far apart."""
        return self.value(values)

    def standing(self, values: Array) -> Standing:
        """A limit may be missed within the noise."""
        return Standing(0.0, self.value(values))

    def objective(self, values: Array) -> float:
        return self.standing(values).objective

    def worth(self, values: Array) -> float:
        """What the user would get from a point; infinite if it is not allowed."""
        standing = self.standing(values)
        return standing.objective if standing.is_feasible else np.inf

    def best_of(self, points: Sequence[Point]) -> Point:
        """The one to hand to the user."""
        return points[ranking.best(self.standing(point.values) for point in points)]

    def incumbent(self) -> Point | None:
        """The best allowed point that has been evaluated."""
        return self.best_of(self.search.candidates)

    def acceptable(self, points: Sequence[Point], forgives_noise: bool = False) -> list[Point]:
        """Those that may be called a success."""
        return list(points)

    def is_clearly_better(self, values: Array, other: Array, margin: float = 0.0) -> bool:
        """Not just through noise, or by leaning on the constraints. Rounding keeps the order."""
        search = self.search
        noise = search.noise.level(search.values)
        noise[search.findings.outputs(Kind.ROUNDED, Kind.ROUNDED_INPUT, Kind.JUMPING)] = 0.0
        by_noise = NOISE_MARGIN * float(np.abs(search.multipliers) @ noise)
        margin += by_noise + self._leans(values, other)
        return self.standing(values).beats(self.standing(other), margin)

    def leaning(self) -> float:
        """What the violation that the user allows is worth in the objective."""
        return 0.0

    def lagrangian(self, values: Array, multipliers: Array) -> Array:
        """At most Φ; along the last axis. An h that bends is kept, since its curvature counts."""
        if self.outer.is_polyhedral:
            return values @ multipliers
        return multipliers[0] * values[..., 0] + self.outer.value(values[..., 1:])

    def moving(self, weights: Array) -> Mask:
        """The terms that these multipliers hold."""
        return weights != 0

    def held(self, model: Linearisation, weights: Array) -> tuple[Array, Array]:
        """Normals and residuals of the manifold on which these multipliers hold a point."""
        return self.outer.kinks(model, weights)

    def held_errors(self, errors: Array, weights: Array) -> Array | float:
        """Of those normals, from the errors of the terms' gradients."""
        return 2 * float(errors[weights != 0].max(initial=0.0))

    def _leans(self, values: Array, other: Array) -> float:
        return 0.0

    def overshoots(self, foreseen: Array, found: Array) -> bool:
        """Whether a step is to be refused for these outputs at its end, whatever Φ says."""
        return False

    def noise(self) -> float:
        """The error to expect in a value of Φ near the current point."""
        search = self.search
        return float(np.abs(search.multipliers) @ search.noise.level(search.values))

    def noise_towards(self, values: Array) -> float:
        """The error to expect in the change of Φ from the current point to these values."""
        return self.noise()

    def worthwhile_gain(self) -> float:
        return self.search.task.tolerance * self.size()

    def size(self) -> float:
        """Φ's value, unless an offset makes it large, or it vanishes."""
        search = self.search
        now = self.value(search.values)
        slope = float(np.abs(search.multipliers) @ search.first_slopes)
        range_ = max(slope, abs(self.value(search.task.values) - now))
        return min(max(abs(now), 1.0), range_) + TINY

    def telling_size(self) -> float:
        """What a gap is small or large beside: the objective, unless that vanishes. No multiplier
        of a constraint enters it.
        """
        search = self.search
        now, start = self.objective(search.values), self.objective(search.task.values)
        slopes = np.abs(search.multipliers) * search.first_slopes
        range_ = max(float(slopes.sum() if np.isnan(self.sigma) else slopes[0]), abs(start - now))
        return min(max(abs(now), range_ / 10), 10 * range_)

    def criticality(self) -> float:
        """η: the decrease of the linearised Φ in the unit ball."""
        search = self.search
        model = search.models.linearisation.weighted(self.objective_weight)
        found = self.outer.minimise_linear(model, search.region(1.0), LinearSolver())
        return max(0.0, self.outer.decrease(model, found.step))

    def has_run_away(self) -> bool:
        search, task = self.search, self.search.task
        unbounded = np.isinf(np.where(search.x > task.x0, task.upper, task.lower))
        far = np.abs(search.x - task.x0) > _FAR_AWAY * search.first_scale
        floor = -_BOTTOMLESS * max(1.0, float(np.abs(task.values).max()))
        return bool((far & unbounded).any() or self.value(search.values) < floor)
