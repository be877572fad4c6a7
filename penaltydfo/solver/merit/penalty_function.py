"""The exact penalty function Φ = f + σ‖w·c‖, and the violation ‖w·c‖ alone."""

from collections.abc import Sequence

import numpy as np

from penaltydfo.problem.values.ranking import Standing, best
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.search.feasibility import Leniency
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.solver.subproblems.outer import polyhedral_norm
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array, Mask

_RUNAWAY = 100.0  # times the first violation: σ is not holding Φ up
_UNRELAXABLE = 1e6  # the weight of a limit that no point may cross
_FAR_APART = 10.0  # times σ, which is only known to be large enough near the current point


class PenaltyFunction(CompositeFunction):
    """As published: unit weights, and a σ that only Algorithm 4 changes."""

    def __init__(self, search: Search, norm: str) -> None:
        self.search, self.norm = search, norm
        self.weights = np.ones(len(search.task.equality))
        if known := search.task.known:  # no point shows a violation there, so σ would never rise
            self.weights[known.outputs[known.is_kept] - 1] = _UNRELAXABLE
        self.set_sigma(search.constants.initial_sigma)
        self._runaway_violation = _RUNAWAY * max(1.0, self.violation(search.values[1:]))

    def set_sigma(self, sigma: float) -> None:
        self.sigma = sigma
        self.outer = polyhedral_norm(self.norm, sigma * self.weights, self.search.task.equality)

    def raise_sigma(self) -> None:
        self.set_sigma(self.sigma + self.search.constants.sigma_increment)

    def violation(self, terms: Array) -> float:
        return float(self.outer.value(terms)) / self.sigma

    def far_value(self, values: Array) -> float:
        return float(values[0] + _FAR_APART * self.outer.value(values[1:]))

    def standing(self, values: Array) -> Standing:
        feasibility = self.search.feasibility
        return Standing.of(values[0], feasibility.excesses(values), feasibility.tolerance())

    def best_of(self, points: Sequence[Point]) -> Point:
        """One that meets its limits as printed, unless one within the noise is clearly better."""
        strict = self._best(points, Leniency.AS_PRINTED)
        lenient = self._best(points, Leniency.OWN_ERROR)
        margin = 3 * self.search.task.wanted_gap(strict.values[0])
        return lenient if self.is_clearly_better(lenient.values, strict.values, margin) else strict

    def incumbent(self) -> Point | None:
        point = self._best(self.search.candidates, Leniency.NOISE)
        return point if self.standing(point.values).is_feasible else None

    def _best(self, points: Sequence[Point], leniency: Leniency) -> Point:
        judged = self.search.without_luck(points) if leniency is Leniency.AS_PRINTED else points
        return points[best(self.search.feasibility.standings(judged, leniency))]

    def acceptable(self, points: Sequence[Point], forgives_noise: bool = False) -> list[Point]:
        """Against a limit that the user has set, the noise counts too."""
        leniency = Leniency.OWN_ERROR if forgives_noise else Leniency.AS_PRINTED
        if self.search.task.feasibility_tolerance:
            leniency = Leniency.CERTAIN
        standings = self.search.feasibility.standings(self.search.without_luck(points), leniency)
        return [each for each, stands in zip(points, standings, strict=True) if stands.is_feasible]

    def noise_towards(self, values: Array) -> float:
        """A limit that either point misses brings its error at its full price in Φ."""
        search = self.search
        level, excesses = search.noise.level(search.values), search.feasibility.excesses
        is_missed = np.maximum(excesses(values), excesses(search.values)) > 0
        return max(self.noise(), level[0] + self.sigma * self.weights @ (is_missed * level[1:]))

    def moving(self, weights: Array) -> Mask:
        return self.search.task.equality | (weights != 0)

    def leaning(self) -> float:
        allowed = self.search.feasibility.tolerance(Leniency.STATED)
        return float(np.abs(self.search.multipliers[1:]) @ allowed)

    def held(self, model: Linearisation, weights: Array) -> tuple[Array, Array]:
        holds = self.moving(weights)
        return model.jacobian[holds], model.terms[holds]

    def held_errors(self, errors: Array, weights: Array) -> Array:
        return errors[self.moving(weights)]

    def _leans(self, values: Array, other: Array) -> float:
        """Twice what either point may owe to its violations."""
        excesses = np.maximum(*map(self.search.feasibility.excesses, (values, other)))
        return 2 * float(np.abs(self.search.multipliers[1:]) @ np.maximum(excesses, 0.0))

    def has_run_away(self) -> bool:
        growing = self.violation(self.search.values[1:]) > self._runaway_violation
        return growing or super().has_run_away()


class Violation(CompositeFunction):
    """‖w·c‖ without the objective. Its criticality is θ."""

    objective_weight = 0.0

    def __init__(self, penalty: PenaltyFunction, weights: Array) -> None:
        self.weights, self.sigma = weights, penalty.sigma
        outer = polyhedral_norm(penalty.norm, weights, penalty.search.task.equality)
        super().__init__(penalty.search, outer)

    def scale(self) -> float:
        """θ never exceeds the violation, nor the violated constraints' slopes: it is judged
        against the smaller, so that neither a small violation nor a distant one looks stationary.
        """
        search = self.search
        feasibility = search.feasibility
        violated = feasibility.excesses(search.values) > feasibility.tolerance(Leniency.STATED)
        slopes = np.maximum(search.first_slopes, search.models.slopes)[1:] * self.weights
        slopes = slopes[violated & (slopes > 0)]
        return min(self.value(search.values), float(slopes.min(initial=np.inf))) + TINY
