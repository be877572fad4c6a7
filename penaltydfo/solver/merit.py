"""Φ = f + h(c), the function that Algorithm 1 minimises, and the test of its criticality."""

from functools import partial

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.solver.certificate import Certificate, Limits, certify_critical, judge
from penaltydfo.solver.differences import Derivatives
from penaltydfo.solver.outer import Outer
from penaltydfo.solver.search import Search
from penaltydfo.solver.step import Step, StepProblem, active_surface
from penaltydfo.solver.subproblem import Region

_AIM = 0.3  # of the certificate's limits; the error bar needs the rest


class Merit:
    objective_weight = 1.0
    sigma = np.nan
    settled = 1e-3  # of the tolerance: a decrease that is not worth an evaluation
    _warm = False  # whether the multipliers come from a step on this function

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

    def step(self, radius: float) -> Step:
        search = self.search
        search.multipliers[0] = self.objective_weight
        region = search.trust_region(radius)
        step = self._step_in(region)
        search.multipliers = np.concatenate([[self.objective_weight], step.weights])
        self._warm = True
        model = search.models.linearisation
        if search.models.curvature is not None:
            search.set_active_surface(
                partial(active_surface, self.outer, model, region, search.multipliers)
            )
        return step

    def step_aside(self, radius: float) -> Step:
        """A step for another radius, which leaves σ and the multipliers as they are."""
        return Merit._step_in(self, self.search.trust_region(radius))

    def criticality(self) -> float:
        """η: the decrease of the linearised Φ in the unit ball."""
        search = self.search
        model = search.models.linearisation.weighted(self.objective_weight)
        found = self.outer.minimise_linear(model, search.region(1.0), search.lp)
        return max(0.0, self.outer.decrease(model, found.step))

    def looks_critical(self, step: Step) -> bool:
        """Whether the models promise so little that the certificate is worth its price."""
        search = self.search
        gain = (step.decrease - self.noise()) / (self.settled * search.task.tolerance)
        if gain > 1 + abs(self.value(search.values)) or gain > self._size():
            return False
        # The step's own multipliers are nearly the best, so an LP is needed only in a close case.
        at = self.modelled()
        quick = judge(search, at, search.multipliers, step.decrease, self._limits(at)).excess
        return quick <= _AIM or (quick <= 10 * _AIM and self.certify(at).excess <= _AIM)

    def has_run_away(self) -> bool:
        search, task = self.search, self.search.task
        unbounded = np.isinf(np.where(search.x > task.x0, task.upper, task.lower))
        far = np.abs(search.x - task.x0) > 1e13 * search.first_scale
        floor = -1e50 * max(1.0, float(np.abs(task.values).max()))
        return bool((far & unbounded).any() or self.value(search.values) < floor)

    def modelled(self) -> Derivatives:
        """The models' derivatives, taken at face value."""
        search = self.search
        gradients = search.models.gradients
        return Derivatives(search.x, search.values, search.scale, gradients, 0 * gradients)

    def certify(self, at: Derivatives) -> Certificate:
        return certify_critical(
            self.search, at, self.outer, self._limits(at), self.objective_weight
        )

    def _limits(self, at: Derivatives) -> Limits:
        """Relative to the gradients that cancel in g + Aᵀy."""
        search = self.search
        weights, slopes = np.abs(search.multipliers), search.first_slopes()
        gradient = weights @ np.maximum(np.abs(at.gradients) - at.errors, 0.0)
        typical = max(float(weights @ slopes), 1e-3 * float(slopes.max()))
        limits = Limits.of(search.task.tolerance, gradient, at.scale, typical)
        value_limit = search.task.tolerance * max(1.0, abs(self.value(at.values)))
        return limits._replace(complementarity=min(limits.complementarity, value_limit))

    def _size(self) -> float:
        search = self.search
        return float(np.abs(search.multipliers) @ (search.first_slopes() + np.abs(search.values)))

    def _step_in(self, region: Region) -> Step:
        search = self.search
        problem = StepProblem(search.models, self.outer, search.lp, search.multipliers)
        return problem.solve(region, self._warm)
