"""The exact penalty function Φ = f + σ‖w·c‖, and the violation ‖w·c‖ alone."""

import numpy as np

from penaltydfo.arrays import TINY, Array, Mask
from penaltydfo.solver.certificate import Certificate, Limits, certify_kkt
from penaltydfo.solver.differences import Derivatives
from penaltydfo.solver.merit import Merit
from penaltydfo.solver.outer import polyhedral_norm
from penaltydfo.solver.search import Search
from penaltydfo.solver.step import Step


def constraint_excesses(values: Array, equality: Mask) -> Array:
    """By how much each constraint misses its limit; negative where an inequality has slack."""
    return np.where(equality, np.abs(values[1:]), values[1:])


class Penalty(Merit):
    """As published: unit weights, and a σ that only Algorithm 4 changes."""

    settled = 0.1  # σ times a violation well within the tolerance can be this much

    def __init__(self, search: Search, norm: str, equality: Mask) -> None:
        self.search, self.norm, self.equality = search, norm, equality
        self.weights = np.ones(len(equality))
        self.set_sigma(search.settings.initial_sigma)
        self._runaway_violation = 100 * max(1.0, self.violation(search.values[1:]))

    def set_sigma(self, sigma: float) -> None:
        self.sigma = sigma
        self.outer = polyhedral_norm(self.norm, sigma * self.weights, self.equality)

    def raise_sigma(self) -> None:
        self.set_sigma(self.sigma + self.search.settings.sigma_increment)

    def violation(self, terms: Array) -> float:
        return float(self.outer.value(terms)) / self.sigma

    def rank(self, values: Array) -> float:
        return float(values[0] + 10 * self.outer.value(values[1:]))

    def allowed_violation(self) -> Array:
        """The tolerance, tightened for a constraint whose units make it tiny."""
        size = self.search.first_slopes()[1:]
        return self.search.task.tolerance * np.where(size > 0, np.minimum(1.0, size), 1.0)

    def excesses(self, values: Array) -> Array:
        return constraint_excesses(values, self.equality)

    def is_feasible(self, share: float = 1.0) -> bool:
        return bool((self.excesses(self.search.values) <= share * self.allowed_violation()).all())

    def attainable_violation(self) -> Array:
        noise = self.search.noise.level(self.search.values)[1:]
        return np.maximum(self.allowed_violation(), 4 * noise)

    def is_feasible_within_noise(self) -> bool:
        return bool((self.excesses(self.search.values) <= self.attainable_violation()).all())

    def is_certainly_feasible(self) -> bool:
        """Within the tolerance even if the noise is against it."""
        search = self.search
        noise = search.noise.beyond_rounding(search.values)[1:]
        return bool((self.excesses(search.values) + noise <= self.allowed_violation()).all())

    def is_feasible_for_its_size(self) -> bool:
        """Far out, a constraint can only hold relative to the size of the numbers in it."""
        search = self.search
        relative = search.task.tolerance * search.noise.cancellation[1:]
        allowed = np.maximum(self.attainable_violation(), relative)
        return bool((self.excesses(search.values) <= allowed).all())

    def looks_critical(self, step: Step) -> bool:
        if self.is_feasible(0.5):
            return super().looks_critical(step)
        # A rough minimiser will do when σ is about to change anyway.
        reach = min(self.violation(self.search.values[1:]), self.search.radius, 1.0)
        return step.decrease <= 1e-4 * self.sigma * reach and not self.is_feasible_within_noise()

    def has_run_away(self) -> bool:
        growing = self.violation(self.search.values[1:]) > self._runaway_violation
        return growing or super().has_run_away()

    def certify(self, at: Derivatives) -> Certificate:
        return certify_kkt(self.search, at, self.equality, self._limits(at))

    def _limits(self, at: Derivatives) -> Limits:
        search = self.search
        gradient = np.maximum(np.abs(at.gradients[0]) - at.errors[0], 0.0)
        typical = search.first_slopes()[0] or max(1.0, abs(at.values[0]))  # if f is constant
        return Limits.of(search.task.tolerance, gradient, at.scale, typical)


class Violation(Merit):
    """‖w·c‖ without the objective. Its criticality is θ."""

    objective_weight = 0.0

    def __init__(self, penalty: Penalty, weights: Array) -> None:
        super().__init__(penalty.search, polyhedral_norm(penalty.norm, weights, penalty.equality))
        self.penalty, self.weights, self.sigma = penalty, weights, penalty.sigma

    def looks_critical(self, step: Step) -> bool:
        return self.penalty.is_feasible_within_noise() or super().looks_critical(step)

    def scale(self) -> float:
        """θ never exceeds the violation, nor the violated constraints' slopes: it is judged
        against the smaller, so that neither a small violation nor a distant one looks stationary.
        """
        search = self.search
        violated = self.penalty.excesses(search.values) > self.penalty.allowed_violation()
        slopes = np.maximum(search.first_slopes(), search.models.slopes)[1:] * self.weights
        slopes = slopes[violated & (slopes > 0)]
        return min(self.value(search.values), float(slopes.min(initial=np.inf))) + TINY

    def _limits(self, at: Derivatives) -> Limits:
        limit = self.search.task.tolerance * self.scale()
        gap = self.search.task.tolerance * self.value(at.values) + TINY
        return Limits(limit / float(at.scale.min()), np.full(len(at.x), limit), gap)
