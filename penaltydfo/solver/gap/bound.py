"""The gap: a confidence bound on what a design gives away. docs/gap.md derives it."""

from functools import cached_property

import numpy as np

from penaltydfo.solver.gap.lagrangian import Lagrangian
from penaltydfo.solver.gap.overshoot import overshoot
from penaltydfo.solver.gap.survey import Survey
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.task import Point
from penaltydfo.solver.tuning import NEARBY, OWN_DEVIATIONS, SAFETY, SAFETY_ABOVE


class Bound:
    """It reads the search's posterior as it is now, and knows nothing of the gap that is wanted.
    `unseen` is what the latest probes' misses may hide.
    """

    def __init__(
        self, merit: CompositeFunction, unseen: float = 0.0, reach: float = NEARBY
    ) -> None:
        self._merit, self.view = merit, merit.search.view()
        self.unseen = unseen + overshoot(merit.search)
        self.model, self.region = Lagrangian(self.view, merit), self.view.region(reach)
        self.optimum = step, weights, _ = self.model.optimum(self.region)
        self.noise, self.blur = self.model.noise(weights), self.model.blur(weights)
        there = self.model.outputs(step[None])[0]
        self.shortfall = merit.value(there) - merit.objective(there)  # the limits cannot be met
        self.design, self.above = self._best_design()

    @cached_property
    def own_doubt(self) -> float:
        """In the height of the optimum."""
        step, weights, _ = self.optimum
        return OWN_DEVIATIONS * float(self.model.deviations(step[None], weights)[0])

    @cached_property
    def survey(self) -> Survey:
        return Survey(self.model, self.optimum, self.own_doubt + self.noise)

    @property
    def doubt(self) -> float:
        """How far the true optimum may lie below the models'."""
        return SAFETY * (self.survey.fall + self.own_doubt + self.unseen) + self.blur

    @property
    def gap(self) -> float:
        return SAFETY_ABOVE * self.above + self.doubt

    @property
    def certain_gap(self) -> float:
        """No sum of squares falls below zero."""
        is_of_squares = self.view.task.squared and self._merit.objective_weight
        return (
            self._merit.objective(self.design.values) if self.design and is_of_squares else np.inf
        )

    def _best_design(self) -> tuple[Point | None, float]:
        """Among the runs nearby that may be returned, by its fitted value; and how far that lies
        above the optimum.
        """
        merit, view, points = self._merit, self.view, self._merit.search.candidates
        distances = np.abs(view.step_to(np.array([each.x for each in points]))).max(axis=1)
        near = [points[index] for index in np.flatnonzero(distances <= NEARBY)]
        allowed = merit.acceptable(near)
        if not (allowed or view.task.gap_tolerance) and view.task.accepts_gap:
            allowed = merit.acceptable(near, forgives_noise=True)
        if not allowed:
            return None, np.inf
        fitted = self.model.outputs(view.step_to(np.array([each.x for each in allowed])))
        is_penalty = isinstance(merit, PenaltyFunction)
        heights = fitted[:, 0] if is_penalty else np.array(list(map(merit.value, fitted)))
        return allowed[int(heights.argmin())], max(float(heights.min()) - self.optimum.value, 0.0)
