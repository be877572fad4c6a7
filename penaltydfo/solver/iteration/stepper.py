"""Takes the steps on one Φ, and keeps the search's multipliers up to date with them."""

import numpy as np

from penaltydfo.solver.iteration.pieced_step import pieced_step
from penaltydfo.solver.iteration.step import Step, StepProblem
from penaltydfo.solver.iteration.valley import along_the_valley
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.subproblems.data import Region


class Stepper:
    def __init__(self, merit: CompositeFunction) -> None:
        self._merit, self._search = merit, merit.search
        self._warm = False  # whether the multipliers come from a step on this function

    def step(self) -> Step:
        search, merit = self._search, self._merit
        search.set_multipliers(merit.objective_weight, search.multipliers[1:])
        region = search.clear_region(search.radius)
        step = self._steered_step(region)
        search.set_multipliers(merit.objective_weight, step.weights)
        self._warm = True
        return step._replace(length=search.length_of(step.move))

    def step_aside(self, radius: float) -> Step:
        """A step for another radius, which leaves σ and the multipliers as they are."""
        return self._plain_step(self._search.clear_region(radius))

    def leap(self, radius: float) -> Step:
        """Likewise, but with no regard for failed points and jumps."""
        return self._plain_step(self._search.region(radius))

    def _steered_step(self, region: Region) -> Step:
        """A step for which Φ may be adjusted."""
        return self._plain_step(region)

    def _plain_step(self, region: Region) -> Step:
        search = self._search
        if search.models.pieces:
            return pieced_step(self._merit, region)
        problem = StepProblem(
            search.models, self._merit.outer, search.lp, search.multipliers, search.has_process
        )
        step = problem.solve(region, self._warm)
        if (move := along_the_valley(search.models, region, step.move)) is step.move:
            return step
        (change,) = search.models.change(move[None])
        length, outputs = float(np.abs(move).max()), search.models.values + change
        return step._replace(move=move, length=length, decrease=-change[0], outputs=outputs)
